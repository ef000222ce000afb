//! Who is a master, and who replicates whom.

use tracing::info;

use super::{Action, Machine};
use crate::cluster::id::NodeId;
use crate::cluster::member::{Place, Role};
use crate::cluster::packet::Header;
use crate::cluster::topology::MYSELF;
use crate::config::HostAndPort;

impl Machine {
    pub(super) fn take_role(&mut self, sender: Place, header: &Header) {
        let Some(master) = header.master else { return self.note_master(sender) };
        let master = self.topology.place_of(&master).filter(|&master| master != sender);
        let member = &self.topology[sender];
        if member.role == Role::Replica(master) {
            return;
        }
        let successor = master.filter(|&it| member.is_voter() && self.is_same_shard(it, sender));
        if let Some(successor) = successor {
            // A packet from before a failover can come after one from after it, over the other link.
            if successor == MYSELF || header.config_epoch < member.config_epoch {
                return;
            }
            info!("A failover occurred in shard {}: {member} has been replaced", member.shard);
            self.note_master(successor);
            self.topology.pass_slots(sender, Some(successor));
            let epoch = &mut self.topology[successor].config_epoch;
            *epoch = header.config_epoch.max(*epoch);
        }
        self.topology.set_role(sender, Role::Replica(master));
        if let Some(master) = master {
            self.topology[sender].shard = self.topology[master].shard;
        }
        self.changed();
    }

    pub(super) fn note_master(&mut self, place: Place) {
        if let Role::Replica(old) = self.topology[place].role {
            self.topology[place].has_had_replicas = old.is_some();
            self.topology.set_role(place, Role::Master);
            self.changed();
        }
    }

    pub(super) fn is_same_shard(&self, one: Place, other: Place) -> bool {
        self.topology[one].shard == self.topology[other].shard
    }

    /// A master's replicas are in its shard.
    pub(super) fn set_shard(&mut self, master: Place, shard: NodeId) {
        if self.topology[master].shard != shard {
            let replicas = self.topology.replicas_of(&self.topology[master]).map(|it| it.place);
            for place in replicas.chain([master]).collect::<Vec<_>>() {
                self.topology[place].shard = shard;
            }
            self.changed();
        }
    }

    pub(super) fn become_replica_of(&mut self, master: Place) {
        if !self.is_same_shard(MYSELF, master) || self.topology.myself().is_master() {
            (self.in_sync_at, self.is_offset_foreign, self.topology[MYSELF].offset) =
                (None, true, 0);
        }
        self.data.master_heard_at = None;
        self.topology.transfers.clear();
        self.topology.set_role(MYSELF, Role::Replica(Some(master)));
        self.topology[MYSELF].shard = self.topology[master].shard;
        self.election = None;
        self.tell_replication();
        self.end_manual_failover();
        self.changed_myself();
    }

    pub(super) fn become_master(&mut self) {
        self.note_master(MYSELF);
        (self.followed, self.in_sync_at, self.election) = (None, None, None);
        (self.data.master_heard_at, self.is_offset_foreign) = (None, false);
        self.down_until = self.time.now;
        self.actions.push(Action::Promote);
        self.end_manual_failover();
        self.changed_myself();
    }

    /// Keeps up with a master that has moved, or has become a replica itself.
    pub(super) fn follow_master(&mut self) {
        let above = self.topology.my_master().and_then(|master| self.topology.master_of(master));
        match above.filter(|above| above.is_master() && above.place != MYSELF) {
            Some(above) => {
                info!("I'm a sub-replica! Reconfiguring myself as a replica of {above}");
                self.become_replica_of(above.place);
            }
            None => self.tell_replication(),
        }
    }

    /// Another node may have taken over the master's address, as when a container comes back without its volume.
    /// A sync with that one would replace this replica's data.
    pub(super) fn allow_sync_if_confirmed(&mut self) {
        let link = self.topology.my_master().and_then(|master| master.contact.outbound);
        let is_found = link.is_some_and(|link| self.links[&link].is_confirmed);
        if std::mem::replace(&mut self.has_found_master, is_found) != is_found {
            self.actions.push(Action::AllowSync(is_found));
        }
    }

    fn tell_replication(&mut self) {
        let Some(address) = self.topology.my_master().map(|master| &master.address) else { return };
        let port = address.port(self.settings.replicates_with_tls);
        let master = HostAndPort { host: address.host.to_string(), port };
        // While its address is unknown, the one from before is as good as any.
        let is_usable = !master.host.is_empty() || self.followed.is_none();
        if is_usable && self.followed.as_ref() != Some(&master) {
            self.followed = Some(master.clone());
            self.actions.push(Action::Follow(master));
        }
    }
}
