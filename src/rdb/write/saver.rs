//! One snapshot on its way to a file: the main thread's side.

use std::time::{Duration, Instant};
use std::{io, thread};

use super::form::Form;
use super::options::SaveOptions;
use super::sink::KeySink;
use super::thread::WritingThread;
use crate::keyspace::{Keyspace, Progress};

/// A writing thread that takes nothing for this long is held up by the disk, which no client should wait for.
const PATIENCE: Duration = Duration::from_millis(2);

/// What a job wants of the loop after a step.
#[derive(Debug)]
pub enum Pace {
    /// Another step at once.
    Working,
    /// Another step soon: the disk or a thread has to catch up.
    Waiting,
    Done(io::Result<()>),
}

/// Dropping it cancels the snapshot. Only one may exist at a time.
pub struct Saver {
    thread: WritingThread,
    is_walking: bool,
    pub keys_total: usize,
}

impl Saver {
    /// The file will hold the data as it is now.
    pub fn start(keyspace: &mut Keyspace, options: &SaveOptions) -> io::Result<Self> {
        let form = if options.as_commands {
            Form::Commands
        } else {
            let version = options.version_for(keyspace)?;
            if let Err(unfit) = options.audience.version_for(keyspace.newest_feature()) {
                tracing::warn!("Saving in Redis's RDB format {version}, since {unfit}");
            }
            Form::Rdb {
                version,
                usage: options.notes_usage.then(|| keyspace.usage_reader().lasting()),
            }
        };
        let thread = WritingThread::spawn(options, form)?;
        let sink = KeySink::new(thread.queue.clone(), form, keyspace, options);
        keyspace.begin_snapshot(Box::new(sink), options.slots.as_ref());
        Ok(Self { thread, is_walking: true, keys_total: keyspace.census().map(|db| db.keys).sum() })
    }

    /// Works until the time is up, or with `None` until it has to wait.
    pub fn step(&mut self, keyspace: &mut Keyspace, until: Option<Instant>) -> Pace {
        // A thread that has run dry during a long turn gets its share of the time only if it is fed now.
        let feeds_until = until.filter(|_| self.queued_bytes() == 0);
        let mut pace = Pace::Waiting;
        while self.is_walking {
            match keyspace.advance_snapshot() {
                Progress::Working => {}
                Progress::Waiting if feeds_until.is_some_and(|until| self.wait_for_room(until)) => {
                }
                Progress::Waiting => break,
                Progress::Finished => self.is_walking = false,
            }
            if self.is_walking && until.is_some_and(|until| Instant::now() >= until) {
                pace = Pace::Working;
                break;
            }
        }
        self.thread.try_join().map_or(pace, Pace::Done)
    }

    /// Returns whether the thread has taken something.
    fn wait_for_room(&self, until: Instant) -> bool {
        let (before, patient_until) = (self.queued_bytes(), Instant::now() + PATIENCE);
        while before > 0 && patient_until <= until && self.queued_bytes() == before {
            let Some(left) = patient_until.checked_duration_since(Instant::now()) else { break };
            thread::park_timeout(left);
        }
        self.queued_bytes() < before
    }

    /// Blocks until the file is written.
    pub fn finish(self, keyspace: &mut Keyspace) -> io::Result<()> {
        self.finish_unless(keyspace, || false)
    }

    /// Blocks until the file is written, or the wait is interrupted.
    pub fn finish_unless(
        mut self,
        keyspace: &mut Keyspace,
        is_interrupted: impl Fn() -> bool,
    ) -> io::Result<()> {
        while !is_interrupted() {
            match self.step(keyspace, None) {
                Pace::Working => {}
                Pace::Waiting => thread::park_timeout(Duration::from_micros(200)),
                Pace::Done(outcome) => return outcome,
            }
        }
        Err(io::ErrorKind::Interrupted.into())
    }

    pub fn keys_written(&self) -> usize {
        self.thread.keys_written()
    }

    fn queued_bytes(&self) -> usize {
        self.thread.queue.gauge.queued_bytes()
    }
}
