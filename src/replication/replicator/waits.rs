//! `WAIT` and `WAITAOF`: clients that wait until their writes have reached replicas or disks.

use super::{Replicator, Request};
use crate::base::ids::ConnId;
use crate::replication::Quorum;
use crate::resp::{Error, Reply};

const NO_AOF: Error =
    Error::new("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.");

impl Replicator<'_> {
    /// An error if it never can be.
    pub fn is_met(&self, quorum: Quorum) -> Result<bool, Error> {
        let needs_aof = quorum.own_aof == Some(true);
        if needs_aof && !self.config.appendonly {
            return Err(NO_AOF);
        }
        Ok(self.replication.count(quorum) >= quorum.replicas
            && (!needs_aof || self.has_synced(quorum)))
    }

    /// The reply that tells who has the writes by now.
    pub fn tally(&self, quorum: Quorum) -> impl FnOnce(&mut Reply) + use<> {
        let (own, replicas) =
            (quorum.own_aof.map(|_| self.has_synced(quorum)), self.replication.count(quorum));
        move |reply| {
            if let Some(own) = own {
                reply.array(2);
                reply.flag(own);
            }
            reply.int(replicas);
        }
    }

    /// Returns the reply for a client in `WAIT` or `WAITAOF`, which waits no longer.
    pub fn end_wait(&mut self, id: ConnId) -> Option<impl FnOnce(&mut Reply) + use<>> {
        self.replication.waits.remove(&id).map(|quorum| self.tally(quorum))
    }

    fn has_synced(&self, quorum: Quorum) -> bool {
        self.persistence.aof().durable().is_some_and(|durable| durable.turn >= quorum.writes.turn)
    }

    pub(super) fn release_waits(&mut self) {
        let waits = self.replication.waits.iter().map(|(&id, &quorum)| (id, self.is_met(quorum)));
        for (id, outcome) in
            waits.filter(|(_, outcome)| !matches!(outcome, Ok(false))).collect::<Vec<_>>()
        {
            self.requests.push(Request::EndWait(id, outcome.err()));
        }
    }
}
