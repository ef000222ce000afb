//! A master's snapshot on its way in. A thread stores, checks and loads it, into a keyspace of its own.

use std::io::{self, BufRead, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes};
use tracing::{info, warn};

use crate::base::alloc::Arena;
use crate::base::clock::Clock;
use crate::base::file::Replacement;
use crate::base::task::Task;
use crate::config::Config;
use crate::keyspace::{Freeing, Keyspace};
use crate::rdb::{LoadError, Loader, Tally};

/// The link is not read while this much waits for the thread.
const QUEUE_BYTES: usize = 4 << 20;
/// How often a load reports its progress, and sees whether it is still wanted.
const STEP: Duration = Duration::from_millis(10);

pub enum Outcome {
    /// The whole snapshot is in this file.
    Stored(Replacement),
    Loaded(Box<Loaded>),
}

pub struct Loaded {
    pub keyspace: Keyspace,
    pub tally: Tally,
    /// The database that the stream has selected.
    pub database: usize,
}

#[derive(Default)]
struct Shared {
    queued_bytes: AtomicUsize,
    loaded_bytes: AtomicU64,
    is_cancelled: AtomicBool,
}

/// Dropping it cancels the work, and waits until the temporary file is gone.
pub struct Intake {
    /// `None` once the snapshot has ended.
    queue: Option<Sender<Bytes>>,
    shared: Arc<Shared>,
    task: Task<io::Result<Outcome>>,
}

impl Intake {
    /// Writes what it is given to a temporary file. If it `checks`, it then fails where a load would.
    pub fn store(config: &Config, checks: bool) -> io::Result<Self> {
        let path = config.dir.join(format!("temp-sync-{}.rdb", std::process::id()));
        let (mut file, config) = (Replacement::create(&path)?, config.clone());
        Self::spawn(move |mut pipe| {
            while let bytes @ [_, ..] = pipe.fill_buf()? {
                file.write_all(bytes)?;
                pipe.chunk.clear();
            }
            if checks && !pipe.shared.is_cancelled.load(Relaxed) {
                info!("MASTER <-> REPLICA sync: Checking the snapshot before the old data goes");
                let mut loader = Loader::open(file.path(), &config).map_err(unreadable)?;
                loader.only_check();
                load(loader, Keyspace::new(&config), &config, &pipe.shared)?;
            }
            Ok(Outcome::Stored(file))
        })
    }

    /// Loads a stored snapshot. If it proves whole, it becomes the dump file.
    pub fn load_stored(file: Replacement, config: &Config, clock: &Clock) -> io::Result<Self> {
        let (keyspace, config) = (empty_keyspace(config, clock), config.clone());
        let mut intake = Self::spawn(move |pipe| {
            let loader = Loader::open(file.path(), &config).map_err(unreadable)?;
            let (loaded, _) = load(loader, keyspace, &config, &pipe.shared)?;
            // The old data is gone by now, so the new must stay even without its file.
            if config.keeps_sync_files()
                && let Err(error) = file.commit(&config.dump_path())
            {
                warn!("Failed making the MASTER's snapshot the dump file: {error}");
            }
            Ok(Outcome::Loaded(loaded))
        })?;
        intake.end();
        Ok(intake)
    }

    /// Loads what it is given, as it comes.
    pub fn load(config: &Config, clock: &Clock) -> io::Result<Self> {
        let (keyspace, config) = (empty_keyspace(config, clock), config.clone());
        Self::spawn(move |pipe| {
            let shared = Arc::clone(&pipe.shared);
            let loader = Loader::of_stream(pipe, &config).map_err(unreadable)?;
            let (loaded, mut pipe) = load(loader, keyspace, &config, &shared)?;
            match pipe.fill_buf()? {
                [] => Ok(Outcome::Loaded(loaded)),
                _ => Err(io::Error::other("more bytes follow the end of the snapshot")),
            }
        })
    }

    fn spawn(work: impl FnOnce(Pipe) -> io::Result<Outcome> + Send + 'static) -> io::Result<Self> {
        let ((queue, chunks), shared) = (mpsc::channel(), Arc::<Shared>::default());
        let pipe = Pipe { chunks, chunk: Bytes::new(), shared: Arc::clone(&shared) };
        // In an arena of its own, the room that an overwritten key leaves would be of no use to the loop.
        let arena = Arena::of_this_thread();
        let task = Task::spawn("sync", move || {
            arena.enter();
            work(pipe)
        })?;
        Ok(Self { queue: Some(queue), shared, task })
    }

    pub fn give(&mut self, bytes: Bytes) {
        self.shared.queued_bytes.fetch_add(bytes.len(), Relaxed);
        // If the thread has ended, its outcome tells why.
        _ = self.queue.as_ref().map(|queue| queue.send(bytes));
    }

    /// Says that all of the snapshot has been given.
    pub fn end(&mut self) {
        self.queue = None;
    }

    pub fn has_all(&self) -> bool {
        self.queue.is_none()
    }

    pub fn wants_more(&self) -> bool {
        !self.has_all() && self.shared.queued_bytes.load(Relaxed) < QUEUE_BYTES
    }

    pub fn loaded_bytes(&self) -> u64 {
        self.shared.loaded_bytes.load(Relaxed)
    }

    pub fn try_finish(&mut self) -> Option<io::Result<Outcome>> {
        self.task.try_join()
    }

    pub fn finish(&mut self) -> Option<io::Result<Outcome>> {
        self.task.join()
    }
}

impl Drop for Intake {
    fn drop(&mut self) {
        self.shared.is_cancelled.store(true, Relaxed);
        self.end();
        if let Some(Ok(Outcome::Loaded(mut loaded))) = self.task.join() {
            loaded.keyspace.unload(Freeing::Lazily);
        }
    }
}

fn empty_keyspace(config: &Config, clock: &Clock) -> Keyspace {
    let mut keyspace = Keyspace::new(config);
    keyspace.follow_clock(clock);
    keyspace
}

fn load<R: BufRead>(
    mut loader: Loader<R>,
    mut keyspace: Keyspace,
    config: &Config,
    shared: &Shared,
) -> io::Result<(Box<Loaded>, R)> {
    // It is for the master to say when a key has expired.
    loader.keeps_expired = true;
    let failure = loop {
        match loader.step(&mut keyspace, config, Some(Instant::now() + STEP)) {
            _ if shared.is_cancelled.load(Relaxed) => break io::ErrorKind::Interrupted.into(),
            Ok(false) => shared.loaded_bytes.store(loader.offset(), Relaxed),
            Ok(true) => {
                let (tally, database) = (loader.tally, loader.stream_database());
                return Ok((Box::new(Loaded { keyspace, tally, database }), loader.into_inner()));
            }
            Err(error) => break unreadable(error),
        }
    };
    keyspace.unload(Freeing::Lazily);
    Err(failure)
}

fn unreadable(error: LoadError) -> io::Error {
    io::Error::other(format!("the snapshot cannot be read {error}"))
}

/// The thread's end of the queue.
struct Pipe {
    chunks: Receiver<Bytes>,
    chunk: Bytes,
    shared: Arc<Shared>,
}

impl BufRead for Pipe {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.chunk.is_empty() {
            self.chunk = self.chunks.recv().unwrap_or_default();
            self.shared.queued_bytes.fetch_sub(self.chunk.len(), Relaxed);
        }
        Ok(&self.chunk)
    }

    fn consume(&mut self, len: usize) {
        self.chunk.advance(len);
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?.read(buffer).inspect(|&len| self.consume(len))
    }
}
