//! The I/O threads. The main thread deals a batch out to them, takes a share, and waits for the rest.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{hint, io};

use crossbeam_utils::Backoff;
use parking_lot::Mutex;

use super::conn::{Conn, READ_BYTES};
use super::governor::Governor;
use super::load::{History, Load, Times};
use super::mailbox::Mailbox;
use crate::base::accessors::accessors;
use crate::base::clock::{Clock, Reading};
use crate::base::{alloc, cores};
use crate::config::{Config, IoThreads};
use crate::resp::ParseRules;

/// How long a worker looks for more work before it parks: enough to bridge the commands of a usual batch.
const SPIN: Duration = Duration::from_micros(50);
/// Beyond this many threads the main one is the bottleneck, so `auto` takes no more.
const MAX_AUTO_THREADS: usize = 8;
/// A thread counts as active for this long after its last share.
const ACTIVE_FOR: Duration = Duration::from_secs(1);
/// The most connections that a thread takes from a share at once.
const MAX_PORTION: usize = 16;

/// Connections are boxed so that handing one over moves a pointer.
pub type Batch = Vec<Box<Conn>>;

#[derive(Clone, Copy)]
pub enum Task {
    Read(ParseRules),
    Write,
}

struct Job {
    task: Task,
    /// The connections that the worker has taken from its share.
    taken: Batch,
}

/// What one thread has done.
#[derive(Clone, Copy, Debug, Default)]
pub struct ThreadStats {
    pub reads: u64,
    pub writes: u64,
    pub busy: Duration,
    pub spinning: Duration,
    pub parked: Duration,
}

impl ThreadStats {
    fn count(&mut self, task: Task, conns: usize) {
        match task {
            Task::Read(_) => self.reads += conns as u64,
            Task::Write => self.writes += conns as u64,
        }
    }
}

struct Shared {
    mailbox: Mailbox<Job>,
    /// The connections that have been dealt to the worker, and that no thread has taken yet.
    share: Mutex<Batch>,
    busy_ns: AtomicU64,
    spinning_ns: AtomicU64,
}

struct Worker {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
    /// Only the counts; the times are in `shared`.
    stats: ThreadStats,
    counted_since: Reading,
    last_share_at: Option<Reading>,
}

pub struct Pool {
    clock: Clock,
    /// As in `main`, but never reset.
    main_parked: Duration,
    workers: Vec<Worker>,
    governor: Governor,
    scratch: Box<[u8]>,
    main: ThreadStats,
    history: History,
    is_forced: bool,
    does_reads: bool,
    configured_threads: usize,
    usable_cores: usize,
    /// The reads and writes of workers, also of those that are gone.
    threaded: ThreadStats,
}

impl Pool {
    pub(super) fn new(config: &Config) -> io::Result<Self> {
        let mut pool = Self {
            clock: Clock::new(),
            main_parked: Duration::ZERO,
            workers: Vec::new(),
            governor: Governor::default(),
            scratch: vec![0; READ_BYTES].into(),
            main: ThreadStats::default(),
            history: History::default(),
            is_forced: false,
            does_reads: true,
            configured_threads: 1,
            usable_cores: 1,
            threaded: ThreadStats::default(),
        };
        pool.configure(config)?;
        Ok(pool)
    }

    /// Starts and ends workers, by the settings and the cores that are usable now. No batch is ever under way here.
    pub fn configure(&mut self, config: &Config) -> io::Result<()> {
        let before = (self.configured_threads, self.usable_cores);
        self.usable_cores = cores::usable();
        self.configured_threads = match config.io_threads {
            IoThreads::Auto => self.usable_cores.min(MAX_AUTO_THREADS),
            IoThreads::Count(count) => count,
        };
        let (wanted, cores) = (self.configured_threads, self.usable_cores);
        if wanted > cores && (wanted, cores) != before && !config.io_threads_force {
            tracing::warn!(
                "io-threads is {wanted}, but the usable cores are {cores}. No more threads than that will run."
            );
        }
        let threads = match config.io_threads_force {
            true => self.configured_threads.max(2),
            false => self.configured_threads.min(self.usable_cores),
        };
        if threads != self.usable_threads() {
            self.history = History::default();
        }
        self.workers.truncate(threads - 1);
        while self.usable_threads() < threads {
            self.workers.push(Worker::spawn(self.usable_threads(), self.clock.read())?);
        }
        (self.is_forced, self.does_reads) = (config.io_threads_force, config.io_threads_do_reads);
        Ok(())
    }

    /// Does the task for every connection of the batch. Their order changes.
    pub(super) fn run(&mut self, task: Task, batch: &mut Batch) {
        if batch.is_empty() {
            return;
        }
        let (start, total) = (self.clock.read(), batch.len());
        let helpers = match task {
            Task::Read(_) if !self.does_reads => 0,
            _ if self.is_forced => self.workers.len().min(total),
            _ => self.governor.threads_for(total, self.usable_threads(), start) - 1,
        };
        self.deal(task, batch, helpers);
        let dealt = if helpers == 0 { start } else { self.clock.read() };
        perform(task, batch, &mut self.scratch);
        self.main.count(task, batch.len());
        let (own_count, own_time) = (batch.len(), self.clock.read() - dealt);
        self.main.busy += own_time;
        if helpers == 0 {
            return;
        }
        self.gather(task, batch, helpers, start);
        if let Some(alone) = (own_time * total as u32).checked_div(own_count as u32) {
            self.governor.judge(self.clock.last_reading() - start, alone, start);
        }
    }

    /// Does the task on this thread. A master speaks for many clients, so it is read until its buffer is full.
    pub(super) fn run_links(&mut self, task: Task, links: &mut Batch) {
        for conn in links.chunks_mut(1) {
            perform(task, conn, &mut self.scratch);
            while let Task::Read(rules) = task
                && conn[0].wants_more_input()
            {
                conn[0].read_on(&mut self.scratch, &rules);
            }
        }
        self.main.count(task, links.len());
    }

    /// Deals round-robin to the first `helpers` workers. What stays in the batch is the main thread's share.
    fn deal(&self, task: Task, batch: &mut Batch, helpers: usize) {
        let shares = helpers + usize::from(!self.is_forced);
        for (dealt, worker) in self.workers[..helpers].iter().enumerate() {
            let shares_left = shares - dealt;
            let Shared { mailbox, share, .. } = &*worker.shared;
            mailbox.post(batch.len() / shares_left, |job| {
                let mut turns = (1..=shares_left).cycle();
                job.task = task;
                share.lock().extend(batch.extract_if(.., |_| turns.next() == Some(shares_left)));
            });
        }
    }

    /// Takes over what the workers have not come to, waits for the rest, and collects it.
    fn gather(&mut self, task: Task, batch: &mut Batch, helpers: usize, now: Reading) {
        let (start, own_count) = (self.clock.read(), batch.len());
        for worker in self.workers[..helpers].iter().filter(|_| !self.is_forced) {
            drain_share(&worker.shared.share, task, batch, &mut self.scratch);
            // A worker that has not woken by now is not waited for.
            worker.shared.mailbox.try_run(|_| {});
        }
        self.main.count(task, batch.len() - own_count);
        let waiting_since = self.clock.read();
        self.main.busy += waiting_since - start;
        for worker in &mut self.workers[..helpers] {
            let backoff = Backoff::new();
            while !worker.shared.mailbox.is_done() {
                backoff.snooze();
            }
            let before = batch.len();
            worker.shared.mailbox.collect(|job| batch.append(&mut job.taken));
            if batch.len() > before {
                worker.stats.count(task, batch.len() - before);
                self.threaded.count(task, batch.len() - before);
                worker.last_share_at = Some(now);
            }
        }
        self.main.spinning += self.clock.read() - waiting_since;
    }
}

/// Statistics.
impl Pool {
    accessors! {
        threaded: ThreadStats;
    }

    pub fn configured_threads(&self) -> usize {
        self.configured_threads
    }

    pub fn usable_cores(&self) -> usize {
        self.usable_cores
    }

    pub fn usable_threads(&self) -> usize {
        self.workers.len() + 1
    }

    /// The main thread, and the workers that have had a share lately.
    pub fn active_threads(&self) -> usize {
        let now = self.clock.last_reading();
        let is_active =
            |worker: &&Worker| worker.last_share_at.is_some_and(|at| now - at < ACTIVE_FOR);
        1 + self.workers.iter().filter(is_active).count()
    }

    /// The main thread comes first. It is parked while it waits for events.
    pub fn thread_stats(&self) -> impl Iterator<Item = ThreadStats> {
        std::iter::once(self.main).chain(self.workers.iter().map(|worker| {
            let busy = Duration::from_nanos(worker.shared.busy_ns.load(Relaxed));
            let spinning = Duration::from_nanos(worker.shared.spinning_ns.load(Relaxed));
            let parked =
                (self.clock.last_reading() - worker.counted_since).saturating_sub(busy + spinning);
            ThreadStats { busy, spinning, parked, ..worker.stats }
        }))
    }

    pub fn sample_load(&mut self) {
        self.history.record(self.clock.read(), self.times());
    }

    pub fn load(&self) -> Load {
        self.history.load(self.clock.last_reading(), self.times())
    }

    fn times(&self) -> Times {
        let ThreadStats { busy: own_io, spinning: waiting, parked: idle, .. } = self.main;
        let workers_io = self.thread_stats().skip(1).map(|stats| stats.busy).sum();
        Times { own_io, waiting, idle, workers_io }
    }

    pub fn reset_stats(&mut self) {
        (self.main, self.threaded, self.history) = Default::default();
        for worker in &mut self.workers {
            (worker.stats, worker.counted_since) = (ThreadStats::default(), self.clock.read());
            worker.shared.busy_ns.store(0, Relaxed);
            worker.shared.spinning_ns.store(0, Relaxed);
        }
    }

    /// Counts the time that `wait` takes as idle.
    pub(super) fn park_main<R>(&mut self, wait: impl FnOnce() -> R) -> R {
        let start = self.clock.read();
        let result = wait();
        let parked = self.clock.read() - start;
        self.main.parked += parked;
        self.main_parked += parked;
        result
    }

    /// All the time that the main thread has not spent waiting for events.
    pub fn main_busy_time(&mut self) -> Duration {
        (self.clock.read() - Reading::default()).saturating_sub(self.main_parked)
    }
}

#[inline]
fn perform(task: Task, conns: &mut [Box<Conn>], scratch: &mut [u8]) {
    match task {
        Task::Read(rules) => conns.iter_mut().for_each(|conn| conn.read(scratch, &rules)),
        Task::Write => conns.iter_mut().for_each(|conn| conn.write()),
    }
}

/// Moves a share to `taken` and does the task for it, in portions, so that two threads on one share end together.
fn drain_share(share: &Mutex<Batch>, task: Task, taken: &mut Batch, scratch: &mut [u8]) {
    loop {
        let (mut left, start) = (share.lock(), taken.len());
        if left.is_empty() {
            return;
        }
        let kept = left.len() - left.len().div_ceil(4).min(MAX_PORTION);
        taken.extend(left.drain(kept..));
        drop(left);
        perform(task, &mut taken[start..], scratch);
    }
}

impl Worker {
    fn spawn(number: usize, now: Reading) -> io::Result<Self> {
        let shared = Arc::new(Shared {
            mailbox: Mailbox::new(Job { task: Task::Write, taken: Batch::new() }),
            share: Mutex::default(),
            busy_ns: AtomicU64::new(0),
            spinning_ns: AtomicU64::new(0),
        });
        let own = Arc::clone(&shared);
        let thread =
            thread::Builder::new().name(format!("io-{number}")).spawn(move || work(&own))?;
        Ok(Self {
            shared,
            thread: Some(thread),
            stats: ThreadStats::default(),
            counted_since: now,
            last_share_at: None,
        })
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.shared.mailbox.close();
        // A panic on a worker has ended the process already.
        _ = self.thread.take().map(JoinHandle::join);
    }
}

/// A worker's life: spin, park if nothing comes, do the job if it is still there.
fn work(Shared { mailbox, share, busy_ns, spinning_ns }: &Shared) {
    let (mut scratch, mut clock) = (vec![0; READ_BYTES], Clock::new());
    while !mailbox.is_closed() {
        let start = clock.read();
        while !mailbox.is_calling() && clock.read() - start < SPIN {
            (0..8).for_each(|_| hint::spin_loop());
        }
        spinning_ns.fetch_add(clock.read().ns_since(start), Relaxed);
        if !mailbox.is_calling() {
            alloc::report_usage();
            mailbox.park_until_called();
        }
        mailbox.try_run(|job| {
            let start = clock.read();
            drain_share(share, job.task, &mut job.taken, &mut scratch);
            busy_ns.fetch_add(clock.read().ns_since(start), Relaxed);
        });
    }
    alloc::report_usage_until_exit();
}
