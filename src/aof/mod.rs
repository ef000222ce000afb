//! The append-only file: a folder with a snapshot, the writes since, and a manifest that lists both.
//!
//! This file decides when the journal is written, and what a failing disk means for clients.

mod check;
mod folder;
mod increment;
mod manifest;
mod part;
mod reader;
mod replay;
mod rewrite;

use std::io;
use std::time::{Duration, Instant};

use tracing::{info, warn};

pub use self::check::{Remedy, check};
use self::folder::Folder;
use self::increment::{Failure, Increment};
#[cfg(any(test, fuzzing))]
pub use self::manifest::Manifest;
pub use self::replay::{Replay, Replayed};
pub use self::rewrite::Rewrites;
use crate::base::file::describe;
use crate::base::ids::Milestone;
use crate::config::{AppendFsync, Config};
use crate::keyspace::Keyspace;
use crate::resp::Error;

/// How soon a failed write is tried again.
const RETRY_AFTER: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Mode {
    #[default]
    Off,
    /// The files on disk do not hold the data, and will not until a rewrite has succeeded.
    Starting,
    On,
}

struct Fault {
    cause: String,
    retry_at: Instant,
}

#[derive(Default)]
pub struct Aof {
    mode: Mode,
    folder: Folder,
    /// The journal is kept exactly while there is one.
    increment: Option<Increment>,
    /// While there is one, some write is not safe, and no other is accepted.
    fault: Option<Fault>,
    /// As the last turn of the loop has told it.
    now: Milestone,
    pub rewrites: Rewrites,
    /// The size of all files but the open one.
    closed_bytes: u64,
    /// The size of all files after the start or the last rewrite.
    pub base_bytes: u64,
    /// As `DEBUG AOF-FLUSH-SLEEP` sets it.
    pub write_delay: Duration,
}

impl Aof {
    pub fn is_enabled(&self) -> bool {
        self.mode != Mode::Off
    }

    pub fn size_bytes(&self) -> u64 {
        self.closed_bytes + self.increment.as_ref().map_or(0, Increment::size_bytes)
    }

    pub fn is_syncing(&self) -> bool {
        self.increment.as_ref().is_some_and(Increment::is_syncing)
    }

    #[inline]
    pub fn is_failing(&self) -> bool {
        self.fault.is_some()
    }

    /// Up to where all writes would outlast a crash of the machine.
    pub fn durable(&self) -> Option<Milestone> {
        self.increment.as_ref().filter(|_| self.mode == Mode::On)?.durable
    }

    /// The answer to a write while the disk fails.
    pub fn refusal(&self) -> Option<Error> {
        let cause = &self.fault.as_ref()?.cause;
        Some(format!("MISCONF Errors writing to the AOF file: {cause}").into())
    }

    /// Makes the files hold the data from now on, by way of a rewrite.
    pub fn turn_on(&mut self, keyspace: &mut Keyspace) {
        self.mode = Mode::Starting;
        self.postpone_rewrite(keyspace);
        self.rewrites.is_scheduled = true;
    }

    pub fn turn_off(&mut self, keyspace: &mut Keyspace, config: &Config) {
        keyspace.journal.aof.drop_unit();
        self.close(keyspace, config);
        *self = Self { rewrites: std::mem::take(&mut self.rewrites), ..Self::default() };
        self.rewrites.is_scheduled = false;
    }

    /// Whether `dir` has changed since the files were opened.
    pub fn has_moved(&self, config: &Config) -> bool {
        self.increment.is_some() && !self.folder.is_named_by(config)
    }

    /// Whether stopping now would leave files that lack the data.
    pub fn is_incomplete(&self) -> bool {
        self.mode == Mode::Starting
    }

    /// Gives up a rewrite, and leaves all that was logged on the disk.
    pub fn close(&mut self, keyspace: &mut Keyspace, config: &Config) {
        self.cancel_rewrite(keyspace);
        if self.increment.is_some() {
            info!("Calling fsync() on the AOF file.");
            // The failure is logged.
            _ = self.flush(keyspace, config);
        }
        self.close_increment(keyspace);
    }

    /// Writes what the journal holds. No reply may leave between a write and this call.
    pub fn persist(
        &mut self,
        keyspace: &mut Keyspace,
        config: &Config,
        is_snapshotting: bool,
        now: Milestone,
    ) {
        self.now = now;
        if self.fault.as_ref().is_none_or(|fault| Instant::now() >= fault.retry_at) {
            let is_spared = is_snapshotting && config.no_appendfsync_on_rewrite;
            let policy = if is_spared { AppendFsync::No } else { config.appendfsync };
            // The failure is logged and remembered.
            _ = self.write(keyspace, config, policy);
        }
    }

    /// Writes and syncs what the journal holds.
    pub fn flush(&mut self, keyspace: &mut Keyspace, config: &Config) -> io::Result<()> {
        self.write(keyspace, config, AppendFsync::Always)
    }

    fn write(
        &mut self,
        keyspace: &mut Keyspace,
        config: &Config,
        policy: AppendFsync,
    ) -> io::Result<()> {
        let timestamp = config.aof_timestamp_enabled.then(|| keyspace.now().secs());
        let (Some(increment), Some(commands)) =
            (&mut self.increment, keyspace.journal.aof.unread())
        else {
            return Ok(());
        };
        if !commands.is_empty() {
            std::thread::sleep(self.write_delay);
        }
        match increment.append(commands, timestamp, policy, self.now) {
            Ok(()) if self.mode == Mode::On && self.fault.take().is_some() => {
                warn!("AOF write error looks solved, writes are accepted again.");
                Ok(())
            }
            Ok(()) => Ok(()),
            Err(Failure::Unwritten(error)) => Err(self.note_fault(error)),
            Err(Failure::Lost(error)) => {
                warn!("The AOF may have lost writes in a failed fsync, and will be written anew.");
                self.turn_on(keyspace);
                self.close_increment(keyspace);
                Err(self.note_fault(error))
            }
        }
    }

    fn note_fault(&mut self, error: io::Error) -> io::Error {
        let cause = describe(&error);
        if self.fault.as_ref().is_none_or(|fault| fault.cause != cause) {
            warn!("Error writing to the AOF file: {cause}. Writes are refused until that works.");
        }
        self.fault = Some(Fault { cause, retry_at: Instant::now() + RETRY_AFTER });
        error
    }

    /// Goes on with the files that have been replayed.
    pub fn resume(
        &mut self,
        replay: &mut Replay,
        keyspace: &mut Keyspace,
        config: &Config,
    ) -> io::Result<()> {
        self.folder = replay.take_folder()?;
        let increment = self.folder.open_last_increment()?;
        self.mode = Mode::On;
        self.switch_to(increment, keyspace);
        self.base_bytes = self.size_bytes();
        self.collect_history(config);
        Ok(())
    }

    /// Deletes the files that a rewrite has replaced, unless they are to be kept.
    pub fn collect_history(&mut self, config: &Config) {
        if !config.aof_disable_auto_gc
            && let Err(error) = self.folder.delete_history()
        {
            warn!("Can't remove the AOF's history files: {error}");
        }
    }

    fn switch_to(&mut self, increment: Increment, keyspace: &mut Keyspace) {
        self.closed_bytes = self.folder.size_bytes().saturating_sub(increment.size_bytes());
        self.increment = Some(increment);
        keyspace.journal.aof.start();
    }

    fn close_increment(&mut self, keyspace: &mut Keyspace) {
        self.increment = None;
        keyspace.journal.aof.stop();
    }
}
