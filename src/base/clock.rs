//! Time, as a value that is read once and then handed around.
//!
//! The wall clock can be set, so [`UnixMs`] is only for what is stored or shown, such as the deadlines of keys.
//! Every duration is measured between two [`Reading`]s, or two of the system's `Instant`s.

use std::ops::{Add, Sub};
use std::time::{Duration, Instant, SystemTime};

/// How long the processor's counter is trusted before the system is asked again.
const SYNC_EVERY_NS: u64 = 1_000_000;

/// The two clocks are not read at once, so a smaller change between them is not taken for a setting of the time.
const MAX_JITTER_MS: u64 = 100;

/// A moment on the wall clock, in milliseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UnixMs(pub i64);

impl UnixMs {
    /// Later than every other moment.
    pub const NEVER: Self = Self(i64::MAX);

    /// The whole seconds since 1970.
    pub fn secs(self) -> i64 {
        self.0 / 1000
    }

    /// The milliseconds from `earlier` to this moment; 0 if `earlier` is in fact later.
    pub fn ms_since(self, earlier: Self) -> i64 {
        self.0.saturating_sub(earlier.0).max(0)
    }
}

/// A moment on a [`Clock`]'s monotonic time, which nobody can set. The default is the clock's start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reading {
    ns: u64,
}

impl Reading {
    /// Later than every other moment.
    pub const NEVER: Self = Self { ns: u64::MAX };

    /// 0 if `earlier` is in fact later.
    #[inline]
    pub fn ns_since(self, earlier: Self) -> u64 {
        self.ns.saturating_sub(earlier.ns)
    }

    /// In whole seconds; 0 if `earlier` is in fact later.
    #[inline]
    pub fn secs_since(self, earlier: Self) -> u64 {
        self.ns_since(earlier) / 1_000_000_000
    }
}

impl Add<Duration> for Reading {
    type Output = Self;

    /// Ends at [`NEVER`](Self::NEVER), since users choose some durations.
    #[inline]
    fn add(self, duration: Duration) -> Self {
        Self { ns: self.ns.saturating_add(duration.as_nanos().try_into().unwrap_or(u64::MAX)) }
    }
}

impl Sub for Reading {
    type Output = Duration;

    /// Zero if `earlier` is in fact later.
    #[inline]
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.ns_since(earlier))
    }
}

/// A clock cheap enough to read after every command.
///
/// It counts processor ticks from its last look at the system's clocks. A suspend or a live migration can
/// make that counter jump either way, so it bridges a millisecond at most.
pub struct Clock {
    ticks: quanta::Clock,
    started_at: Instant,
    synced_at_tick: u64,
    /// The ticks in [`SYNC_EVERY_NS`].
    trusted_ticks: u64,
    synced: Reading,
    synced_unix_ns: u64,
    origin: UnixMs,
    last: Reading,
    last_unix_ns: u64,
}

impl Clock {
    pub fn new() -> Self {
        const SAMPLE_TICKS: u64 = 1 << 32;
        let ticks = quanta::Clock::new();
        let sample_ns = ticks.delta_as_nanos(0, SAMPLE_TICKS).max(1);
        let mut clock = Self {
            ticks,
            started_at: Instant::now(),
            synced_at_tick: 0,
            trusted_ticks: SYNC_EVERY_NS * SAMPLE_TICKS / sample_ns,
            synced: Reading::default(),
            synced_unix_ns: 0,
            origin: UnixMs::default(),
            last: Reading::default(),
            last_unix_ns: 0,
        };
        clock.sync();
        clock
    }

    /// Takes a new reading, which is never earlier than the last.
    #[inline]
    pub fn read(&mut self) -> Reading {
        // After a jump back, the difference wraps around to a huge one.
        let elapsed_ticks = self.ticks.raw().wrapping_sub(self.synced_at_tick);
        if elapsed_ticks < self.trusted_ticks {
            self.advance(self.ticks.delta_as_nanos(0, elapsed_ticks));
        } else {
            self.sync();
        }
        self.last
    }

    #[cold]
    fn sync(&mut self) {
        self.synced = Reading::default() + self.started_at.elapsed();
        self.synced_unix_ns =
            SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        // The counter comes last, so that being preempted here makes the clock late rather than early.
        self.synced_at_tick = self.ticks.raw();
        self.advance(0);
        let origin_ms = (self.synced_unix_ns as i64 - self.synced.ns as i64) / 1_000_000;
        if origin_ms.abs_diff(self.origin.0) > MAX_JITTER_MS {
            self.origin = UnixMs(origin_ms);
        }
    }

    #[inline]
    fn advance(&mut self, since_sync_ns: u64) {
        self.last.ns = self.last.ns.max(self.synced.ns + since_sync_ns);
        self.last_unix_ns = self.synced_unix_ns + since_sync_ns;
    }

    #[inline]
    pub fn last_reading(&self) -> Reading {
        self.last
    }

    /// The wall clock at the last reading.
    #[inline]
    pub fn now(&self) -> UnixMs {
        UnixMs((self.last_unix_ns / 1_000_000) as i64)
    }

    /// The same at full precision.
    pub fn since_epoch(&self) -> Duration {
        Duration::from_nanos(self.last_unix_ns)
    }

    /// The wall clock at the default [`Reading`]. It changes only when the time is set, so a past reading that is
    /// converted with it always gives the same time.
    pub fn origin(&self) -> UnixMs {
        self.origin
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn readings_keep_to_the_systems_time_when_the_counter_jumps() {
        let mut clock = Clock::new();
        for jump_ticks in [1 << 50, -1 << 50, i64::MIN] {
            clock.synced_at_tick = clock.synced_at_tick.wrapping_add_signed(jump_ticks);
            let (before, wall_before) = (clock.started_at.elapsed(), SystemTime::now());
            let reading = clock.read() - Reading::default();
            assert!((before..=clock.started_at.elapsed()).contains(&reading));
            let wall = SystemTime::UNIX_EPOCH + clock.since_epoch();
            assert!((wall_before..=SystemTime::now()).contains(&wall));
        }
    }

    #[test]
    fn no_reading_is_earlier_than_the_last() {
        let mut clock = Clock::new();
        // As if the counter had run fast since the last look at the system's time.
        clock.advance(1 << 50);
        let early = clock.last_reading();
        clock.sync();
        assert_eq!(clock.read(), early);
    }

    #[test]
    fn the_origin_follows_a_setting_of_the_time_and_no_jitter() {
        let mut clock = Clock::new();
        let origin = clock.origin();
        for (shift_ms, is_kept) in [(1, true), (-1, true), (60_000, false)] {
            clock.origin = UnixMs(origin.0 + shift_ms);
            clock.sync();
            assert_eq!(clock.origin() == UnixMs(origin.0 + shift_ms), is_kept);
        }
    }

    #[test]
    fn a_duration_of_any_length_can_be_added() {
        assert_eq!(Clock::new().read() + Duration::MAX, Reading::NEVER);
    }
}
