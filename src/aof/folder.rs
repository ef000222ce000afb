//! The AOF's folder. Every change takes effect with one rename of the manifest, so that a crash at
//! any moment leaves the old set of files or the new one.

use std::fs::{self, File};
use std::io::{self, Write};
use std::mem;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use tracing::{info, warn};

use super::increment::Increment;
use super::manifest::{Manifest, Part};
use crate::base::file::{about, sync_folder_of};
use crate::base::task;
use crate::config::Config;

/// Tells this process's temporary bases from those that a killed one has left.
static OWN_MARK: LazyLock<String> = LazyLock::new(|| format!("{:08x}", fastrand::u32(..)));

/// The default stands for none, until one is read.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Folder {
    path: PathBuf,
    /// `appendfilename`, with which all names begin.
    stem: String,
    /// Empty if there is none on the disk, or it has not been read.
    manifest: Manifest,
}

impl Folder {
    pub fn named_by(config: &Config) -> Self {
        let (path, stem) = (config.dir.join(&config.appenddirname), config.appendfilename.clone());
        Self { path, stem, manifest: Manifest::default() }
    }

    /// Reads the manifest. The folder need not exist.
    pub fn with_manifest(mut self) -> io::Result<Self> {
        let path = self.manifest_path();
        match fs::read(&path) {
            Ok(text) => {
                self.manifest = Manifest::parse(&text).map_err(|cause| {
                    let advice = "Correct the manifest, or restore the folder from a backup.";
                    about(&path, io::Error::other(format!("{cause}. {advice}")))
                })?;
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => return Err(about(&path, error)),
        }
        Ok(self)
    }

    pub fn is_named_by(&self, config: &Config) -> bool {
        self.path == config.dir.join(&config.appenddirname)
    }

    fn manifest_path(&self) -> PathBuf {
        self.path.join(format!("{}.manifest", self.stem))
    }

    /// Where a file lies until it takes effect.
    fn temporary_path(&self, ending: &str) -> PathBuf {
        self.path.join(format!("temp-{}.{ending}", self.stem))
    }

    /// Each has a name of its own, since one can be begun while the last is still being renamed or deleted.
    pub fn temporary_base(&self, number: u64) -> PathBuf {
        self.temporary_path(&format!("{}-{number}.base", *OWN_MARK))
    }

    pub fn temporary_increment(&self) -> PathBuf {
        self.temporary_path("incr")
    }

    /// Deletes the temporary files of a rewrite whose process was killed.
    pub fn delete_leftovers(&self) {
        let start = format!("temp-{}.", self.stem);
        let is_leftover = |ending: &str| match ending.strip_suffix(".base") {
            Some(mark) => {
                mark.chars().all(|c| c.is_ascii_hexdigit() || c == '-')
                    && !mark.starts_with(&*OWN_MARK)
            }
            None => ["base", "incr"].contains(&ending),
        };
        for file in fs::read_dir(&self.path).into_iter().flatten().flatten() {
            if file.file_name().to_string_lossy().strip_prefix(&start).is_some_and(is_leftover) {
                delete_in_background(&file.path());
            }
        }
    }

    /// The files that hold the data, in the order in which they are loaded.
    pub fn paths(&self) -> impl Iterator<Item = PathBuf> {
        self.manifest.parts().map(|part| self.path.join(&part.name))
    }

    pub fn size_bytes(&self) -> u64 {
        self.paths().filter_map(|path| fs::metadata(path).ok()).map(|file| file.len()).sum()
    }

    /// The one file of Redis 6 and older, if it is the AOF. Moving it here may have been interrupted.
    pub fn single_file(&self) -> Option<PathBuf> {
        let is_awaited = self.manifest.increments.is_empty()
            && self.manifest.parts().all(|part| part.name == self.stem)
            && !self.paths().any(|path| path.exists());
        Some(self.path.with_file_name(&self.stem)).filter(|path| is_awaited && path.exists())
    }

    /// Fails if there are files with data and no manifest, since a fresh start would overwrite them.
    pub fn check_for_orphans(&self) -> io::Result<()> {
        // Those of an interrupted first rewrite have never been in effect.
        if self.paths().next().is_some() || self.temporary_path("manifest").exists() {
            return Ok(());
        }
        let is_part = |name: &str| {
            let rest = name.strip_prefix(&self.stem).and_then(|rest| rest.strip_prefix('.'));
            let suffix = rest.map(|rest| rest.trim_start_matches(|c: char| c.is_ascii_digit()));
            matches!(suffix, Some(".base.rdb" | ".base.aof" | ".incr.aof"))
        };
        let mut files = fs::read_dir(&self.path).into_iter().flatten().flatten();
        files.find(|file| is_part(&file.file_name().to_string_lossy())).map_or(Ok(()), |file| {
            Err(io::Error::other(format!(
                "{} is there, but {} is missing. Restore the manifest, or move the folder away to start \
                 without it.",
                file.path().display(),
                self.manifest_path().display()
            )))
        })
    }

    /// Its name is synced along with its first manifest.
    pub fn create(&self) -> io::Result<()> {
        if !self.path.is_dir() {
            fs::create_dir(&self.path).map_err(|error| about(&self.path, error))?;
        }
        Ok(())
    }

    /// Makes the single file the base. The manifest comes first, or the file would be lost to a crash.
    pub fn adopt(&mut self, single_file: &Path) -> io::Result<()> {
        self.create()?;
        let base = Some(Part { name: self.stem.clone(), sequence: 1 });
        self.commit(Manifest { base, ..Manifest::default() }, &[])?;
        rename(single_file, &self.path.join(&self.stem))?;
        info!("Moved {} into {}", single_file.display(), self.path.display());
        sync_folder_of(single_file)
    }

    pub fn open_last_increment(&mut self) -> io::Result<Increment> {
        match self.manifest.increments.last() {
            Some(part) => Increment::open(&self.path.join(&part.name)),
            None => self.add_increment(),
        }
    }

    fn add_increment(&mut self) -> io::Result<Increment> {
        let (mut manifest, part) = (self.manifest.clone(), self.next_increment());
        let path = self.path.join(&part.name);
        let increment = Increment::create(&path)?;
        sync_folder_of(&path)?;
        manifest.increments.push(part);
        self.commit(manifest, &[])?;
        Ok(increment)
    }

    fn next_increment(&self) -> Part {
        self.manifest.part_after(self.manifest.increments.last(), &self.stem, "incr.aof")
    }

    /// Puts a temporary base into effect, followed by the temporary increment if it `has_increment`.
    pub fn install(&mut self, path: PathBuf, suffix: &str, has_increment: bool) -> io::Result<()> {
        let mut manifest = self.manifest.clone();
        let base = manifest.part_after(manifest.base.as_ref(), &self.stem, suffix);
        let increment = has_increment.then(|| self.next_increment());
        let mut arrivals = vec![(path, base.name.clone())];
        arrivals.extend(increment.clone().map(|part| (self.temporary_increment(), part.name)));
        manifest.rebase(base, increment);
        self.commit(manifest, &arrivals)
    }

    pub fn has_history(&self) -> bool {
        !self.manifest.history.is_empty()
    }

    /// A failure loses nothing, and is only logged.
    pub fn delete_history(&mut self) {
        if !self.has_history() {
            return;
        }
        let mut manifest = self.manifest.clone();
        for old in mem::take(&mut manifest.history) {
            if manifest.parts().all(|part| part.name != old.name) {
                info!("Removing the history file {} in the background", old.name);
                delete_in_background(&self.path.join(old.name));
            }
        }
        if let Err(error) = self.commit(manifest, &[]) {
            warn!("Can't remove the AOF's history files: {error}");
        }
    }

    /// Gives temporary files their names, and then puts `manifest` into effect.
    /// If only the last sync fails, the manifest has changed all the same.
    fn commit(&mut self, manifest: Manifest, arrivals: &[(PathBuf, String)]) -> io::Result<()> {
        if self.manifest == Manifest::default() {
            sync_folder_of(&self.path)?;
        }
        let draft = self.temporary_path("manifest");
        let written = manifest.to_text().map_err(io::Error::other).and_then(|text| {
            let mut file = File::create(&draft)?;
            file.write_all(text.as_bytes())?;
            file.sync_all()
        });
        written.map_err(|error| about(&draft, error))?;
        for (path, name) in arrivals {
            rename(path, &self.path.join(name))?;
        }
        let path = self.manifest_path();
        fs::rename(&draft, &path).map_err(|error| about(&path, error))?;
        self.manifest = manifest;
        sync_folder_of(&path).map_err(|error| about(&path, error))
    }
}

fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to).and_then(|()| sync_folder_of(to)).map_err(|error| about(to, error))
}

/// The name goes at once, so that it can be used again. Freeing the blocks is left to the last close.
pub fn delete_in_background(path: &Path) {
    let file = File::open(path);
    if fs::remove_file(path).is_ok() {
        _ = task::spawn("aof-delete", move || drop(file));
    }
}
