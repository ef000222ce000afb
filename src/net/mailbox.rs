//! The hand-over between the main thread and one worker.
//!
//! The main thread posts a job and sets the pending counter. Whoever starts the job first, the worker
//! or the main thread itself, runs it and clears the counter. The main thread then collects it.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::sync::{AtomicUsize, Condvar, Mutex};

/// Set in the counter by the thread that has taken the job on.
const STARTED: usize = 1 << (usize::BITS - 1);
const CLOSED: usize = usize::MAX;

pub struct Mailbox<Job> {
    /// The items of the job that wait to be done.
    pending: CachePadded<AtomicUsize>,
    /// The worker parks on this mutex too, so that no post can come between its last look and its sleep.
    job: Mutex<Job>,
    posted: Condvar,
}

impl<Job> Mailbox<Job> {
    pub fn new(job: Job) -> Self {
        Self {
            pending: CachePadded::new(AtomicUsize::new(0)),
            job: Mutex::new(job),
            posted: Condvar::new(),
        }
    }

    /// Sets up a job of `count` items, at least one. The job before it must be done.
    pub fn post(&self, count: usize, fill: impl FnOnce(&mut Job)) {
        let mut job = self.job.lock();
        fill(&mut job);
        self.pending.store(count, Release);
        drop(job);
        self.posted.notify_one();
    }

    /// Tells the worker to end. The last job must be done.
    pub fn close(&self) {
        self.post(CLOSED, |_| {});
    }

    pub fn is_closed(&self) -> bool {
        self.pending.load(Relaxed) == CLOSED
    }

    /// Whether the worker has a reason to act: a job that nobody has started, or its end.
    pub fn is_calling(&self) -> bool {
        matches!(self.pending.load(Relaxed), 1..STARTED | CLOSED)
    }

    pub fn park_until_called(&self) {
        let mut job = self.job.lock();
        while !self.is_calling() {
            self.posted.wait(&mut job);
        }
    }

    /// Runs the job, unless there is none or another thread has started it.
    pub fn try_run(&self, work: impl FnOnce(&mut Job)) -> bool {
        let count = self.pending.load(Relaxed);
        let is_mine = (1..STARTED).contains(&count)
            && self.pending.compare_exchange(count, count | STARTED, Acquire, Relaxed).is_ok();
        if is_mine {
            work(&mut self.job.lock());
            self.pending.store(0, Release);
        }
        is_mine
    }

    pub fn is_done(&self) -> bool {
        self.pending.load(Acquire) == 0
    }

    /// Gives access to a job that is done.
    pub fn collect(&self, take: impl FnOnce(&mut Job)) {
        take(&mut self.job.lock());
    }
}
