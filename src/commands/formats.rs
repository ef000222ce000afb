//! Keeps out of the data what its files or its replicas could not hold.

use super::prelude::*;
use crate::keyspace::Feature;
use crate::rdb::{Audience, Unfit};
use crate::replication::Need;

impl Ctx<'_> {
    /// Those who must be able to read all that is written: the files, and each replica.
    pub(super) fn audiences(&self) -> impl Iterator<Item = Audience> {
        let (config, replicas) = (&self.node.config, self.node.replication.replicas().iter());
        [Audience::of_files(config)]
            .into_iter()
            .chain(replicas.map(|it| it.announced.audience(config)))
    }

    /// For a command that can give the data a feature. A replayed command is never refused.
    pub fn admit_feature(&mut self, feature: Feature) -> Result<(), Error> {
        let unfit_of = |it: Audience| it.version_for(Some(feature)).err().filter(Unfit::is_guarded);
        if let Some(unfit) = self.audiences().find_map(unfit_of).filter(|_| !self.is_replayed()) {
            return Err(format!("ERR {unfit}").into());
        }
        self.note_need(Need::Feature(feature));
        Ok(())
    }

    /// Keeps this write from the replicas that cannot apply it: those that are away, and on a replica its own.
    pub(super) fn note_need(&mut self, need: Need) {
        if self.node.replication.history().backlog().is_some() {
            self.node.with_replicator(|replicator| replicator.note_need(need, self.db));
        }
    }
}
