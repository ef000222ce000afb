//! The dump file: when it was saved, whether that worked, and when it is due again.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::{Pace, SaveOptions, Saver, Tally};
use crate::base::clock::UnixMs;
use crate::config::Config;
use crate::keyspace::Keyspace;

/// After a failure, save points wait this long.
const RETRY_AFTER: Duration = Duration::from_secs(5);

pub struct Dumps {
    running: Option<Running>,
    /// `BGSAVE SCHEDULE` has asked for a save as soon as one can start.
    is_scheduled: bool,
    saved_at: UnixMs,
    /// The same moment in monotonic time, which save points go by.
    saved: Instant,
    /// When the last save failed, if it did.
    failed_at: Option<Instant>,
    failures_in_a_row: u64,
    last_duration: Option<Duration>,
    saves: u64,
    last_load: Tally,
    changes_when_saved: u64,
    /// Background saves are numbered from 1.
    last_started: u64,
    last_succeeded: u64,
}

pub struct Running {
    pub saver: Saver,
    pub started_at: Instant,
    /// `None` if it is only for replicas, and leaves the dump file as it is.
    changes_at_start: Option<u64>,
}

impl Dumps {
    pub fn new(now: UnixMs) -> Self {
        Self {
            running: None,
            is_scheduled: false,
            saved_at: now,
            saved: Instant::now(),
            failed_at: None,
            failures_in_a_row: 0,
            last_duration: None,
            saves: 0,
            last_load: Tally::default(),
            changes_when_saved: 0,
            last_started: 0,
            last_succeeded: 0,
        }
    }

    pub fn running(&self) -> Option<&Running> {
        self.running.as_ref()
    }

    pub fn saved_at(&self) -> UnixMs {
        self.saved_at
    }

    pub fn has_failed(&self) -> bool {
        self.failed_at.is_some()
    }

    pub fn last_duration(&self) -> Option<Duration> {
        self.last_duration
    }

    /// How many saves have been started.
    pub fn count(&self) -> u64 {
        self.saves
    }

    pub fn reset_stats(&mut self) {
        (self.saves, self.failures_in_a_row) = (0, 0);
    }

    pub fn last_load(&self) -> Tally {
        self.last_load
    }

    pub fn set_last_load(&mut self, tally: Tally) {
        self.last_load = tally;
    }

    /// Asks for a save as soon as one can start.
    pub fn schedule(&mut self) {
        self.is_scheduled = true;
    }

    /// Returns whether a save was scheduled.
    pub fn unschedule(&mut self) -> bool {
        std::mem::take(&mut self.is_scheduled)
    }

    pub fn failures_in_a_row(&self) -> u64 {
        self.failures_in_a_row
    }

    pub fn unsaved_changes(&self, keyspace: &Keyspace) -> u64 {
        keyspace.changes() - self.changes_when_saved
    }

    /// The changes so far have come from a file.
    pub fn note_loaded(&mut self, keyspace: &Keyspace) {
        self.changes_when_saved = keyspace.changes();
    }

    /// Whether writes must be refused, because they could not be saved.
    #[inline]
    pub fn blocks_writes(&self, config: &Config) -> bool {
        self.failed_at.is_some() && config.stop_writes_on_bgsave_error && !config.save.is_empty()
    }

    /// Saves before it returns. No other snapshot may be running.
    pub fn save(
        &mut self,
        keyspace: &mut Keyspace,
        options: &SaveOptions,
        is_interrupted: &AtomicBool,
    ) -> io::Result<()> {
        self.saves += 1;
        let outcome = Saver::start(keyspace, options)
            .and_then(|saver| saver.finish_unless(keyspace, || is_interrupted.load(Relaxed)));
        outcome.inspect_err(|error| warn!("Failed saving the DB: {error}"))?;
        self.note_saved(keyspace.changes(), keyspace.now());
        Ok(())
    }

    /// Starts a save in the background, and returns its number. No other snapshot may be running.
    pub fn start(&mut self, keyspace: &mut Keyspace, options: &SaveOptions) -> io::Result<u64> {
        let changes_at_start = (!options.is_for_spool()).then(|| keyspace.changes());
        if changes_at_start.is_some() {
            (self.is_scheduled, self.saves) = (false, self.saves + 1);
        }
        let saver = Saver::start(keyspace, options)
            .inspect_err(|error| self.note_failure(error, changes_at_start))?;
        info!("Background saving started");
        self.running = Some(Running { saver, started_at: Instant::now(), changes_at_start });
        self.last_started += 1;
        Ok(self.last_started)
    }

    /// Whether that save has worked. `None` while it runs.
    pub fn outcome_of(&self, number: u64) -> Option<bool> {
        (self.running.is_none() || number != self.last_started)
            .then_some(number == self.last_succeeded)
    }

    pub fn cancel(&mut self) {
        if self.running.take().is_some() {
            warn!("Background saving was cancelled");
        }
    }

    /// Returns whether another step should follow at once.
    pub fn step(&mut self, keyspace: &mut Keyspace, until: Instant) -> bool {
        let Some(running) = &mut self.running else { return false };
        let outcome = match running.saver.step(keyspace, Some(until)) {
            Pace::Done(outcome) => outcome,
            pace => return matches!(pace, Pace::Working),
        };
        let changes = running.changes_at_start;
        self.last_duration = self.running.take().map(|running| running.started_at.elapsed());
        match outcome {
            Ok(()) => {
                self.last_succeeded = self.last_started;
                if let Some(changes) = changes {
                    self.note_saved(changes, keyspace.now());
                }
                info!("Background saving terminated with success");
            }
            Err(error) => self.note_failure(&error, changes),
        }
        false
    }

    /// Whether a save is scheduled or a save point is reached.
    pub fn is_due(&self, keyspace: &Keyspace, config: &Config) -> bool {
        if self.failed_at.is_some_and(|at| at.elapsed() < RETRY_AFTER) {
            return false;
        }
        let (changes, secs) = (self.unsaved_changes(keyspace), self.saved.elapsed().as_secs());
        let point = config.save.iter().find(|point| changes >= point.changes && secs >= point.secs);
        if let Some(point) = point {
            info!("{} changes in {} seconds. Saving...", point.changes, point.secs);
        }
        point.is_some() || self.is_scheduled
    }

    fn note_saved(&mut self, changes: u64, now: UnixMs) {
        info!("DB saved on disk");
        (self.changes_when_saved, self.saved_at, self.failed_at) = (changes, now, None);
        (self.saved, self.failures_in_a_row) = (Instant::now(), 0);
    }

    fn note_failure(&mut self, error: &io::Error, changes_at_start: Option<u64>) {
        warn!("Background saving error: {error}");
        if changes_at_start.is_some() {
            self.failed_at = Some(Instant::now());
            self.failures_in_a_row += 1;
        }
    }
}
