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
    failure: Option<io::Error>,
}

enum Store {
    /// A file will be made in this folder when one is needed.
    NotYet(PathBuf),
    File(File),
    /// No folder can be written to, so the buffer takes all.
    None,
}

impl Spool {
    pub fn new(folder: PathBuf) -> Self {
        let exemption = Exemption::new(Reason::SnapshotBuffer, 0);
        Self {
            store: Store::NotYet(folder),
            stored_bytes: 0,
            buffer: Vec::new(),
            exemption,
            failure: None,
        }
    }

    pub fn len(&self) -> u64 {
        self.stored_bytes + self.buffer.len() as u64
    }

    /// Reports a write that has failed.
    pub fn check(&mut self) -> io::Result<()> {
        self.exemption.set(self.buffer.capacity());
        self.failure.take().map_or(Ok(()), Err)
    }

    /// Puts these bytes in place of what `bytes` holds.
    pub fn read(&self, Range { start, end }: Range<u64>, bytes: &mut Vec<u8>) -> io::Result<()> {
        let in_buffer = |offset: u64| offset.saturating_sub(self.stored_bytes) as usize;
        bytes.resize(end.min(self.stored_bytes).saturating_sub(start) as usize, 0);
        if let Store::File(file) = &self.store {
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
        if let Store::NotYet(folder) = &self.store {
            self.store = create_spool(folder).map_or(Store::None, Store::File);
            if let Store::None = self.store {
                // It will grow with the clients' writes, so those must wait for it.
                self.exemption = Exemption::new(Reason::SnapshotCopy, 0);
            }
        }
        let Store::File(file) = &self.store else { return self.buffer.extend_from_slice(more) };
        for bytes in [&self.buffer, more] {
            if self.failure.is_none() {
                self.failure = file.write_all_at(bytes, self.stored_bytes).err();
            }
            self.stored_bytes += bytes.len() as u64;
        }
        self.buffer.clear();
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
