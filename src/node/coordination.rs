//! Keeps the subsystems in step: does what replication asks for, and follows pauses and observers.

use std::time::Instant;

use super::Node;
use crate::clients::pause::{Kind, Pause, Purpose};
use crate::keyspace::Keyspace;
use crate::monitoring::latency::Event;
use crate::monitoring::logging;
use crate::net::Conn;
use crate::replication::{Replicator, Request};
use crate::resp::Error;

const DEMOTED: Error = Error::new(
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
);

/// Replication.
impl Node {
    /// Lets replication work, and then does what it has asked for.
    #[inline(always)]
    pub fn replicate<R>(
        &mut self,
        keyspace: &mut Keyspace,
        work: impl FnOnce(&mut Replicator, &mut Keyspace) -> R,
    ) -> R {
        let mut replicator = self.replicator();
        let result = work(&mut replicator, keyspace);
        for request in replicator.into_requests() {
            self.grant(request, keyspace);
        }
        result
    }

    /// For work that needs no keyspace, and so has nothing to ask for.
    #[inline(always)]
    pub fn with_replicator<R>(&mut self, work: impl FnOnce(&mut Replicator) -> R) -> R {
        let mut replicator = self.replicator();
        let result = work(&mut replicator);
        debug_assert!(replicator.into_requests().is_empty());
        result
    }

    #[inline(always)]
    fn replicator(&mut self) -> Replicator<'_> {
        let Self { replication, persistence, clients, net, config, clock, .. } = self;
        Replicator::new(replication, persistence, clients, net, config, clock)
    }

    #[inline(never)]
    fn grant(&mut self, request: Request, keyspace: &mut Keyspace) {
        match request {
            Request::TakeUpRole => {
                self.choose_expiry(keyspace);
                self.adjust_oom_score();
                logging::configure(&self.config);
            }
            Request::DismissWaiters => {
                for id in self.clients.sessions().conns().collect::<Vec<_>>() {
                    if !self.clients.awaits_flush(id) && self.cancel_wait(id, Some(&DEMOTED)) {
                        self.net.update(id, Conn::close_after_reply);
                    }
                }
            }
            Request::EndWait(id, error) => _ = self.cancel_wait(id, error.as_ref()),
            Request::PauseForFailover => {
                self.pause(keyspace, Purpose::Failover, Pause { kind: Kind::Write, until: None });
            }
            Request::EndPauseForFailover => self.unpause(keyspace, Purpose::Failover),
            Request::StartDueSnapshot => self.start_due_snapshot(keyspace),
        }
    }
}

/// Pauses.
impl Node {
    pub fn pause(&mut self, keyspace: &mut Keyspace, purpose: Purpose, pause: Pause) {
        self.clients.pauses_mut().begin(purpose, pause);
        self.choose_expiry(keyspace);
    }

    pub fn unpause(&mut self, keyspace: &mut Keyspace, purpose: Purpose) {
        self.clients.end_pause(purpose);
        self.choose_expiry(keyspace);
        self.upkeep.schedule_eviction();
    }

    #[inline]
    pub fn end_due_pauses(&mut self, keyspace: &mut Keyspace, now: Instant) {
        while let Some((_, purpose)) =
            self.clients.pauses().next_end().filter(|&(until, _)| until <= now)
        {
            self.unpause(keyspace, purpose);
        }
    }

    /// Tells the keyspace whether it may remove what has expired.
    pub fn choose_expiry(&self, keyspace: &mut Keyspace) {
        keyspace.keep_expired(
            self.clients.pauses().kind().is_some()
                || self.replication.is_replica()
                || self.config.import_mode,
        );
    }
}

/// Observers.
impl Node {
    /// It must follow each change to the settings, the monitors or the tracking clients.
    pub fn choose_what_to_observe(&mut self) {
        self.observers.choose_thresholds(&self.config, self.clients.observes_commands());
    }

    #[inline]
    pub fn note_latency(&mut self, event: Event, duration_ns: u64) {
        self.observers.note_latency(event, duration_ns, &self.config, &self.clock);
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
}
