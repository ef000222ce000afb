//! Where output waits for its place in the file: in memory while it is little, and else in a file without a name.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use super::output::Output;
use crate::base::exempt::{Exemption, Reason};
use crate::base::file::create_spool;

const BUFFER_BYTES: usize = 1 << 20;

pub struct Spool {
    store: Store,
    stored_bytes: u64,
    /// What follows the stored bytes.
    buffer: Vec<u8>,
    exemption: Exemption,
}

enum Store {
    /// A file will be made in this folder when one is needed.
    NotYet(PathBuf),
    File(File),
    /// No file could be made, or it takes no more, so the buffer takes the rest.
    Full(Option<File>),
}

impl Spool {
    pub fn new(folder: PathBuf) -> Self {
        let exemption = Exemption::new(Reason::SnapshotBuffer, 0);
        Self { store: Store::NotYet(folder), stored_bytes: 0, buffer: Vec::new(), exemption }
    }

    pub fn len(&self) -> u64 {
        self.stored_bytes + self.buffer.len() as u64
    }

    pub fn note_memory(&mut self) {
        self.exemption.set(self.buffer.capacity());
    }

    /// Puts these bytes in place of what `bytes` holds.
    pub fn read(&self, Range { start, end }: Range<u64>, bytes: &mut Vec<u8>) -> io::Result<()> {
        let in_buffer = |offset: u64| offset.saturating_sub(self.stored_bytes) as usize;
        bytes.resize(end.min(self.stored_bytes).saturating_sub(start) as usize, 0);
        if let Store::File(file) | Store::Full(Some(file)) = &self.store {
            file.read_exact_at(bytes, start)?;
        }
        bytes.extend_from_slice(&self.buffer[in_buffer(start)..in_buffer(end)]);
        Ok(())
    }

    /// Lets the room be used again.
    pub fn clear(&mut self) {
        self.stored_bytes = 0;
        self.buffer.clear();
        self.buffer.shrink_to(2 * BUFFER_BYTES);
    }

    #[cold]
    fn store_with(&mut self, more: &[u8]) {
        let file = match std::mem::replace(&mut self.store, Store::Full(None)) {
            Store::NotYet(folder) => create_spool(&folder).ok(),
            Store::File(file) => Some(file),
            full @ Store::Full(_) => {
                self.store = full;
                return self.buffer.extend_from_slice(more);
            }
        };
        let middle = self.len();
        let write = |file: &File| {
            file.write_all_at(&self.buffer, self.stored_bytes)?;
            file.write_all_at(more, middle)
        };
        match file {
            Some(file) if write(&file).is_ok() => {
                (self.store, self.stored_bytes) = (Store::File(file), middle + more.len() as u64);
                self.buffer.clear();
            }
            file => {
                self.store = Store::Full(file);
                // It will grow with the clients' writes, so those must wait for it.
                self.exemption = Exemption::new(Reason::SnapshotCopy, 0);
                self.buffer.extend_from_slice(more);
            }
        }
    }
}

impl Output for Spool {
    #[inline]
    fn raw(&mut self, bytes: &[u8]) {
        match self.buffer.len() + bytes.len() <= BUFFER_BYTES {
            true => self.buffer.extend_from_slice(bytes),
            false => self.store_with(bytes),
        }
    }
}
