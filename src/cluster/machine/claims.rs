//! Who owns a slot: of the masters that claim it, the one with the greatest config epoch.

use std::rc::Rc;

use tracing::{debug, info};

use super::{Action, Machine, Output};
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::cluster::id::NodeId;
use crate::cluster::member::{LinkId, Place};
use crate::cluster::packet::{Body, Header};
use crate::cluster::topology::MYSELF;

impl Machine {
    pub(super) fn take_claim(&mut self, sender: Place, header: &Header) {
        if header.master.is_none() && header.config_epoch >= self.topology[sender].config_epoch {
            self.grant(sender, header.config_epoch, &header.slots);
            self.break_tie_with(sender);
        }
    }

    pub(super) fn take_update(&mut self, owner: &NodeId, config_epoch: u64, slots: &Rc<SlotSet>) {
        let owner = self.topology.place_of(owner).filter(|&owner| owner != MYSELF);
        if let Some(owner) = owner.filter(|&it| self.topology[it].config_epoch < config_epoch) {
            self.note_master(owner);
            self.grant(owner, config_epoch, slots);
        }
    }

    /// Gives a master each of the slots on which nobody has a better claim.
    fn grant(&mut self, claimant: Place, epoch: u64, claimed: &Rc<SlotSet>) {
        if epoch > self.topology[claimant].config_epoch {
            self.topology[claimant].config_epoch = epoch;
            self.topology.current_epoch = self.topology.current_epoch.max(epoch);
            self.note_epoch_taken(epoch);
            self.changed_about(claimant);
        }
        if self.topology[claimant].slots.get() == Some(claimed) && self.disclaimed.is_empty() {
            return;
        }
        let shard_master = self.topology.shard_master();
        let (mut lost, mut held) = (Vec::new(), 0);
        for slot in claimed.iter() {
            let owner = self.topology.owner_place(slot);
            if owner != Some(claimant) {
                if !self.is_open_to(slot, claimant, epoch) {
                    continue;
                }
                lost.extend((owner == Some(shard_master)).then_some(slot));
                self.topology.assign(slot, Some(claimant));
                self.changed_about(claimant);
            }
            self.disclaimed.remove(slot);
            held += 1;
        }
        if held < self.topology[claimant].slot_count {
            let owned = self.topology.slots_of(&self.topology[claimant]);
            for slot in owned.iter().filter(|&slot| !claimed.contains(slot)) {
                self.disclaimed.insert(slot);
            }
        } else if held == claimed.len() {
            self.topology[claimant].slots = claimed.clone().into();
        }
        if !lost.is_empty() {
            self.follow_loss_of_slots(claimant, lost);
        }
    }

    fn changed_about(&mut self, master: Place) {
        match master == self.topology.shard_master() {
            true => self.changed(),
            false => self.changed_elsewhere(),
        }
    }

    fn is_open_to(&self, slot: Slot, claimant: Place, epoch: u64) -> bool {
        let owner = self.topology.owner(slot);
        let is_failover = owner.is_some_and(|owner| self.is_same_shard(owner.place, claimant));
        // Whoever moves the keys of a slot also says when it has gone to another shard.
        (is_failover || self.topology.importing_from(slot).is_none())
            && owner.is_none_or(|owner| {
                owner.config_epoch < epoch
                    || (owner.place != MYSELF && self.disclaimed.contains(slot))
            })
    }

    /// Follows the loss of slots of this node's shard.
    fn follow_loss_of_slots(&mut self, winner: Place, lost: Vec<Slot>) {
        self.changed();
        let is_emptied = !self.topology[self.topology.shard_master()].is_voter();
        let is_failover = self.is_same_shard(MYSELF, winner);
        if is_emptied && (is_failover || self.settings.allows_replica_migration) {
            let name = &self.topology[winner];
            info!("Configuration change detected. Reconfiguring myself as a replica of {name}");
            self.become_replica_of(winner);
        } else if self.topology.myself().is_master() || !is_failover {
            self.actions.push(Action::DeleteKeys(lost.into_iter().collect()));
        }
    }

    /// The member, if any, that has one of these slots with a greater epoch.
    pub(super) fn newer_owner(&self, slots: &SlotSet, epoch: u64) -> Option<Place> {
        let owners = slots.iter().filter_map(|slot| Some((slot, self.topology.owner(slot)?)));
        let mut newer = owners.filter(|(_, owner)| owner.config_epoch > epoch);
        let claimed =
            newer.find(|&(slot, owner)| owner.place == MYSELF || !self.disclaimed.contains(slot));
        claimed.map(|(_, owner)| owner.place)
    }

    pub(super) fn correct_stale_claim(&mut self, link: LinkId, sender: Place, header: &Header) {
        let master = &self.topology[self.topology[sender].master().unwrap_or(sender)];
        if master.slots.get() == Some(&header.slots) && master.config_epoch <= header.config_epoch {
            return;
        }
        let newer = self.newer_owner(&header.slots, header.config_epoch);
        let Some(owner) = newer.filter(|&it| it != sender).map(|it| &self.topology[it]) else {
            return;
        };
        debug!("Node {} has an old view of the slots of {owner}", self.topology[sender]);
        let mut slots = self.topology.slots_of(owner);
        if owner.place != MYSELF {
            self.disclaimed.iter().for_each(|slot| _ = slots.remove(slot));
        }
        let body = Body::Update {
            owner: owner.id,
            config_epoch: owner.config_epoch,
            slots: Rc::new(slots),
        };
        self.outputs.push(Output::Send(link, self.packet(body)));
    }

    /// Of two masters with one epoch, that with the lower id takes a new one.
    fn break_tie_with(&mut self, other: Place) {
        let (myself, other) = (self.topology.myself(), &self.topology[other]);
        if myself.is_master() && myself.config_epoch == other.config_epoch && myself.id < other.id {
            debug!("configEpoch collision with node {other}");
            self.take_new_epoch();
        }
    }

    /// Without asking anyone.
    pub(super) fn take_new_epoch(&mut self) {
        self.topology.current_epoch = self.topology.current_epoch.saturating_add(1);
        self.topology[MYSELF].config_epoch = self.topology.current_epoch;
        self.changed();
    }
}
