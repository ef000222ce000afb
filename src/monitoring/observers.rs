//! The command logs, the latency monitor and the survey of hot keys, and which commands any of them must hear of.

use super::command_log::{CommandLog, Excess};
use super::compatibility::Compatibility;
use super::hot_keys::{Plan, Survey};
use super::latency::{Event, Sample, Spikes};
use crate::base::accessors::accessors;
use crate::base::clock::{Clock, UnixMs};
use crate::config::Config;

#[derive(Default)]
pub struct Observers {
    /// By [`Excess`].
    logs: [CommandLog; 3],
    spikes: Spikes,
    hot_keys: Option<Survey>,
    /// `None` unless it is sampled.
    compatibility: Option<Compatibility>,
    /// A command that is quicker and smaller than these concerns no observer.
    threshold_ns: u64,
    threshold_bytes: u64,
}

impl Observers {
    accessors! {
        spikes, spikes_mut: Spikes;
        hot_keys: Option<Survey>;
        compatibility: Option<Compatibility>;
    }

    pub fn log(&self, excess: Excess) -> &CommandLog {
        &self.logs[excess as usize]
    }

    pub fn log_mut(&mut self, excess: Excess) -> &mut CommandLog {
        &mut self.logs[excess as usize]
    }

    /// Forgets the last survey of hot keys, and with a plan starts another.
    pub fn replace_survey(&mut self, plan: Option<Plan>, now: UnixMs) {
        self.hot_keys = plan.map(|plan| Survey::start(plan, now));
    }

    pub fn running_survey(&mut self) -> Option<&mut Survey> {
        self.hot_keys.as_mut().filter(|survey| survey.is_running())
    }

    /// Returns whether one has just ended.
    pub fn end_overdue_survey(&mut self) -> bool {
        self.hot_keys.as_mut().filter(|survey| survey.is_overdue()).map(Survey::stop).is_some()
    }

    #[inline]
    pub fn care_about(&self, duration_ns: u64, bytes: usize) -> bool {
        (duration_ns >= self.threshold_ns) | (bytes as u64 >= self.threshold_bytes)
    }

    /// It must follow each change to the settings, to the survey, or to whether `clients_observe` every command.
    pub fn choose_thresholds(&mut self, config: &Config, clients_observe: bool) {
        let slow_from_ns = Excess::Slow.threshold(config).saturating_mul(1000);
        let is_sampled = config.cluster_compatibility_sample_percent > 0 && !config.cluster_enabled;
        self.compatibility = is_sampled.then(|| self.compatibility.take().unwrap_or_default());
        let sees_all = clients_observe
            || is_sampled
            || config.charges_slots()
            || self.running_survey().is_some();
        self.threshold_ns = match sees_all {
            true => 0,
            false => slow_from_ns.min(spike_from_ns(config)),
        };
        self.threshold_bytes =
            Excess::LargeRequest.threshold(config).min(Excess::LargeReply.threshold(config));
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
