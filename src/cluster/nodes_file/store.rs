//! The file on the disk. It is replaced whole, and stays locked, so that two servers cannot be one node.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::base::file::{about, sync_folder_of};

pub struct Store {
    /// Absolute, since `dir` can change.
    path: PathBuf,
    /// Holds the lock.
    file: File,
    /// Given up for the time of a save, which must work while connections have taken all other descriptors.
    spare: Option<File>,
}

impl Store {
    /// Creates the file if it is missing. Returns also what it holds.
    pub fn open(path: &Path) -> io::Result<(Self, Vec<u8>)> {
        let open = || loop {
            let mut file = File::options().read(true).append(true).create(true).open(path)?;
            lock(&file)?;
            // Its holder may have put another file in its place meanwhile.
            if file.metadata()?.ino() == path.metadata()?.ino() {
                let mut text = Vec::new();
                file.read_to_end(&mut text)?;
                return Ok((Self { path: path.canonicalize()?, file, spare: None }, text));
            }
        };
        open().map_err(|error| about(path, error))
    }

    /// The new file is locked before it gets the name, so that the name is never free.
    pub fn save(&mut self, text: &str) -> io::Result<()> {
        let draft_path = self.path.with_added_extension("tmp");
        self.spare = None;
        let mut replace = || {
            let mut draft = File::create(&draft_path)?;
            lock(&draft)?;
            draft.write_all(text.as_bytes())?;
            draft.sync_all()?;
            fs::rename(&draft_path, &self.path)?;
            self.file = draft;
            sync_folder_of(&self.path)
        };
        let outcome = replace();
        self.spare = self.file.try_clone().ok();
        outcome.map_err(|error| {
            _ = fs::remove_file(&draft_path);
            about(&self.path, error)
        })
    }
}

fn lock(file: &File) -> io::Result<()> {
    file.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => {
            io::Error::other("it is already used by a different cluster node")
        }
        TryLockError::Error(error) => error,
    })
}
