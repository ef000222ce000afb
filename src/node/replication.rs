//! Lends replication what it works with, and does what it asks for.

use super::Node;
use crate::clients::pause::Purpose;
use crate::keyspace::Keyspace;
use crate::monitoring::logging;
use crate::net::Conn;
use crate::replication::{Replicator, Request};
use crate::resp::Error;

const DEMOTED: Error = Error::new(
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
);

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
            Request::PauseForFailover => self.pause_writes(keyspace, Purpose::Failover),
            Request::EndPauseForFailover => self.unpause(keyspace, Purpose::Failover),
            Request::StartDueSnapshot => self.start_due_snapshot(keyspace),
        }
    }
}
