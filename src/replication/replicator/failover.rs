//! `FAILOVER`: a master pauses its writers, waits until a replica has all, and changes places with it.

use tracing::info;

use super::{Replicator, Request};
use crate::base::clock::Reading;
use crate::config::HostAndPort;
use crate::keyspace::Keyspace;
use crate::replication::Failover;

impl Replicator<'_> {
    /// Without a target, the first replica to have all takes over. A forced one does at `until`, whatever it has.
    pub fn begin_failover(
        &mut self,
        target: Option<HostAndPort>,
        until: Option<Reading>,
        is_forced: bool,
    ) {
        info!("FAILOVER requested to {}.", describe(target.as_ref()));
        self.replication.failover = Some(Failover::Waiting { target, until, is_forced });
        self.replication.wants_acknowledgements = false;
        self.requests.push(Request::PauseForFailover);
    }

    pub fn abort_failover(&mut self, keyspace: &mut Keyspace, cause: &str) {
        match self.replication.failover.take() {
            None => return,
            Some(Failover::Waiting { .. }) => {}
            Some(Failover::HandingOver) => self.promote(keyspace),
        }
        info!("FAILOVER aborted: {cause}");
        self.requests.push(Request::EndPauseForFailover);
    }

    pub(super) fn advance_failover(&mut self, keyspace: &mut Keyspace) {
        let Some(Failover::Waiting { target, until, is_forced }) = &self.replication.failover
        else {
            return;
        };
        if self.replication.have_candidates_diverged(target.as_ref()) {
            return self.abort_failover(keyspace, "Replica has diverged");
        }
        let offset = self.replication.history.offset();
        let caught_up = self.replication.replicas.iter().filter(|replica| {
            replica.is_online()
                && !replica.has_diverged
                && replica.confirmed_offset() == Some(offset)
        });
        let mut candidates = caught_up.map(|replica| replica.listens_at());
        let is_late = until.is_some_and(|until| until <= self.clock.last_reading());
        let successor = match (
            candidates.find(|address| target.as_ref().is_none_or(|target| target == address)),
            target,
        ) {
            (Some(successor), _) => {
                info!("Failover target {} is synced, failing over.", describe(Some(&successor)));
                successor
            }
            (None, Some(target)) if is_late && *is_forced => {
                info!("FAILOVER to {} time out exceeded, failing over.", describe(Some(target)));
                target.clone()
            }
            (None, _) if is_late => {
                return self.abort_failover(keyspace, "Replica never caught up before timeout");
            }
            (None, _) => return,
        };
        self.replication.failover = Some(Failover::HandingOver);
        self.follow(keyspace, successor);
    }
}

fn describe(target: Option<&HostAndPort>) -> String {
    target
        .map_or_else(|| "any replica".into(), |HostAndPort { host, port }| format!("{host}:{port}"))
}
