//! Time, as a value that is read once and then handed around.

use std::time::{Duration, SystemTime};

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

    /// The whole seconds from `earlier` to this moment; 0 if `earlier` is in fact later.
    pub fn secs_since(self, earlier: Self) -> u64 {
        self.ms_since(earlier) as u64 / 1000
    }
}

/// What a [`Clock`] has shown, to measure a duration by.
#[derive(Clone, Copy)]
pub struct Reading {
    unix_ns: u64,
}

impl Reading {
    #[inline]
    pub fn ns_since(self, earlier: Self) -> u64 {
        self.unix_ns.saturating_sub(earlier.unix_ns)
    }
}

/// A clock cheap enough to read after every command.
///
/// It counts processor ticks from its last look at the system's wall clock.
pub struct Clock {
    ticks: quanta::Clock,
    synced_at_tick: u64,
    synced_unix_ns: u64,
    now_unix_ns: u64,
}

impl Clock {
    pub fn new() -> Self {
        let mut clock = Self {
            ticks: quanta::Clock::new(),
            synced_at_tick: 0,
            synced_unix_ns: 0,
            now_unix_ns: 0,
        };
        clock.sync();
        clock
    }

    /// Takes a new reading, and now and then follows the system's wall clock, which may have been set.
    #[inline]
    pub fn read_and_correct(&mut self) -> Reading {
        const SYNC_EVERY_NS: u64 = 1_000_000;
        if self.read().unix_ns - self.synced_unix_ns >= SYNC_EVERY_NS {
            self.sync();
        }
        self.last_reading()
    }

    fn sync(&mut self) {
        let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        self.synced_at_tick = self.ticks.raw();
        self.synced_unix_ns = since_epoch.as_nanos() as u64;
        self.now_unix_ns = self.synced_unix_ns;
    }

    /// Takes a new reading.
    #[inline]
    pub fn read(&mut self) -> Reading {
        let elapsed_ns = self.ticks.delta_as_nanos(self.synced_at_tick, self.ticks.raw());
        self.now_unix_ns = self.synced_unix_ns + elapsed_ns;
        self.last_reading()
    }

    #[inline]
    pub fn last_reading(&self) -> Reading {
        Reading { unix_ns: self.now_unix_ns }
    }

    /// The last reading.
    #[inline]
    pub fn now(&self) -> UnixMs {
        UnixMs((self.now_unix_ns / 1_000_000) as i64)
    }

    /// The last reading at full precision.
    pub fn since_epoch(&self) -> Duration {
        Duration::from_nanos(self.now_unix_ns)
    }
}
