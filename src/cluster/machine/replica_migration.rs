//! Replica migration: a master that has lost all its replicas gets one from the master that has the most.

use std::time::Duration;

use tracing::info;

use super::Machine;
use crate::cluster::member::{Member, Place};
use crate::cluster::topology::MYSELF;

/// After a failover, the other replicas need a moment to find their new master.
const ORPHANED_FOR: Duration = Duration::from_secs(5);

impl Machine {
    pub(super) fn tend_replica_migration(&mut self) {
        let Some(own_master) = self.topology.myself().master() else { return };
        let mut counts = vec![0; self.topology.other_places().end.into()];
        for master in
            self.topology.members().filter(|it| !it.is_failed()).filter_map(Member::master)
        {
            counts[usize::from(master.0)] += 1;
        }
        let own_count = counts[usize::from(own_master.0)];
        let is_spare = self.settings.allows_replica_migration
            && self.topology.is_ok()
            && own_count > self.settings.migration_barrier
            && counts.iter().all(|&count| count <= own_count);
        let orphan = self.find_orphan(&counts).filter(|_| is_spare);
        // All replicas come to the same choice, so only one moves.
        let rivals = self.topology.members().filter(|it| {
            !it.is_failed() && it.master().is_some_and(|it| counts[usize::from(it.0)] == own_count)
        });
        if let Some(orphan) = orphan
            && rivals.min_by_key(|it| it.id).is_some_and(|first| first.place == MYSELF)
        {
            info!("Migrating to orphaned master {}", self.topology[orphan]);
            self.become_replica_of(orphan);
        }
    }

    /// Takes the number of working replicas at each place.
    fn find_orphan(&mut self, counts: &[usize]) -> Option<Place> {
        let (now, mut found) = (self.time.now, None);
        for place in self.topology.other_places().map(Place) {
            let Some(member) = self.topology.get(place) else { continue };
            let is_orphan = counts[usize::from(place.0)] == 0
                && member.has_had_replicas
                && member.is_voter()
                && !member.is_failed();
            let since = is_orphan.then(|| member.orphaned_at.unwrap_or(now));
            self.topology[place].orphaned_at = since;
            if since.is_some_and(|since| now - since > ORPHANED_FOR) {
                found = Some(place);
            }
        }
        found
    }
}
