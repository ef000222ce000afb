//! Replacing the files by a snapshot. Writes go to a new increment from the snapshot's moment on.

use std::io;
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::folder::{Folder, Sequel};
use super::increment::Increment;
use super::{Aof, Mode};
use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::rdb::{Pace, SaveOptions, Saver};

/// Each attempt leaves a file behind, so after this many failures in a row the next ones wait.
const FAILURES_BEFORE_DELAY: u32 = 3;
const FIRST_DELAY: Duration = Duration::from_secs(60);
const LONGEST_DELAY: Duration = Duration::from_secs(3600);
/// The delay while writes are refused until a rewrite succeeds.
const URGENT_DELAY: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Rewrites {
    running: Option<Running>,
    /// One is to start as soon as it can.
    pub is_scheduled: bool,
    pub started: u64,
    pub failures_in_a_row: u32,
    pub last_duration: Option<Duration>,
    failed_at: Option<Instant>,
}

struct Running {
    saver: Saver,
    started_at: Instant,
    suffix: &'static str,
}

impl Rewrites {
    pub fn saver(&self) -> Option<&Saver> {
        self.running.as_ref().map(|running| &running.saver)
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
    /// No other snapshot may be running, and no transaction.
    pub fn start_rewrite(&mut self, keyspace: &mut Keyspace, config: &Config) -> io::Result<()> {
        self.rewrites.is_scheduled = false;
        let running = self.begin(keyspace, config);
        self.rewrites.running =
            Some(running.inspect_err(|error| self.note_failure(error, keyspace))?);
        self.rewrites.started += 1;
        info!("Background append only file rewriting started");
        Ok(())
    }

    /// Starts the AOF from the data, before it returns.
    pub fn create(&mut self, keyspace: &mut Keyspace, config: &Config) -> io::Result<()> {
        info!("Creating the AOF from the data in memory");
        self.mode = Mode::Starting;
        let outcome = self.begin(keyspace, config).and_then(|Running { saver, suffix, .. }| {
            saver.finish(keyspace)?;
            self.install(suffix, config)
        });
        outcome.inspect_err(|_| self.discard_temporary_files(keyspace))
    }

    fn begin(&mut self, keyspace: &mut Keyspace, config: &Config) -> io::Result<Running> {
        match self.mode {
            // Only the last file may have a cut-off tail, so this one must be whole before another follows.
            Mode::On => self.flush(keyspace, config)?,
            Mode::Off | Mode::Starting => self.folder = Folder::read(config)?,
        }
        self.folder.create()?;
        let options = SaveOptions::for_aof(config, self.folder.temporary_path("base"));
        let saver = Saver::start(keyspace, &options)?;
        let increment = match self.mode {
            Mode::Off => None,
            Mode::Starting => Some(Increment::create(&self.folder.temporary_path("incr"))?),
            Mode::On => Some(self.folder.add_increment()?),
        };
        if let Some(increment) = increment {
            self.switch_to(increment, keyspace);
        }
        let suffix = if config.aof_use_rdb_preamble { "base.rdb" } else { "base.aof" };
        Ok(Running { saver, started_at: Instant::now(), suffix })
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
            _ = self.start_rewrite(keyspace, config);
        }
    }

    /// Returns whether another step should follow at once.
    pub fn step_rewrite(
        &mut self,
        keyspace: &mut Keyspace,
        config: &Config,
        until: Instant,
    ) -> bool {
        let Some(running) = &mut self.rewrites.running else { return false };
        let outcome = match running.saver.step(keyspace, Some(until)) {
            Pace::Done(outcome) => outcome,
            pace => return matches!(pace, Pace::Working),
        };
        let suffix = running.suffix;
        self.rewrites.last_duration = self.rewrites.running_for();
        self.rewrites.running = None;
        match outcome.and_then(|()| self.install(suffix, config)) {
            Ok(()) => info!("Background AOF rewrite finished successfully"),
            Err(error) => self.note_failure(&error, keyspace),
        }
        false
    }

    fn install(&mut self, suffix: &str, config: &Config) -> io::Result<()> {
        let (sequel, mode) = match self.mode {
            Mode::Off => (Sequel::Nothing, Mode::Off),
            Mode::Starting => (Sequel::TemporaryIncrement, Mode::On),
            Mode::On => (Sequel::LastIncrement, Mode::On),
        };
        self.folder.install_base(suffix, sequel)?;
        self.mode = mode;
        self.base_bytes = self.folder.size_bytes();
        let open_bytes = self.increment.as_ref().map_or(0, Increment::size_bytes);
        self.closed_bytes = self.base_bytes.saturating_sub(open_bytes);
        (self.rewrites.failed_at, self.rewrites.failures_in_a_row) = (None, 0);
        self.collect_history(config);
        Ok(())
    }

    /// Makes way for another snapshot. The rewrite starts anew afterwards.
    pub fn postpone_rewrite(&mut self, keyspace: &mut Keyspace) {
        self.rewrites.is_scheduled |= self.rewrites.is_running();
        self.cancel_rewrite(keyspace);
    }

    pub(super) fn cancel_rewrite(&mut self, keyspace: &mut Keyspace) {
        if self.rewrites.running.take().is_some() {
            info!("The AOF rewrite was cancelled");
            self.discard_temporary_files(keyspace);
        }
    }

    fn note_failure(&mut self, error: &io::Error, keyspace: &mut Keyspace) {
        warn!("Background AOF rewrite failed: {error}");
        self.discard_temporary_files(keyspace);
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

    fn discard_temporary_files(&mut self, keyspace: &mut Keyspace) {
        self.folder.delete_temporary("base");
        if self.mode == Mode::Starting {
            self.folder.delete_temporary("incr");
            self.close_increment(keyspace);
        }
    }
}
