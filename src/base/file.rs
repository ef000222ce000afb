//! Files that take the place of others whole or not at all, spools, and the wording of I/O errors.
#![allow(unsafe_code)]

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use super::call_filter::{self, Call};

/// After this much, the disk is asked to start writing, so that the last sync has little left to do.
const WRITE_BACK_BYTES: usize = 4 << 20;

/// A temporary file, which is deleted unless it is committed.
pub struct Replacement {
    file: File,
    path: Option<PathBuf>,
    unflushed_bytes: usize,
}

impl Replacement {
    pub fn create(temporary_path: &Path) -> io::Result<Self> {
        let file = File::create(temporary_path).map_err(|error| about(temporary_path, error))?;
        Ok(Self { file, path: Some(temporary_path.into()), unflushed_bytes: 0 })
    }

    pub fn path(&self) -> &Path {
        self.path.as_deref().unwrap_or(Path::new(""))
    }

    /// Leaves it to the caller to rename or delete the file.
    pub fn disown(&mut self) -> Option<PathBuf> {
        self.path.take()
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_all()
    }

    /// Syncs the file, gives it its name, and syncs the folder.
    pub fn commit(mut self, path: &Path) -> io::Result<()> {
        self.file.sync_all()?;
        self.path
            .iter()
            .try_for_each(|own| fs::rename(own, path))
            .map_err(|error| about(path, error))?;
        self.path = None;
        sync_folder_of(path)
    }
}

impl Write for Replacement {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = self.file.write(bytes)?;
        self.unflushed_bytes += len;
        if self.unflushed_bytes >= WRITE_BACK_BYTES {
            self.flush()?;
        }
        Ok(len)
    }

    /// Starts the write-back without waiting for it. A failure shows in the sync that commits.
    fn flush(&mut self) -> io::Result<()> {
        self.unflushed_bytes = 0;
        #[cfg(target_os = "linux")]
        // SAFETY: the call takes an open descriptor and no pointer.
        unsafe {
            libc::sync_file_range(
                std::os::fd::AsRawFd::as_raw_fd(&self.file),
                0,
                0,
                libc::SYNC_FILE_RANGE_WRITE,
            );
        }
        Ok(())
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        _ = self.path.as_ref().map(fs::remove_file);
    }
}

/// A file without a name, which is gone once it is closed. It lies in `folder`, if that can be written to.
pub fn create_spool(folder: &Path) -> io::Result<File> {
    let create_in = |folder: &Path| {
        let path = folder.join(format!("temp-spool-{:016x}", fastrand::u64(..)));
        let file = File::options().read(true).write(true).create_new(true).mode(0o600).open(&path);
        file.and_then(|file| fs::remove_file(&path).map(|()| file))
            .map_err(|error| about(&path, error))
    };
    create_in(folder).or_else(|error| create_in(&std::env::temp_dir()).or(Err(error)))
}

/// Makes a file's name, new or gone, survive a crash. Some file systems cannot sync a folder, and need not.
pub fn sync_folder_of(path: &Path) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    match File::open(folder.unwrap_or(Path::new(".")))?.sync_all() {
        Err(error)
            if matches!(error.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported) =>
        {
            Ok(())
        }
        outcome => outcome,
    }
}

/// The same error, with the name of the file.
pub fn about(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

/// The system's own words for an error, as Redis shows them: without the number that Rust adds.
pub fn describe(error: &io::Error) -> String {
    let text = error.to_string();
    text.split_once(" (os error").map_or(text.as_str(), |(words, _)| words).into()
}

/// Gives a small file new content, and keeps its owner and mode if it exists. A link stays a link.
pub fn replace_keeping_mode(path: &Path, text: &[u8]) -> io::Result<()> {
    let path = &path.canonicalize().unwrap_or_else(|_| path.into());
    let draft_path = path.with_added_extension(format!("{:016x}.tmp", fastrand::u64(..)));
    // It may hold a password, so it starts out private.
    let draft = File::options().write(true).create_new(true).mode(0o600).open(&draft_path)?;
    let outcome = fill_draft(draft, path, text).and_then(|()| fs::rename(&draft_path, path));
    if outcome.is_err() {
        let _ = fs::remove_file(&draft_path);
    }
    outcome?;
    sync_folder_of(path)
}

fn fill_draft(mut draft: File, original: &Path, text: &[u8]) -> io::Result<()> {
    draft.write_all(text)?;
    if let Ok(metadata) = original.metadata() {
        // Only root may give a file away; for anyone else it stays their own.
        let _ = call_filter::permit(Call::ChangeOwner)
            .and_then(|()| fchown(&draft, Some(metadata.uid()), Some(metadata.gid())));
        draft.set_permissions(metadata.permissions())?;
    }
    draft.sync_all()
}
