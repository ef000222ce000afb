//! Frees large values on a thread of its own, so that clients do not wait for it.
//!
//! What waits for that thread does not count towards `maxmemory`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Sender};

use crate::base::exempt::Garbage;
use crate::base::{process, task};
use crate::config::Config;
use crate::value::Value;

/// Up to this many members, freeing is quicker than handing over.
const SMALL_LEN: usize = 64;
/// Unless they take more than this, which the allocator may give back to the system at once.
const SMALL_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Freeing {
    AtOnce,
    Lazily,
}

impl Freeing {
    pub fn lazy_if(is_lazy: bool) -> Self {
        if is_lazy { Self::Lazily } else { Self::AtOnce }
    }

    /// The command that deletes a key in this way.
    pub fn command(self) -> &'static [u8] {
        if self == Self::Lazily { b"UNLINK" } else { b"DEL" }
    }
}

/// How values are freed that no user has asked to delete.
#[derive(Clone, Copy)]
pub(super) struct Policy {
    pub evicted: Freeing,
    pub expired: Freeing,
    pub overwritten: Freeing,
}

impl Policy {
    pub fn new(config: &Config) -> Self {
        Self {
            evicted: Freeing::lazy_if(config.lazyfree_lazy_eviction),
            expired: Freeing::lazy_if(config.lazyfree_lazy_expire),
            overwritten: Freeing::lazy_if(config.lazyfree_lazy_server_del),
        }
    }
}

struct Job {
    garbage: Garbage,
    /// The number of values, as `INFO` counts them.
    count: usize,
    is_measured: bool,
}

#[derive(Default)]
pub struct LazyFree {
    /// The thread starts with the first garbage.
    thread: Option<Sender<Job>>,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    pending: AtomicUsize,
    freed: AtomicUsize,
    /// The pending jobs whose size is not known.
    unmeasured: AtomicUsize,
}

impl LazyFree {
    pub fn pending(&self) -> usize {
        self.counts.pending.load(Ordering::Acquire)
    }

    pub fn freed(&self) -> usize {
        self.counts.freed.load(Ordering::Relaxed)
    }

    pub fn reset_stats(&self) {
        self.counts.freed.store(0, Ordering::Relaxed);
    }

    /// Whether memory is about to come back that is not exempt, since nobody knows how much it is.
    pub(super) fn has_unmeasured(&self) -> bool {
        self.counts.unmeasured.load(Ordering::Acquire) > 0
    }

    pub(super) fn dispose(&mut self, value: Value, freeing: Freeing) {
        if freeing == Freeing::AtOnce {
            return;
        }
        match value.known_bytes() {
            Some(bytes) if bytes <= SMALL_BYTES && value.parts_to_free() <= SMALL_LEN => {}
            Some(bytes) => {
                self.send(Job { garbage: Garbage::new(value, bytes), count: 1, is_measured: true })
            }
            None => self.free_unmeasured(value, 1),
        }
    }

    /// For `count` values whose sizes would take too long to add up.
    pub fn free_unmeasured(&mut self, values: impl Send + 'static, count: usize) {
        self.send(Job { garbage: Garbage::new(values, 0), count, is_measured: false });
    }

    fn send(&mut self, job: Job) {
        self.thread = self.thread.take().or_else(|| spawn(Arc::clone(&self.counts)));
        if let Some(thread) = &self.thread {
            self.counts.pending.fetch_add(job.count, Ordering::Relaxed);
            self.counts.unmeasured.fetch_add(usize::from(!job.is_measured), Ordering::Relaxed);
            // The thread lives as long as the sender.
            _ = thread.send(job);
        }
    }
}

/// Without a thread, garbage is freed at once.
fn spawn(counts: Arc<Counts>) -> Option<Sender<Job>> {
    let (sender, receiver) = mpsc::channel();
    let work = move || {
        process::work_in_background();
        for Job { garbage, count, is_measured } in receiver {
            drop(garbage);
            counts.freed.fetch_add(count, Ordering::Relaxed);
            counts.unmeasured.fetch_sub(usize::from(!is_measured), Ordering::Release);
            counts.pending.fetch_sub(count, Ordering::Release);
        }
    };
    task::spawn("lazy-free", work).ok().map(|_| sender)
}
