//! Memory that does not count towards `maxmemory`, because it is on its way out and evicting would not speed that up.

use super::memory_count::while_freeing;
pub use super::memory_count::{Reason, total_bytes, while_running};

/// Exempts some bytes until it is dropped. It lives beside the memory that it stands for.
#[derive(Debug)]
pub struct Exemption {
    reason: Reason,
    bytes: usize,
}

impl Exemption {
    pub fn new(reason: Reason, bytes: usize) -> Self {
        reason.add(bytes);
        Self { reason, bytes }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn grow(&mut self, bytes: usize) {
        self.set(self.bytes + bytes);
    }

    pub fn shrink(&mut self, bytes: usize) {
        self.set(self.bytes.saturating_sub(bytes));
    }

    pub fn set(&mut self, bytes: usize) {
        match bytes.checked_sub(self.bytes) {
            Some(0) => {}
            Some(more) => self.reason.add(more),
            None => self.reason.subtract(self.bytes - bytes),
        }
        self.bytes = bytes;
    }
}

impl Drop for Exemption {
    fn drop(&mut self) {
        self.set(0);
    }
}

/// Something that is no longer wanted. Its exemption shrinks while it is being freed, which can take seconds.
pub struct Garbage {
    value: Option<Box<dyn Send>>,
    bytes: usize,
}

impl Garbage {
    pub fn new(value: impl Send + 'static, bytes: usize) -> Self {
        Reason::Garbage.add(bytes);
        Self { value: Some(Box::new(value)), bytes }
    }
}

impl Drop for Garbage {
    fn drop(&mut self) {
        while_freeing(self.bytes, || self.value = None);
    }
}
