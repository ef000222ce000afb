//! Replacing the files by a snapshot. This is the loop's side: when a rewrite starts, and what its end means.

use std::io;
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::files::Order;
use super::folder::Folder;
use super::writer::{OrderNumber, Wait};
use super::{Aof, Mode};
use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::rdb::{Pace, SaveOptions, Saver};

/// How long a command that starts a rewrite waits to hear that its files could be opened. A later failure is only logged.
const START_TIMEOUT: Duration = Duration::from_millis(100);
/// Each attempt costs a snapshot, so after this many failures in a row the next ones wait.
const FAILURES_BEFORE_DELAY: u32 = 3;
const FIRST_DELAY: Duration = Duration::from_secs(60);
const LONGEST_DELAY: Duration = Duration::from_secs(3600);
/// The delay while writes are refused until a rewrite succeeds.
const URGENT_DELAY: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Rewrites {
    running: Option<Running>,
    /// One is to start as soon as it can.
    pub(super) is_scheduled: bool,
    pub(super) started: u64,
    pub(super) failures_in_a_row: u32,
    pub(super) last_duration: Option<Duration>,
    failed_at: Option<Instant>,
}

struct Running {
    /// `None` once the base is written and is being installed, which cannot be called off.
    saver: Option<Saver>,
    started_at: Instant,
    suffix: &'static str,
    /// Whether the writes since the snapshot are logged. They are not if it was taken with the AOF off.
    has_increment: bool,
    /// Reports on earlier orders are about other rewrites.
    first_order: OrderNumber,
    /// How it has ended, with the size of the new files.
    outcome: Option<io::Result<u64>>,
}

impl Rewrites {
    pub fn is_scheduled(&self) -> bool {
        self.is_scheduled
    }

    /// How many have been started.
    pub fn count(&self) -> u64 {
        self.started
    }

    pub fn failures_in_a_row(&self) -> u32 {
        self.failures_in_a_row
    }

    pub fn last_duration(&self) -> Option<Duration> {
        self.last_duration
    }

    pub fn reset_stats(&mut self) {
        self.started = 0;
    }

    pub fn saver(&self) -> Option<&Saver> {
        self.running.as_ref()?.saver.as_ref()
    }

    pub(super) fn note_outcome(&mut self, number: OrderNumber, outcome: io::Result<u64>) {
        if let Some(running) = self.running.as_mut().filter(|it| number >= it.first_order) {
            running.outcome = Some(outcome);
        }
    }

    /// For when the files are closed. The outcome of an installation is then ignored.
    pub(super) fn forget(&mut self) {
        self.running = None;
    }

    pub fn running_for(&self) -> Option<Duration> {
        self.running.as_ref().map(|running| running.started_at.elapsed())
    }

    pub fn is_running(&self) -> bool {
        self.running.is_some()
    }

    pub fn has_failed(&self) -> bool {
        self.failed_at.is_some()
    }

    /// For a rewrite that a user has asked for, which no earlier failure delays.
    pub fn schedule(&mut self) {
        (self.is_scheduled, self.failures_in_a_row) = (true, 0);
    }

    fn delay(&self) -> Duration {
        match self.failures_in_a_row.checked_sub(FAILURES_BEFORE_DELAY) {
            Some(doublings) => (FIRST_DELAY * (1 << doublings.min(6))).min(LONGEST_DELAY),
            None => Duration::ZERO,
        }
    }
}

impl Aof {
    /// For a command, whose reply tells of a failure. No other snapshot may be running, and no transaction.
    pub fn start_rewrite(&mut self, keyspace: &mut Keyspace, config: &Config) -> io::Result<()> {
        self.take_reports(keyspace, Wait::No);
        let wait = match self.is_stalled {
            true => Wait::No,
            false => Wait::Until(Instant::now() + START_TIMEOUT),
        };
        self.launch(keyspace, config, wait)
    }

    fn launch(&mut self, keyspace: &mut Keyspace, config: &Config, wait: Wait) -> io::Result<()> {
        self.rewrites.is_scheduled = false;
        self.begin(keyspace, config, wait)
            .inspect_err(|error| self.note_failure(error, keyspace))?;
        self.rewrites.started += 1;
        info!("Background append only file rewriting started");
        Ok(())
    }

    /// Starts the AOF from the data, before it returns.
    pub fn create(&mut self, keyspace: &mut Keyspace, config: &Config) -> io::Result<()> {
        info!("Creating the AOF from the data in memory");
        self.mode = Mode::Starting;
        let outcome = self.begin(keyspace, config, Wait::ForAll).and_then(|()| {
            let saver = self.rewrites.running.as_mut().and_then(|running| running.saver.take());
            saver.map_or(Ok(()), |saver| saver.finish(keyspace))?;
            self.install(config);
            self.writer.give(Order::Collect { waits: true });
            self.take_reports(keyspace, Wait::ForAll);
            let outcome = self.rewrites.running.take().and_then(|running| running.outcome);
            outcome.unwrap_or_else(|| Err(io::Error::other("a sync has failed")))
        });
        let size_bytes = outcome.inspect_err(|_| {
            self.abandon(keyspace);
            self.take_reports(keyspace, Wait::ForAll);
        })?;
        self.mode = Mode::On;
        self.note_success(size_bytes, config);
        Ok(())
    }

    fn begin(&mut self, keyspace: &mut Keyspace, config: &Config, wait: Wait) -> io::Result<()> {
        let folder = Folder::named_by(config);
        match (self.mode, &self.fault) {
            (Mode::On, Some(fault)) => return Err(io::Error::other(fault.cause.clone())),
            (Mode::On, None) => {}
            // The snapshot's thread needs it at once.
            (Mode::Off | Mode::Starting, _) => folder.create()?,
        }
        self.writer.start()?;
        let base = folder.temporary_base(self.writer.next_number());
        let saver = Saver::start(keyspace, &SaveOptions::for_aof(config, base.clone()))?;
        // The snapshot has these writes, so they must not get into the increment that follows it.
        if keyspace.journal.aof.unread_bytes() > 0 {
            self.hand_over(keyspace, config, config.appendfsync);
        }
        let has_increment = self.is_enabled();
        if has_increment {
            self.start_journal(keyspace, config);
        }
        self.rewrites.running = Some(Running {
            saver: Some(saver),
            started_at: Instant::now(),
            suffix: if config.aof_use_rdb_preamble { "base.rdb" } else { "base.aof" },
            has_increment,
            first_order: self.writer.next_number(),
            outcome: None,
        });
        let folder = (self.mode != Mode::On).then(|| Box::new(folder));
        self.writer.give(Order::Begin { folder, base, has_increment });
        self.take_reports(keyspace, wait);
        let running = self.rewrites.running.as_mut();
        running.and_then(|running| running.outcome.take()).transpose().map(drop)
    }

    /// Starts a rewrite if one is scheduled or the files have grown enough. No other snapshot may be running.
    pub fn start_rewrite_if_due(&mut self, keyspace: &mut Keyspace, config: &Config) {
        let delay = match (self.mode, self.is_failing()) {
            (Mode::On, true) => return,
            (_, true) => URGENT_DELAY,
            (_, false) => self.rewrites.delay(),
        };
        if self.rewrites.failed_at.is_some_and(|at| at.elapsed() < delay) {
            return;
        }
        let growth = (self.size_bytes() * 100 / self.base_bytes.max(1)).saturating_sub(100);
        let has_grown = self.mode == Mode::On
            && self.size_bytes() > config.auto_aof_rewrite_min_bytes as u64
            && (1..=growth).contains(&config.auto_aof_rewrite_percentage.into());
        if has_grown {
            info!("Starting automatic rewriting of AOF on {growth}% growth");
        }
        if has_grown || self.rewrites.is_scheduled {
            // The failure is logged and remembered.
            _ = self.launch(keyspace, config, Wait::No);
        }
    }

    /// Returns whether another step should follow at once.
    pub fn step_rewrite(
        &mut self,
        keyspace: &mut Keyspace,
        config: &Config,
        until: Instant,
    ) -> bool {
        self.take_reports(keyspace, Wait::No);
        let Some(running) = &mut self.rewrites.running else { return false };
        match &mut running.saver {
            _ if running.outcome.is_some() => {}
            Some(saver) => match saver.step(keyspace, Some(until)) {
                Pace::Done(Ok(())) => self.install(config),
                Pace::Done(Err(error)) => running.outcome = Some(Err(error)),
                pace => return matches!(pace, Pace::Working),
            },
            None => {
                if self.may_ask() {
                    self.writer.give(Order::Collect { waits: false });
                }
            }
        }
        self.conclude_rewrite(keyspace, config);
        false
    }

    fn install(&mut self, config: &Config) {
        if let Some(Running { saver, suffix, .. }) = &mut self.rewrites.running {
            *saver = None;
            self.writer.give(Order::Install { suffix, keeps_history: config.aof_disable_auto_gc });
        }
    }

    /// Acts on the end of the rewrite, if that has come.
    pub(super) fn conclude_rewrite(&mut self, keyspace: &mut Keyspace, config: &Config) {
        let Some(running) = &mut self.rewrites.running else { return };
        let (Some(outcome), has_increment) = (running.outcome.take(), running.has_increment) else {
            return;
        };
        self.rewrites.last_duration = self.rewrites.running_for();
        match outcome {
            Ok(size_bytes) => {
                self.rewrites.running = None;
                self.mode = if has_increment { Mode::On } else { self.mode };
                self.note_success(size_bytes, config);
                info!("Background AOF rewrite finished successfully");
            }
            Err(error) => self.note_failure(&error, keyspace),
        }
    }

    fn note_success(&mut self, size_bytes: u64, config: &Config) {
        self.base_bytes = size_bytes;
        (self.rewrites.failed_at, self.rewrites.failures_in_a_row) = (None, 0);
        self.collect_history(config);
    }

    /// Frees the keyspace for another snapshot. The rewrite starts anew afterwards, unless it is done with the keyspace.
    pub fn postpone_rewrite(&mut self, keyspace: &mut Keyspace) {
        self.rewrites.is_scheduled |= self.rewrites.saver().is_some();
        self.cancel_rewrite(keyspace);
    }

    pub(super) fn cancel_rewrite(&mut self, keyspace: &mut Keyspace) {
        if self.rewrites.saver().is_some() {
            info!("The AOF rewrite was cancelled");
            self.abandon(keyspace);
        }
    }

    fn note_failure(&mut self, error: &io::Error, keyspace: &mut Keyspace) {
        warn!("Background AOF rewrite failed: {error}");
        self.abandon(keyspace);
        let rewrites = &mut self.rewrites;
        rewrites.is_scheduled |= self.mode == Mode::Starting;
        rewrites.failed_at = Some(Instant::now());
        rewrites.failures_in_a_row = rewrites.failures_in_a_row.saturating_add(1);
        if self.fault.is_none()
            && let minutes @ 1.. = rewrites.delay().as_secs() / 60
        {
            warn!(
                "Background AOF rewrite has repeatedly failed and triggered the limit, will retry in \
                 {minutes} minutes"
            );
        }
    }

    fn abandon(&mut self, keyspace: &mut Keyspace) {
        self.rewrites.running = None;
        self.writer.give(Order::Abandon);
        if self.mode == Mode::Starting {
            self.stop_journal(keyspace);
        }
    }
}
