//! The AOF's folder. Every change takes effect with one rename of the manifest, so that a crash at
//! any moment leaves the old set of files or the new one.

use std::fs::{self, File};
use std::io::{self, Write};
use std::mem;
use std::path::{Path, PathBuf};

use tracing::info;

use super::increment::Increment;
use super::manifest::{Manifest, Part};
use crate::base::file::{about, sync_folder_of};
use crate::base::task;
use crate::config::Config;

/// The default stands for none, until one is read.
#[derive(Default)]
pub struct Folder {
    path: PathBuf,
    /// `appendfilename`, with which all names begin.
    stem: String,
    /// Empty if there is none on the disk.
    manifest: Manifest,
}

impl Folder {
    /// The folder need not exist.
    pub fn read(config: &Config) -> io::Result<Self> {
        let (path, stem) = (config.dir.join(&config.appenddirname), config.appendfilename.clone());
        let mut folder = Self { path, stem, manifest: Manifest::default() };
        let path = folder.manifest_path();
        match fs::read(&path) {
            Ok(text) => {
                folder.manifest = Manifest::parse(&text).map_err(|cause| {
                    let advice = "Correct the manifest, or restore the folder from a backup.";
                    about(&path, io::Error::other(format!("{cause}. {advice}")))
                })?;
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => return Err(about(&path, error)),
        }
        Ok(folder)
    }

    pub fn is_named_by(&self, config: &Config) -> bool {
        self.path == config.dir.join(&config.appenddirname)
    }

    fn manifest_path(&self) -> PathBuf {
        self.path.join(format!("{}.manifest", self.stem))
    }

    /// Where a `base`, `incr` or `manifest` lies until it takes effect.
    pub fn temporary_path(&self, kind: &str) -> PathBuf {
        self.path.join(format!("temp-{}.{kind}", self.stem))
    }

    pub fn delete_temporary(&self, kind: &str) {
        if !self.stem.is_empty() {
            delete_in_background(&self.temporary_path(kind));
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

    pub fn create(&self) -> io::Result<()> {
        if !self.path.is_dir() {
            fs::create_dir(&self.path).map_err(|error| about(&self.path, error))?;
            sync_folder_of(&self.path)?;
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

    pub fn add_increment(&mut self) -> io::Result<Increment> {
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

    /// Puts the temporary base into effect, followed by `sequel`.
    pub fn install_base(&mut self, suffix: &str, sequel: Sequel) -> io::Result<()> {
        let mut manifest = self.manifest.clone();
        let base = manifest.part_after(manifest.base.as_ref(), &self.stem, suffix);
        let increment = match sequel {
            Sequel::Nothing => None,
            Sequel::LastIncrement => manifest.increments.last().cloned(),
            Sequel::TemporaryIncrement => Some(self.next_increment()),
        };
        let mut arrivals = vec![("base", base.name.clone())];
        if let (Sequel::TemporaryIncrement, Some(part)) = (sequel, &increment) {
            arrivals.push(("incr", part.name.clone()));
        }
        manifest.rebase(base, increment);
        self.commit(manifest, &arrivals)
    }

    pub fn delete_history(&mut self) -> io::Result<()> {
        if self.manifest.history.is_empty() {
            return Ok(());
        }
        let mut manifest = self.manifest.clone();
        for old in mem::take(&mut manifest.history) {
            if manifest.parts().all(|part| part.name != old.name) {
                info!("Removing the history file {} in the background", old.name);
                delete_in_background(&self.path.join(old.name));
            }
        }
        self.commit(manifest, &[])
    }

    /// Gives temporary files their names, and then puts `manifest` into effect.
    fn commit(&mut self, manifest: Manifest, arrivals: &[(&str, String)]) -> io::Result<()> {
        let draft = self.temporary_path("manifest");
        let written = manifest.to_text().map_err(io::Error::other).and_then(|text| {
            let mut file = File::create(&draft)?;
            file.write_all(text.as_bytes())?;
            file.sync_all()
        });
        written.map_err(|error| about(&draft, error))?;
        for (kind, name) in arrivals {
            rename(&self.temporary_path(kind), &self.path.join(name))?;
        }
        rename(&draft, &self.manifest_path())?;
        self.manifest = manifest;
        Ok(())
    }
}

/// What holds the writes since a new base.
#[derive(Clone, Copy)]
pub enum Sequel {
    Nothing,
    LastIncrement,
    TemporaryIncrement,
}

fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to).and_then(|()| sync_folder_of(to)).map_err(|error| about(to, error))
}

/// The name goes at once, so that it can be used again. Freeing the blocks is left to the last close.
fn delete_in_background(path: &Path) {
    let file = File::open(path);
    if fs::remove_file(path).is_ok() {
        _ = task::spawn("aof-delete", move || drop(file));
    }
}
