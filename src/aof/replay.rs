//! The way through an AOF's files at start. It loads their snapshots, and hands out their commands.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom};
use std::mem;
use std::path::{Path, PathBuf};
use std::time::Instant;

use tracing::{info, warn};

use super::folder::Folder;
use super::part::{PartFile, truncate};
use super::reader::{Flaw, Logged, Unit};
use crate::config::{Config, delay_per_key};
use crate::keyspace::Keyspace;

const FIX: &str = "Restore the file from a backup; or make a copy, and let 'redis-check-aof --fix' cut \
                   it off there";

pub enum Replayed {
    /// These are to be run as one.
    Commands(Vec<Logged>),
    /// Something that needs nothing more.
    Other,
    /// The commands that follow begin in database 0.
    EndOfFile,
    All,
}

pub struct Replay {
    folder: Folder,
    single_file: Option<PathBuf>,
    paths: Vec<PathBuf>,
    /// The one of `paths` that is being read.
    index: usize,
    file: Option<PartFile>,
    pub total_bytes: u64,
    finished_bytes: u64,
}

impl Replay {
    /// `None` if there is no AOF.
    pub fn open(config: &Config) -> io::Result<Option<Self>> {
        let folder = Folder::named_by(config).with_manifest()?;
        folder.check_for_orphans()?;
        let single_file = folder.single_file();
        let paths = single_file.clone().map_or_else(|| folder.paths().collect(), |path| vec![path]);
        if paths.is_empty() {
            return Ok(None);
        }
        let size = |path: &PathBuf| {
            fs::metadata(path).map(|file| file.len()).map_err(|error| {
                io::Error::other(format!(
                    "The append only file {} is listed in the manifest, but cannot be opened: {error}. \
                     Restore it from a backup; or take its line out of the manifest, to start without its data.",
                    path.display()
                ))
            })
        };
        let total_bytes = paths.iter().map(size).sum::<io::Result<u64>>()?;
        let (index, file, finished_bytes) = (0, None, 0);
        Ok(Some(Self { folder, single_file, paths, index, file, total_bytes, finished_bytes }))
    }

    pub fn loaded_bytes(&self) -> u64 {
        self.finished_bytes + self.sound_bytes()
    }

    fn sound_bytes(&self) -> u64 {
        self.file.as_ref().map_or(0, PartFile::sound_bytes)
    }

    pub fn advance(
        &mut self,
        keyspace: &mut Keyspace,
        config: &Config,
        until: Option<Instant>,
    ) -> io::Result<Replayed> {
        let Some(path) = self.paths.get(self.index) else { return Ok(Replayed::All) };
        let unit = match &mut self.file {
            Some(file) => file.advance(keyspace, config, until),
            None => PartFile::open(path, config).map(|file| self.file = Some(file)).map(|()| None),
        };
        match unit {
            Ok(Some(Unit::Commands(commands))) => {
                if config.key_load_delay_us != 0 {
                    std::thread::sleep(delay_per_key(config.key_load_delay_us));
                }
                return Ok(Replayed::Commands(commands));
            }
            Ok(None | Some(Unit::Timestamp(_))) => return Ok(Replayed::Other),
            Ok(Some(Unit::End)) => {}
            Err(Flaw::CutOff) if self.is_in_last_file() && config.aof_load_truncated => {
                let why =
                    "ends within a command or transaction. Since aof-load-truncated is enabled";
                cut_off_tail(path, self.sound_bytes(), why)
                    .map_err(|error| self.explain(error.into()))?;
            }
            Err(Flaw::Malformed(_))
                if self.tail_bytes() <= config.aof_corrupt_tail_max_bytes as u64 =>
            {
                let why = "has a corrupt AOF file tail. It is loaded anyway because \
                           aof-load-corrupt-tail-max-size is enabled";
                cut_off_tail(path, self.sound_bytes(), why)
                    .map_err(|error| self.explain(error.into()))?;
            }
            Err(flaw) => return Err(self.explain(flaw)),
        }
        info!("Done loading the append only file {}", path.display());
        self.finished_bytes += self.file.take().map_or(0, |file| file.size_bytes);
        self.index += 1;
        Ok(Replayed::EndOfFile)
    }

    /// What follows the sound part of the file that is being read.
    fn tail_bytes(&self) -> u64 {
        self.file.as_ref().map_or(u64::MAX, |file| file.size_bytes - file.sound_bytes())
    }

    fn is_in_last_file(&self) -> bool {
        self.index + 1 == self.paths.len()
    }

    /// The file that the last commands have come from.
    pub fn path(&self) -> &Path {
        &self.paths[self.index]
    }

    fn explain(&self, flaw: Flaw) -> io::Error {
        let place = place(self.path(), self.sound_bytes());
        let way_out = if self.is_in_last_file() { FIX } else { "Restore the file from a backup" };
        io::Error::other(match flaw {
            Flaw::CutOff if self.is_in_last_file() => {
                format!(
                    "Unexpected end of file {place}. {way_out}; or set 'aof-load-truncated yes'."
                )
            }
            Flaw::CutOff => {
                format!("Unexpected end of file {place}, and others follow. {way_out}.")
            }
            Flaw::Malformed(what) => format!(
                "Bad file format {place}: {what}. {way_out}; or give up the rest of it with \
                 'aof-load-corrupt-tail-max-size {}'.",
                self.tail_bytes()
            ),
            Flaw::Misplaced(what) => misplaced(what, &place),
            Flaw::Unreadable(error) => {
                format!("Error {place}: {error}. Check the file's permissions and the disk.")
            }
            Flaw::InPreamble(error) => {
                let path = self.path().display();
                format!("Error reading the RDB part of the append only file {path} {error}")
            }
        })
    }

    /// A single file moves into the folder only now that it has proved sound.
    pub(super) fn take_folder(&mut self) -> io::Result<Folder> {
        if let Some(path) = self.single_file.take() {
            self.folder.adopt(&path)?;
        }
        Ok(mem::take(&mut self.folder))
    }
}

/// Says where something has happened, for the middle of a sentence.
pub fn place(path: &Path, offset: u64) -> String {
    format!("reading the append only file {} at offset {offset}", path.display())
}

/// Cutting the file off there would lose commands that are whole.
pub(super) fn misplaced(what: &str, place: &str) -> String {
    format!(
        "Bad file format {place}: {what}. Restore the file from a backup; or make a copy, and take out \
         the EXEC without a beginning, or the transaction without an end."
    )
}

/// A damaged length looks just like a cut-off tail, so what is cut off is kept.
fn cut_off_tail(path: &Path, sound_bytes: u64, why: &str) -> io::Result<()> {
    let name = path.file_name().unwrap_or_default().display();
    let mut copy = path.with_file_name(format!("cut-off-at-{sound_bytes}-{name}"));
    // An earlier cut may have been at the same place.
    for number in 2.. {
        if !copy.exists() {
            break;
        }
        copy.set_file_name(format!("cut-off-at-{sound_bytes}-{name}.{number}"));
    }
    warn!(
        "The append only file {} {why}, it is truncated at offset {sound_bytes}, and the rest is kept in {}",
        path.display(),
        copy.display()
    );
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(sound_bytes))?;
    // A full disk is a likely reason for the tail, and must not prevent the start.
    let write = |mut copy: File| io::copy(&mut file, &mut copy).and_then(|_| copy.sync_all());
    if let Err(error) = File::create(&copy).and_then(write) {
        warn!("Could not write {}: {error}", copy.display());
    }
    truncate(path, sound_bytes)
}
