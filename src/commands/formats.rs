//! Keeps out of the data what its files or its replicas could not hold.

use super::prelude::*;
use crate::keyspace::Feature;
use crate::rdb::Audience;

impl Ctx<'_> {
    /// Those who must be able to read all that is written: the files, and each replica.
    pub(super) fn audiences(&self) -> impl Iterator<Item = Audience> {
        let (config, replicas) = (&self.node.config, self.node.replication.replicas().iter());
        [Audience::of_files(config)]
            .into_iter()
            .chain(replicas.map(|it| it.announced.audience(config)))
    }

    /// For a command that can give the data a feature. A replayed command is never refused.
    pub fn admit_feature(&self, feature: Feature) -> Result<(), Error> {
        let mut unfits = self.audiences().filter_map(|it| it.version_for(Some(feature)).err());
        match unfits.find(|unfit| unfit.is_guarded() && !self.is_replayed()) {
            Some(unfit) => Err(format!("ERR {unfit}").into()),
            None => Ok(()),
        }
    }
}
