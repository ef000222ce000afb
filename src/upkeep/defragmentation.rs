//! Decides when keys are moved together, so that the pages between them can go back to the system.

use std::time::{Duration, Instant};

use crate::base::alloc;
use crate::config::Config;
use crate::keyspace::{Compaction, Keyspace};
use crate::monitoring::stats::Stats;

/// After this long, a step ends.
const STEP: Duration = Duration::from_micros(200);
const MEASURE_EVERY: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Defragmentation {
    pass: Option<Pass>,
    measured_at: Option<Instant>,
    /// The waste that the last pass could not remove. Only what comes on top of it is worth another.
    residual_bytes: usize,
}

struct Pass {
    place: Compaction,
    started_at: Instant,
    next_step_at: Instant,
}

impl Defragmentation {
    pub fn next_step_at(&self) -> Option<Instant> {
        self.pass.as_ref().map(|pass| pass.next_step_at)
    }

    /// For how long the present pass has been running.
    pub fn running_time(&self) -> Option<Duration> {
        self.pass.as_ref().map(|pass| pass.started_at.elapsed())
    }

    /// Begins a pass if enough memory is wasted.
    pub fn start_if_due(&mut self, config: &Config, now: Instant) {
        let is_fresh = self.measured_at.is_some_and(|at| now < at + MEASURE_EVERY);
        if is_fresh || self.pass.is_some() || !config.activedefrag {
            return;
        }
        self.measured_at = Some(now);
        let wasted_bytes = alloc::wasted_bytes();
        self.residual_bytes = self.residual_bytes.min(wasted_bytes);
        let share_bytes = alloc::used_bytes() / 100 * config.defrag_from_percent as usize;
        if wasted_bytes - self.residual_bytes >= config.defrag_from_bytes.max(share_bytes) {
            self.pass =
                Some(Pass { place: Compaction::default(), started_at: now, next_step_at: now });
        }
    }

    /// Takes a step of the pass. A snapshot ends the pass, and a later one starts over.
    pub fn step(&mut self, keyspace: &mut Keyspace, config: &Config, stats: &mut Stats) {
        let Some(mut pass) = self.pass.take() else { return };
        if config.activedefrag && !keyspace.has_snapshot() {
            let start = Instant::now();
            let (moved, has_ended) = keyspace.compact(&mut pass.place, start + STEP);
            stats.defragmented_keys += moved;
            if !has_ended {
                // Counted from when this step was due, so that a long turn costs the pass nothing.
                pass.next_step_at += start.elapsed() * 100 / config.defrag_most_cpu_percent;
                self.pass = Some(pass);
                return;
            }
            self.residual_bytes = alloc::wasted_bytes();
        }
        stats.defragmentation_time += pass.started_at.elapsed();
    }
}
