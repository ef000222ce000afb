//! The latency monitor, which remembers the times that something held up the loop, and histograms.

mod histogram;
pub mod report;

use std::collections::{BTreeMap, VecDeque};

pub use self::histogram::Histogram;

const MAX_SAMPLES: usize = 160;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    Command,
    FastCommand,
    ExpireCycle,
    EvictionCycle,
    AofWrite,
    AofFsyncAlways,
    SnapshotStep,
    DefragStep,
}

impl Event {
    pub fn name(self) -> &'static str {
        match self {
            Self::Command => "command",
            Self::FastCommand => "fast-command",
            Self::ExpireCycle => "expire-cycle",
            Self::EvictionCycle => "eviction-cycle",
            Self::AofWrite => "aof-write",
            Self::AofFsyncAlways => "aof-fsync-always",
            Self::SnapshotStep => "snapshot-step",
            Self::DefragStep => "active-defrag-cycle",
        }
    }
}

/// The longest that an event took within one second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sample {
    pub at_secs: i64,
    pub duration_ms: u64,
}

#[derive(Default)]
pub struct History {
    /// The oldest first. There is at least one.
    pub samples: VecDeque<Sample>,
    /// Also of the samples that have been dropped.
    pub max_ms: u64,
}

#[derive(Default)]
pub struct Spikes(BTreeMap<Event, History>);

impl Spikes {
    pub fn add(&mut self, event: Event, sample: Sample) {
        let History { samples, max_ms } = self.0.entry(event).or_default();
        *max_ms = sample.duration_ms.max(*max_ms);
        match samples.back_mut().filter(|last| last.at_secs == sample.at_secs) {
            Some(last) => last.duration_ms = last.duration_ms.max(sample.duration_ms),
            None => samples.push_back(sample),
        }
        samples.drain(..samples.len().saturating_sub(MAX_SAMPLES));
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Event, &History)> {
        self.0.iter().map(|(&event, history)| (event, history))
    }

    pub fn find(&self, name: &[u8]) -> Option<(Event, &History)> {
        self.iter().find(|(event, _)| event.name().as_bytes() == name)
    }

    /// Returns how many events there were to forget.
    pub fn forget(&mut self, is_meant: impl Fn(Event) -> bool) -> usize {
        self.0.extract_if(.., |&event, _| is_meant(event)).count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_history_keeps_the_worst_of_each_of_its_latest_seconds() {
        let mut spikes = Spikes::default();
        for at_secs in 0..200 {
            for duration_ms in [1, 1000 - at_secs as u64, 2] {
                spikes.add(Event::Command, Sample { at_secs, duration_ms });
            }
        }
        let (_, history) = spikes.find(b"command").unwrap();
        assert_eq!((history.samples.len(), history.max_ms), (MAX_SAMPLES, 1000));
        assert_eq!(history.samples[0], Sample { at_secs: 40, duration_ms: 960 });
    }
}
