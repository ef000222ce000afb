//! How recently a key was used or changed, or how often it is used, in 24 bits.

use super::Keyspace;
use crate::base::clock::Reading;
use crate::base::hash::Key;
use crate::config::{Config, EvictionPolicy};

/// A new key starts above the bottom, so that it has time to prove itself.
const INITIAL_FREQUENCY: u8 = 5;
const DAY_SECS: u32 = 86_400;
/// A day short of what 24 bits hold.
const MAX_SAVED_IDLE_SECS: u32 = 0xFF_FFFF - DAY_SECS;

/// Either the second of the last use, or a logarithmic count and the minute of the last use. Both times wrap.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Usage([u8; 3]);

#[derive(Clone, Copy)]
pub(super) enum UsagePolicy {
    Recency,
    /// As `Recency`, but only a change counts as a use.
    Modification,
    Frequency {
        log_factor: u32,
        decay_mins: u32,
    },
}

impl Usage {
    #[inline]
    fn at(second: u32) -> Self {
        let [low, middle, high, _] = second.to_le_bytes();
        Self([low, middle, high])
    }

    fn counted(frequency: u8, now: Reading) -> Self {
        let [low, high] = minute(now).to_le_bytes();
        Self([frequency, low, high])
    }

    /// A use up to `lead_secs` after `now` counts as just now.
    fn idle_secs(self, now: Reading, lead_secs: u32) -> u32 {
        let Self([low, middle, high]) = self;
        let secs = second(now).wrapping_sub(u32::from_le_bytes([low, middle, high, 0])) & 0xFF_FFFF;
        if secs > 0xFF_FFFF - lead_secs { 0 } else { secs }
    }

    fn frequency(self, decay_mins: u32, now: Reading) -> u8 {
        let Self([count, low, high]) = self;
        let idle_mins = u32::from(minute(now).wrapping_sub(u16::from_le_bytes([low, high])));
        u32::from(count).saturating_sub(idle_mins.checked_div(decay_mins).unwrap_or(0)) as u8
    }
}

#[inline]
fn second(now: Reading) -> u32 {
    now.secs_since(Reading::default()) as u32
}

fn minute(now: Reading) -> u16 {
    (second(now) / 60) as u16
}

impl UsagePolicy {
    pub fn new(config: &Config) -> Self {
        match config.maxmemory_policy {
            EvictionPolicy::AllKeysLfu | EvictionPolicy::VolatileLfu => Self::Frequency {
                log_factor: config.lfu_log_factor,
                decay_mins: config.lfu_decay_time_mins,
            },
            EvictionPolicy::AllKeysLrm | EvictionPolicy::VolatileLrm => Self::Modification,
            _ => Self::Recency,
        }
    }

    #[inline]
    pub fn of_new_key(self, now: Reading) -> Usage {
        match self {
            Self::Recency | Self::Modification => Usage::at(second(now)),
            Self::Frequency { .. } => Usage::counted(INITIAL_FREQUENCY, now),
        }
    }

    #[inline]
    pub fn of_saved_key(
        self,
        idle_secs: Option<u64>,
        frequency: Option<u8>,
        now: Reading,
    ) -> Usage {
        match (self, idle_secs, frequency) {
            (Self::Recency | Self::Modification, Some(secs), _) => {
                Usage::at(second(now).wrapping_sub(secs.min(MAX_SAVED_IDLE_SECS.into()) as u32))
            }
            (Self::Frequency { .. }, _, Some(frequency)) => Usage::counted(frequency, now),
            _ => self.of_new_key(now),
        }
    }

    #[inline]
    pub fn after_use(self, usage: Usage, now: Reading, rng: &mut fastrand::Rng) -> Usage {
        let (log_factor, decay_mins) = match self {
            Self::Recency => return Usage::at(second(now)),
            Self::Modification => return usage,
            Self::Frequency { log_factor, decay_mins } => (log_factor, decay_mins),
        };
        let frequency = usage.frequency(decay_mins, now);
        let odds = u64::from(frequency.saturating_sub(INITIAL_FREQUENCY)) * u64::from(log_factor);
        Usage::counted(frequency.saturating_add(u8::from(rng.u64(..=odds) == 0)), now)
    }
}

/// What is known of a key's use: under an LFU policy a logarithmic count, and else the time since the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Used {
    Times(u8),
    SecsAgo(u32),
}

/// Reads the use of keys by the policy and the time at which it was made.
#[derive(Clone, Copy)]
pub struct UsageReader {
    policy: UsagePolicy,
    now: Reading,
    /// How much later than `now` a key may have been used.
    lead_secs: u32,
}

impl UsageReader {
    /// For a snapshot, which meets keys that have been used since it began.
    pub fn lasting(self) -> Self {
        Self { lead_secs: DAY_SECS, ..self }
    }

    pub(super) fn read(self, usage: Usage) -> Used {
        let Self { policy, now, lead_secs } = self;
        match policy {
            UsagePolicy::Recency | UsagePolicy::Modification => {
                Used::SecsAgo(usage.idle_secs(now, lead_secs))
            }
            UsagePolicy::Frequency { decay_mins, .. } => {
                Used::Times(usage.frequency(decay_mins, now))
            }
        }
    }
}

impl Keyspace {
    #[inline(always)]
    pub(super) fn note_modified(&mut self, key: Key) {
        if let UsagePolicy::Modification = self.usage {
            self.stamp(key);
        }
    }

    #[inline(never)]
    fn stamp(&mut self, key: Key) {
        let Some(position) = self.table().find(key) else { return };
        let mut record = self.databases[self.selected].keys.at_mut(position);
        let mut meta = record.view().meta();
        meta.usage = Usage::at(second(self.reading));
        record.set_meta(meta);
    }

    pub fn usage_reader(&self) -> UsageReader {
        UsageReader { policy: self.usage, now: self.reading, lead_secs: 1 }
    }
}
