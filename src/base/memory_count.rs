//! The counts of the bytes in use, and of those among them that are exempt from `maxmemory`.
//!
//! They are for the whole process, since any thread may free any memory, and cheap enough to read before every write.

use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::Relaxed};

static USED_BYTES: AtomicIsize = AtomicIsize::new(0);

thread_local! {
    static UNREPORTED_BYTES: Cell<isize> = const { Cell::new(0) };
    /// How far a thread's own count may run ahead of the shared one.
    static UNREPORTED_LIMIT_BYTES: Cell<isize> = const { Cell::new(16 * 1024) };
}

/// The bytes in use: exact for the calling thread, and to within 16 KiB for each other one.
#[inline]
pub fn used_bytes() -> usize {
    (USED_BYTES.load(Relaxed) + UNREPORTED_BYTES.get()).max(0) as usize
}

/// Brings the shared count up to date with this thread. A thread calls this before it rests.
#[cold]
pub fn report_usage() {
    let change_bytes = UNREPORTED_BYTES.take();
    note_allocated(change_bytes.max(0).unsigned_abs());
    USED_BYTES.fetch_add(change_bytes, Relaxed);
    note_freed(change_bytes.min(0).unsigned_abs());
}

/// Has a thread that is ending report each change at once. It still frees memory after its work has returned, such as
/// its thread-local values, and the count would otherwise drift upwards with each thread.
pub fn report_usage_until_exit() {
    UNREPORTED_LIMIT_BYTES.set(0);
    report_usage();
}

#[inline]
pub(super) fn count(change_bytes: isize) {
    let unreported = UNREPORTED_BYTES.get() + change_bytes;
    UNREPORTED_BYTES.set(unreported);
    if unreported.abs() > UNREPORTED_LIMIT_BYTES.get() {
        report_usage();
    }
}

/// Why memory does not count towards `maxmemory`.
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

static EXEMPT_BYTES: [AtomicUsize; 4] = [const { AtomicUsize::new(0) }; 4];

thread_local! {
    /// What is left of the garbage that this thread is freeing.
    static FREEING_BYTES: Cell<usize> = const { Cell::new(0) };
    /// What this thread has allocated within [`while_running`].
    static WORKING_BYTES: Cell<Option<usize>> = const { Cell::new(None) };
}

impl Reason {
    #[inline]
    pub fn bytes(self) -> usize {
        EXEMPT_BYTES[self as usize].load(Relaxed)
    }

    /// For a holder with no room for an `Exemption`. It must [`subtract`](Self::subtract) as much later.
    pub fn add(self, bytes: usize) {
        EXEMPT_BYTES[self as usize].fetch_add(bytes, Relaxed);
    }

    pub fn subtract(self, bytes: usize) {
        EXEMPT_BYTES[self as usize].fetch_sub(bytes, Relaxed);
    }
}

/// The exempt bytes, for all reasons.
pub fn total_bytes() -> usize {
    EXEMPT_BYTES.iter().map(|bytes| bytes.load(Relaxed)).sum()
}

/// Runs a snapshot's `work`, and exempts whatever it allocates for as long as it runs.
pub fn while_running<R>(work: impl FnOnce() -> R) -> R {
    report_usage();
    WORKING_BYTES.set(Some(0));
    let result = work();
    Reason::SnapshotBuffer.subtract(WORKING_BYTES.take().unwrap_or(0));
    result
}

/// Runs `free`, which frees this much [`Reason::Garbage`]. The exemption shrinks along with the memory.
pub(super) fn while_freeing(bytes: usize, free: impl FnOnce()) {
    FREEING_BYTES.set(bytes);
    free();
    report_usage();
    Reason::Garbage.subtract(FREEING_BYTES.take());
}

/// Comes before the bytes are counted as used.
fn note_allocated(bytes: usize) {
    if let Some(working_bytes) = WORKING_BYTES.get() {
        WORKING_BYTES.set(Some(working_bytes + bytes));
        Reason::SnapshotBuffer.add(bytes);
    }
}

/// Comes after the bytes have left the count.
fn note_freed(bytes: usize) {
    if let Some(working_bytes) = WORKING_BYTES.get() {
        WORKING_BYTES.set(Some(working_bytes.saturating_sub(bytes)));
        Reason::SnapshotBuffer.subtract(bytes.min(working_bytes));
    }
    if let bytes @ 1.. = bytes.min(FREEING_BYTES.get()) {
        FREEING_BYTES.set(FREEING_BYTES.get() - bytes);
        Reason::Garbage.subtract(bytes);
    }
}
