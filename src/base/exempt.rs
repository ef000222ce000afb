//! Memory that does not count towards `maxmemory`, because it is on its way out and evicting would not speed that up.
//!
//! Like the allocator's own count, these are for the whole process, since any thread may free such memory.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::alloc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// Data that has been changed or deleted, in the old form that a snapshot has yet to write.
    SnapshotCopy,
    /// A snapshot's buffers and bookkeeping, which do not grow with the clients' writes.
    SnapshotBuffer,
    /// Values that wait to be freed in the background.
    Garbage,
    /// The buffers in which commands go to the thread that writes the AOF.
    AofBuffer,
}

static BYTES: [AtomicUsize; 4] = [const { AtomicUsize::new(0) }; 4];

thread_local! {
    /// What is left of the garbage that this thread is freeing.
    static FREEING_BYTES: Cell<usize> = const { Cell::new(0) };
    /// What this thread has allocated within [`while_running`].
    static WORKING_BYTES: Cell<Option<usize>> = const { Cell::new(None) };
}

impl Reason {
    #[inline]
    pub fn bytes(self) -> usize {
        BYTES[self as usize].load(Relaxed)
    }

    /// For a holder with no room for an [`Exemption`]. It must [`subtract`](Self::subtract) as much later.
    pub fn add(self, bytes: usize) {
        BYTES[self as usize].fetch_add(bytes, Relaxed);
    }

    pub fn subtract(self, bytes: usize) {
        BYTES[self as usize].fetch_sub(bytes, Relaxed);
    }
}

pub fn total_bytes() -> usize {
    BYTES.iter().map(|bytes| bytes.load(Relaxed)).sum()
}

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
        FREEING_BYTES.set(self.bytes);
        self.value = None;
        alloc::report_usage();
        Reason::Garbage.subtract(FREEING_BYTES.take());
    }
}

/// Runs a snapshot's `work`, and exempts whatever it allocates for as long as it runs.
pub fn while_running<R>(work: impl FnOnce() -> R) -> R {
    alloc::report_usage();
    WORKING_BYTES.set(Some(0));
    let result = work();
    Reason::SnapshotBuffer.subtract(WORKING_BYTES.take().unwrap_or(0));
    result
}

/// The allocator tells of what this thread has allocated, before it counts that.
pub(super) fn note_allocated(bytes: usize) {
    if let Some(working_bytes) = WORKING_BYTES.get() {
        WORKING_BYTES.set(Some(working_bytes + bytes));
        Reason::SnapshotBuffer.add(bytes);
    }
}

/// The allocator tells of what this thread has freed, after it has counted that.
pub(super) fn note_freed(bytes: usize) {
    if let Some(working_bytes) = WORKING_BYTES.get() {
        WORKING_BYTES.set(Some(working_bytes.saturating_sub(bytes)));
        Reason::SnapshotBuffer.subtract(bytes.min(working_bytes));
    }
    if let bytes @ 1.. = bytes.min(FREEING_BYTES.get()) {
        FREEING_BYTES.set(FREEING_BYTES.get() - bytes);
        Reason::Garbage.subtract(bytes);
    }
}
