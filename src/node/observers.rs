//! Keeps the observers' thresholds current, and reports durations to the latency monitor.

use super::Node;
use crate::monitoring::latency::Event;

impl Node {
    /// It must follow each change to the settings, the monitors or the tracking clients.
    pub fn choose_what_to_observe(&mut self) {
        self.observers.choose_thresholds(&self.config, self.clients.observes_commands());
    }

    #[inline]
    pub fn note_latency(&mut self, event: Event, duration_ns: u64) {
        self.observers.note_latency(event, duration_ns, &self.config, &self.clock);
    }

    /// Runs a job of the loop, and reports its duration. Returns that too, in nanoseconds.
    #[inline]
    pub fn timed<R>(&mut self, event: Event, job: impl FnOnce(&mut Self) -> R) -> (R, u64) {
        let start = self.clock.read();
        let result = job(self);
        let duration_ns = self.clock.read().ns_since(start);
        self.note_latency(event, duration_ns);
        (result, duration_ns)
    }
}
