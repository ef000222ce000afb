//! Where the main thread's time has gone lately, and how many threads that calls for.

use std::collections::VecDeque;
use std::time::Duration;

use crate::base::clock::Reading;

/// The shares describe about this much of the past.
const WINDOW: Duration = Duration::from_secs(5);
/// A main thread that is less busy than this has room for bursts, and needs no more help.
const COMFORTABLE_SHARE: f64 = 0.7;
/// One more thread must shorten the main thread's work by this much to be worth its core.
const LEAST_GAIN: f64 = 0.1;

/// Times since the counting began.
#[derive(Clone, Copy, Default)]
pub(super) struct Times {
    pub own_io: Duration,
    pub waiting: Duration,
    pub idle: Duration,
    pub workers_io: Duration,
}

#[derive(Default)]
pub(super) struct History(VecDeque<(Reading, Times)>);

/// Shares of the time that has passed. The first four are the main thread's, and add up to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Load {
    /// Commands, and all else that only the main thread can do.
    pub executing: f64,
    pub own_io: f64,
    /// For the workers to finish their shares.
    pub waiting: f64,
    /// In the call that waits for events.
    pub idle: f64,
    workers_io: f64,
}

impl History {
    pub fn record(&mut self, now: Reading, times: Times) {
        while self.0.get(1).is_some_and(|&(at, _)| at + WINDOW <= now) {
            self.0.pop_front();
        }
        self.0.push_back((now, times));
    }

    pub fn load(&self, now: Reading, times: Times) -> Load {
        let Some(&(start, before)) = self.0.front().filter(|&&(start, _)| start < now) else {
            return Load { idle: 1.0, ..Load::default() };
        };
        let share = |pick: fn(&Times) -> Duration| {
            pick(&times).saturating_sub(pick(&before)).div_duration_f64(now - start)
        };
        let (own_io, waiting) = (share(|times| times.own_io), share(|times| times.waiting));
        let (idle, workers_io) = (share(|times| times.idle), share(|times| times.workers_io));
        let executing = (1.0 - own_io - waiting - idle).max(0.0);
        Load { executing, own_io, waiting, idle, workers_io }
    }
}

impl Load {
    /// The fewest threads that leave the main one room, or past which another would gain little.
    pub fn suggested_threads(&self, cores: usize) -> usize {
        let busy =
            |threads: usize| self.executing + (self.own_io + self.workers_io) / threads as f64;
        let is_enough = |&threads: &usize| {
            busy(threads) <= COMFORTABLE_SHARE
                || busy(threads + 1) > busy(threads) * (1.0 - LEAST_GAIN)
        };
        (1..cores).find(is_enough).unwrap_or(cores)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn suggestion(executing: f64, own_io: f64, workers_io: f64, cores: usize) -> usize {
        Load { executing, own_io, workers_io, ..Load::default() }.suggested_threads(cores)
    }

    #[test]
    fn threads_are_suggested_only_for_a_main_thread_that_is_busy_with_io() {
        assert_eq!(suggestion(0.1, 0.4, 0.0, 16), 1);
        assert_eq!(suggestion(0.9, 0.1, 0.0, 16), 1);
        assert_eq!(suggestion(0.1, 0.9, 0.0, 16), 2);
        assert_eq!(suggestion(0.2, 0.8, 0.8, 16), 4);
        assert_eq!(suggestion(0.2, 0.8, 0.8, 3), 3);
        assert_eq!(suggestion(0.05, 0.1, 0.3, 16), 1);
    }

    #[test]
    fn the_shares_are_those_of_the_last_seconds() {
        let (start, mut history) = (Reading::default(), History::default());
        let secs = Duration::from_secs;
        let times = |at: u64| Times {
            idle: secs(at.min(10)),
            own_io: secs(at.saturating_sub(10)) / 4,
            ..Times::default()
        };
        (0..=20).for_each(|at| history.record(start + secs(at), times(at)));
        let load = history.load(start + secs(20), times(20));
        assert_eq!(load, Load { executing: 0.75, own_io: 0.25, ..Load::default() });
    }
}
