//! The slow log and the latency monitor, and which commands anybody needs to hear of.

use super::latency::{Event, Sample, Spikes};
use super::slow_log::SlowLog;
use crate::base::accessors::accessors;
use crate::base::clock::Clock;
use crate::config::Config;

#[derive(Default)]
pub struct Observers {
    slow_log: SlowLog,
    spikes: Spikes,
    /// A command that has taken less concerns neither a client, the slow log nor the latency monitor.
    threshold_ns: u64,
}

impl Observers {
    accessors! {
        slow_log, slow_log_mut: SlowLog;
        spikes, spikes_mut: Spikes;
    }

    #[inline]
    pub fn care_about(&self, duration_ns: u64) -> bool {
        duration_ns >= self.threshold_ns
    }

    /// It must follow each change to the settings, or to whether `clients_observe` every command.
    pub fn choose_threshold(&mut self, config: &Config, clients_observe: bool) {
        self.threshold_ns =
            if clients_observe { 0 } else { Self::slow_from_ns(config).min(spike_from_ns(config)) };
    }

    /// The least that a command in the slow log has taken.
    pub fn slow_from_ns(config: &Config) -> u64 {
        u64::try_from(config.slowlog_from_us).map_or(u64::MAX, |us| us.saturating_mul(1000))
    }

    #[inline]
    pub fn note_latency(&mut self, event: Event, duration_ns: u64, config: &Config, clock: &Clock) {
        if duration_ns >= spike_from_ns(config) {
            let (at_secs, duration_ms) = (clock.now().secs(), duration_ns / 1_000_000);
            self.spikes.add(event, Sample { at_secs, duration_ms });
        }
    }
}

#[inline]
fn spike_from_ns(config: &Config) -> u64 {
    match config.latency_monitor_threshold_ms {
        0 => u64::MAX,
        ms => (ms as u64).saturating_mul(1_000_000),
    }
}
