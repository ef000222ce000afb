//! The two clocks, as the state machine is told of them. The bus and `CLUSTER NODES` carry Unix times.

use std::time::Duration;

use crate::base::clock::{Clock, Reading, UnixMs};

#[derive(Clone, Copy, Debug, Default)]
pub struct Time {
    pub now: Reading,
    /// The wall clock at the default reading.
    pub origin: UnixMs,
}

impl Time {
    pub fn of(clock: &Clock) -> Self {
        Self { now: clock.last_reading(), origin: clock.origin() }
    }

    /// 0 for never.
    pub fn unix_ms(self, past: Option<Reading>) -> i64 {
        past.map_or(0, |past| self.origin.0 + (past - Reading::default()).as_millis() as i64)
    }

    /// `None` for a time that is yet to come, as it is on a node whose clock is ahead.
    pub fn reading_at(self, unix_ms: i64) -> Option<Reading> {
        let since_origin = Duration::from_millis(u64::try_from(unix_ms - self.origin.0).ok()?);
        Some(Reading::default() + since_origin).filter(|&reading| reading <= self.now)
    }
}
