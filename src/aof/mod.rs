//! The append-only file: a folder with a snapshot, the writes since, and a manifest that lists both.
//!
//! This file decides when the journal is written, and what a slow or failing disk means for clients.
//! The writing itself is left to a thread, so that the loop can stop waiting for it.

mod check;
mod files;
mod folder;
mod increment;
mod manifest;
mod part;
mod reader;
mod replay;
mod rewrite;
mod writer;

use std::time::{Duration, Instant};
use std::{io, mem};

use mio::{Registry, Token};
use tracing::{info, warn};

pub use self::check::{Player, Remedy, check};
use self::files::{Batch, Order, Report, Status};
use self::folder::Folder;
use self::increment::Failure;
#[cfg(any(test, fuzzing))]
pub use self::manifest::Manifest;
pub use self::reader::Logged;
pub use self::replay::{Replay, Replayed, place};
pub use self::rewrite::Rewrites;
use self::writer::{OrderNumber, Wait, Writer};
use crate::base::accessors::accessors;
use crate::base::exempt::{Exemption, Reason};
use crate::base::file::describe;
use crate::base::ids::Milestone;
use crate::config::{AppendFsync, Config};
use crate::keyspace::Keyspace;
use crate::resp::{Error, Reply};

/// How long the loop waits for a turn's writes to reach the file, unless `appendfsync` is `always`.
/// A timeout that comes before the kernel's next tick has to be programmed, at about the cost of the write itself.
const WRITE_TIMEOUT: Duration = Duration::from_millis(5);
/// How often the thread is asked about a sync or an installation while there is nothing to write.
const ASK_EVERY: Duration = Duration::from_millis(5);
/// How soon a failed write is tried again.
const RETRY_AFTER: Duration = Duration::from_millis(100);
/// A write that has taken this long is logged.
const LONG_STALL: Duration = Duration::from_secs(2);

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

pub struct Aof {
    mode: Mode,
    writer: Writer,
    /// Reports on earlier orders are about files that have been closed since.
    first_order: OrderNumber,
    /// The folder that the journal goes to, without its manifest. The journal is kept exactly while there is one.
    folder: Option<Folder>,
    status: Status,
    /// While there is one, some write is not safe, and no other is accepted.
    fault: Option<Fault>,
    /// What the thread has been given and has not written.
    unwritten_bytes: usize,
    /// Whether it has been given a batch that the loop has not waited for.
    has_new_batch: bool,
    /// Whether the last batch took so long that waiting for the next would be in vain.
    is_slow: bool,
    is_stalled: bool,
    /// The longest that a batch has taken, of those reported since this was last asked for.
    longest_write: Duration,
    /// An empty buffer for the journal.
    spare: Reply,
    /// For the spare buffer and those that the thread has.
    exemption: Exemption,
    /// As the last turn of the loop has told it.
    now: Milestone,
    logged: Milestone,
    durable: Option<Milestone>,
    rewrites: Rewrites,
    /// The size of all files after the start or the last rewrite.
    base_bytes: u64,
    /// As `DEBUG AOF-FLUSH-SLEEP` sets it.
    write_delay: Duration,
}

impl Aof {
    /// An event with `token` tells the loop that [`persist`](Self::persist) has work.
    pub fn new(registry: &Registry, token: Token) -> io::Result<Self> {
        Ok(Self {
            mode: Mode::Off,
            writer: Writer::new(registry, token)?,
            first_order: 0,
            folder: None,
            status: Status::default(),
            fault: None,
            unwritten_bytes: 0,
            has_new_batch: false,
            is_slow: false,
            is_stalled: false,
            longest_write: Duration::ZERO,
            spare: Reply::default(),
            exemption: Exemption::new(Reason::AofBuffer, 0),
            now: Milestone::default(),
            logged: Milestone::default(),
            durable: None,
            rewrites: Rewrites::default(),
            base_bytes: 0,
            write_delay: Duration::ZERO,
        })
    }

    pub fn is_enabled(&self) -> bool {
        self.mode != Mode::Off
    }

    /// Whether the writes of this turn are logged. They still are in the turn that has turned the AOF off.
    #[inline]
    pub fn is_logging(&self) -> bool {
        self.is_enabled() || self.has_new_batch
    }

    /// Whether [`persist`](Self::persist) may have work.
    #[inline]
    pub fn is_active(&self) -> bool {
        self.is_logging() || !self.writer.is_idle()
    }

    accessors! {
        rewrites, rewrites_mut: Rewrites;
    }

    /// The size of the files after the last rewrite, or at the start.
    pub fn base_bytes(&self) -> u64 {
        self.base_bytes
    }

    /// Makes each write take this much longer, as a slow disk would.
    pub fn delay_writes(&mut self, delay: Duration) {
        self.write_delay = delay;
    }

    pub fn size_bytes(&self) -> u64 {
        self.status.size_bytes
    }

    /// The commands that have left the journal, and are not in the file yet.
    pub fn unwritten_bytes(&self) -> usize {
        self.unwritten_bytes
    }

    /// What the buffers take that are not the journal's at the moment.
    pub fn memory_bytes(&self) -> usize {
        Reason::AofBuffer.bytes()
    }

    pub fn take_longest_write(&mut self) -> Duration {
        mem::take(&mut self.longest_write)
    }

    pub fn is_syncing(&self) -> bool {
        self.status.is_syncing
    }

    #[inline]
    pub fn is_failing(&self) -> bool {
        self.fault.is_some()
    }

    /// Whether the loop has gone on without a batch being written. No write may run meanwhile, or they would pile up.
    #[inline]
    pub fn is_stalled(&self) -> bool {
        self.is_stalled
    }

    /// Whether the writes of this turn of the loop, and of all before it, may be acknowledged.
    pub fn has_logged(&self, turn: u64) -> bool {
        self.logged.turn >= turn && !self.is_failing()
    }

    /// Up to where all writes would outlast a crash of the machine.
    pub fn durable(&self) -> Option<Milestone> {
        self.durable.filter(|_| self.mode == Mode::On)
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

    /// Does not wait for the disk. The writes so far are still acknowledged only once they are in the file.
    pub fn turn_off(&mut self, keyspace: &mut Keyspace, config: &Config) {
        keyspace.journal.aof.drop_unit();
        self.start_closing(keyspace, config);
        self.first_order = self.writer.next_number();
        (self.mode, self.status, self.fault) = (Mode::Off, Status::default(), None);
        (self.durable, self.base_bytes, self.is_stalled) = (None, 0, false);
        self.rewrites.is_scheduled = false;
    }

    /// Whether `dir` has changed since the files were opened.
    pub fn has_moved(&self, config: &Config) -> bool {
        self.folder.as_ref().is_some_and(|folder| !folder.is_named_by(config))
    }

    /// Whether stopping now would leave files that lack the data.
    pub fn is_incomplete(&self) -> bool {
        self.mode == Mode::Starting
    }

    /// Gives up a rewrite, and returns once all that was logged is on the disk.
    pub fn close(&mut self, keyspace: &mut Keyspace, config: &Config) {
        self.start_closing(keyspace, config);
        self.take_reports(keyspace, Wait::ForAll);
    }

    fn start_closing(&mut self, keyspace: &mut Keyspace, config: &Config) {
        self.cancel_rewrite(keyspace);
        if self.folder.is_some() {
            info!("Calling fsync() on the AOF file.");
            self.hand_over(keyspace, config, config.appendfsync);
        }
        self.rewrites.forget();
        self.writer.give(Order::Close);
        self.stop_journal(keyspace);
    }

    /// Has the journal written, and waits for that as long as the policy asks. [`has_logged`](Self::has_logged)
    /// then tells whose replies may leave.
    pub fn persist(
        &mut self,
        keyspace: &mut Keyspace,
        config: &Config,
        is_snapshotting: bool,
        now: Milestone,
    ) {
        self.now = now;
        self.take_reports(keyspace, Wait::No);
        if self.is_stalled && (self.unwritten_bytes == 0 || self.is_failing()) {
            // The writes that have waited get a turn first. Otherwise expiries alone could keep them waiting.
            self.is_stalled = false;
            self.writer.wake_loop();
        } else {
            let skips_sync = is_snapshotting && config.no_appendfsync_on_rewrite;
            let policy = if skips_sync { AppendFsync::No } else { config.appendfsync };
            self.write(keyspace, config, policy);
            self.is_stalled = self.unwritten_bytes > 0 && self.is_enabled() && !self.is_failing();
        }
        if self.unwritten_bytes + keyspace.journal.aof.unread_bytes() == 0 && !self.is_failing() {
            self.logged = now;
            self.durable = if self.status.is_synced { Some(now) } else { self.durable };
        }
    }

    fn write(&mut self, keyspace: &mut Keyspace, config: &Config, policy: AppendFsync) {
        let is_due = self.is_batch_due(keyspace, policy);
        if !is_due && !self.has_new_batch {
            return;
        }
        let has_commands = self.unwritten_bytes + keyspace.journal.aof.unread_bytes() > 0;
        let wait = match policy {
            AppendFsync::Always if self.is_enabled() => Wait::ForAll,
            _ if !has_commands || self.is_slow || self.is_stalled || self.is_failing() => Wait::No,
            _ => Wait::Until(Instant::now() + WRITE_TIMEOUT),
        };
        self.writer.watch();
        if is_due {
            self.hand_over(keyspace, config, policy);
        }
        self.has_new_batch = false;
        self.take_reports(keyspace, wait);
    }

    fn is_batch_due(&self, keyspace: &Keyspace, policy: AppendFsync) -> bool {
        let lacks_sync = self.mode == Mode::On && !self.status.is_synced;
        match &self.fault {
            _ if self.folder.is_none() || self.is_stalled => false,
            Some(fault) => self.writer.is_idle() && Instant::now() >= fault.retry_at,
            None if keyspace.journal.aof.unread_bytes() > 0 => true,
            None => match policy {
                AppendFsync::Always => lacks_sync,
                AppendFsync::EverySec => lacks_sync && self.may_ask(),
                AppendFsync::No => self.status.is_syncing && self.may_ask(),
            },
        }
    }

    fn may_ask(&self) -> bool {
        self.writer.is_idle() && self.writer.last_order_at.elapsed() >= ASK_EVERY
    }

    /// Returns once the files are synced and hold all writes, and no installation is changing the folder.
    pub fn flush(&mut self, keyspace: &mut Keyspace, config: &Config) -> io::Result<()> {
        self.hand_over(keyspace, config, AppendFsync::Always);
        self.writer.give(Order::Collect { waits: true });
        self.take_reports(keyspace, Wait::ForAll);
        self.conclude_rewrite(keyspace, config);
        self.fault.as_ref().map_or(Ok(()), |fault| Err(io::Error::other(fault.cause.clone())))
    }

    /// Gives the thread what the journal holds.
    fn hand_over(&mut self, keyspace: &mut Keyspace, config: &Config, policy: AppendFsync) {
        let timestamp = config.aof_timestamp_enabled.then(|| keyspace.now().secs());
        let Some(journal) = keyspace.journal.aof.unread() else { return };
        let commands = match journal.is_empty() {
            true => Reply::default(),
            false => {
                self.exemption.shrink(self.spare.size_bytes());
                self.exemption.grow(journal.size_bytes());
                mem::replace(journal, mem::take(&mut self.spare))
            }
        };
        self.unwritten_bytes += commands.len();
        self.has_new_batch = true;
        let (now, delay) = (self.now, self.write_delay);
        self.writer.give(Order::Append(Batch { commands, timestamp, policy, now, delay }));
    }

    fn take_reports(&mut self, keyspace: &mut Keyspace, wait: Wait) {
        while let Some((number, mut report, duration)) = self.writer.next_report(wait) {
            for mut commands in report.spent.drain(..).filter(|commands| !commands.is_empty()) {
                self.unwritten_bytes -= commands.len();
                self.exemption.shrink(commands.size_bytes() + self.spare.size_bytes());
                commands.advance(commands.len());
                self.exemption.grow(commands.size_bytes());
                (self.spare, self.is_slow) = (commands, duration > WRITE_TIMEOUT);
            }
            if report.logged.is_some() {
                self.longest_write = self.longest_write.max(duration);
                // The log may lie on the same disk, so this is not said while the disk hangs.
                if duration >= LONG_STALL {
                    warn!("Writing to the AOF file took {} s (disk is busy?)", duration.as_secs());
                }
            }
            if number >= self.first_order {
                self.note_report(number, report, keyspace);
            }
        }
    }

    fn note_report(&mut self, number: OrderNumber, report: Report, keyspace: &mut Keyspace) {
        self.status = report.status;
        let durable = self.durable.into_iter().chain(report.status.durable);
        self.durable = durable.max_by_key(|durable| durable.turn);
        if let Some(outcome) = report.rewrite {
            self.rewrites.note_outcome(number, outcome);
        }
        match report.logged {
            None => {}
            Some(Ok(logged)) => {
                self.logged = if logged.turn > self.logged.turn { logged } else { self.logged };
                if self.mode == Mode::On && self.fault.take().is_some() {
                    warn!("AOF write error looks solved, writes are accepted again.");
                }
            }
            Some(Err(Failure::Unwritten(error))) => self.note_fault(&error),
            Some(Err(Failure::Lost(error))) => {
                warn!("The AOF may have lost writes in a failed fsync, and will be written anew.");
                self.turn_on(keyspace);
                self.rewrites.forget();
                self.writer.give(Order::Close);
                self.stop_journal(keyspace);
                (self.first_order, self.durable) = (self.writer.next_number(), None);
                self.note_fault(&error);
            }
        }
    }

    fn note_fault(&mut self, error: &io::Error) {
        let cause = describe(error);
        if self.fault.as_ref().is_none_or(|fault| fault.cause != cause) {
            warn!("Error writing to the AOF file: {cause}. Writes are refused until that works.");
        }
        self.fault = Some(Fault { cause, retry_at: Instant::now() + RETRY_AFTER });
    }

    /// Goes on with the files that have been replayed.
    pub fn resume(
        &mut self,
        replay: &mut Replay,
        keyspace: &mut Keyspace,
        config: &Config,
    ) -> io::Result<()> {
        let mut folder = replay.take_folder()?;
        let increment = folder.open_last_increment()?;
        self.writer.start()?;
        self.writer.give(Order::Resume(Box::new((folder, increment))));
        self.mode = Mode::On;
        self.start_journal(keyspace, config);
        self.take_reports(keyspace, Wait::ForAll);
        self.base_bytes = self.size_bytes();
        self.collect_history(config);
        self.take_reports(keyspace, Wait::ForAll);
        Ok(())
    }

    /// Has the files deleted that a rewrite has replaced, unless they are to be kept.
    pub fn collect_history(&mut self, config: &Config) {
        if !config.aof_disable_auto_gc && mem::take(&mut self.status.has_history) {
            self.writer.give(Order::DeleteHistory);
        }
    }

    fn start_journal(&mut self, keyspace: &mut Keyspace, config: &Config) {
        self.folder = Some(Folder::named_by(config));
        keyspace.journal.aof.start();
    }

    fn stop_journal(&mut self, keyspace: &mut Keyspace) {
        self.folder = None;
        keyspace.journal.aof.stop();
    }
}
