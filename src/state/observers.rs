//! Decides which commands anybody needs to hear of, and notes what has held up the loop.

use super::{Server, Session};
use crate::monitoring::latency::{Event, Sample};

impl Server {
    /// It must follow each change to the settings, the monitors or the tracking clients.
    pub fn choose_what_to_observe(&mut self) {
        self.observes_from_ns = match self.monitors.is_empty() && !self.tracking.is_used() {
            true => self.slow_from_ns().min(self.spike_from_ns()),
            false => 0,
        };
    }

    /// The least that a command in the slow log has taken.
    pub fn slow_from_ns(&self) -> u64 {
        u64::try_from(self.config.slowlog_from_us).map_or(u64::MAX, |us| us.saturating_mul(1000))
    }

    #[inline]
    fn spike_from_ns(&self) -> u64 {
        match self.config.latency_monitor_threshold_ms {
            0 => u64::MAX,
            ms => (ms as u64).saturating_mul(1_000_000),
        }
    }

    #[inline]
    pub fn note_latency(&mut self, event: Event, duration_ns: u64) {
        if duration_ns >= self.spike_from_ns() {
            let (at_secs, duration_ms) = (self.clock.now().secs(), duration_ns / 1_000_000);
            self.spikes.add(event, Sample { at_secs, duration_ms });
        }
    }

    /// Does a job of the loop under the latency monitor's eye. Returns also the nanoseconds that it took.
    #[inline]
    pub fn timed<R>(&mut self, event: Event, job: impl FnOnce(&mut Self) -> R) -> (R, u64) {
        let start = self.clock.read();
        let result = job(self);
        let duration_ns = self.clock.read().ns_since(start);
        self.note_latency(event, duration_ns);
        (result, duration_ns)
    }

    pub fn set_monitoring(&mut self, session: &mut Session, is_on: bool) {
        session.is_monitor = is_on;
        match is_on {
            true => self.monitors.insert(session.conn),
            false => self.monitors.remove(&session.conn),
        };
        self.choose_what_to_observe();
    }

    /// Ends what `MONITOR` and `CLIENT TRACKING` have begun.
    pub fn stop_observing(&mut self, session: &mut Session) {
        self.set_monitoring(session, false);
        self.stop_tracking(session);
    }
}
