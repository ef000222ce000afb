//! What an operator's commands change. The refusals are Redis's texts.

use std::net::IpAddr;

use bytes::Bytes;
use tracing::{info, warn};

use super::{Action, Machine};
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::cluster::id::NodeId;
use crate::cluster::member::{Address, Place};
use crate::cluster::packet::Body;
use crate::cluster::topology::{MYSELF, Transfer};

/// An error's text, without its code.
pub type Refusal = String;

/// What `CLUSTER SETSLOT` asks for, with the id of a node as it was given.
#[derive(Clone, Copy)]
pub enum SlotChange<'a> {
    MigrateTo(&'a [u8]),
    ImportFrom(&'a [u8]),
    Stabilize,
    Assign(&'a [u8]),
}

/// Nodes.
impl Machine {
    pub fn meet(&mut self, ip: IpAddr, port: u16, bus_port: u16) {
        let address =
            Address::new(ip.to_string().into(), [port, 0], bus_port, self.settings.is_tls);
        self.begin_handshake(address, true);
    }

    pub fn forget(&mut self, id: &[u8]) -> Result<(), Refusal> {
        if NodeId::parse(id).is_some_and(|id| self.banned.contains_key(&id))
            && self.topology.find(id).is_none()
        {
            return Ok(());
        }
        match self.named(id, "Unknown node")? {
            MYSELF => Err("I tried hard but I can't forget myself...".into()),
            place if place == self.topology.shard_master() => Err("Can't forget my master!".into()),
            place => {
                self.ban(place, self.settings.ban_time);
                Ok(())
            }
        }
    }

    pub fn replicate(&mut self, id: &[u8]) -> Result<(), Refusal> {
        let (master, myself) = (self.named(id, "Unknown node")?, self.topology.myself());
        if master == MYSELF {
            return Err("Can't replicate myself".into());
        } else if self.topology[master].handshake.is_some() {
            return Err(format!("Unknown node {}", self.topology[master].id));
        } else if !self.topology[master].is_master() {
            return Err("I can only replicate a master, not a replica.".into());
        } else if myself.is_master() && (myself.is_voter() || self.data.has_keys) {
            return Err("To set a master the node must be empty and without assigned slots.".into());
        }
        self.become_replica_of(master);
        Ok(())
    }

    /// Makes a replica an empty master in a shard of its own.
    pub fn stop_replicating(&mut self) {
        if !self.topology.myself().is_master() {
            self.become_master();
            self.actions.push(Action::DeleteAllKeys);
            let shard = NodeId::random(&mut self.rng);
            self.topology[MYSELF].has_had_replicas = false;
            self.set_shard(MYSELF, shard);
        }
    }

    pub fn reset(&mut self, is_hard: bool) -> Result<(), Refusal> {
        if self.topology.myself().is_master() && self.data.has_keys {
            return Err("CLUSTER RESET can't be called with master nodes containing keys".into());
        }
        self.stop_replicating();
        self.end_manual_failover();
        self.topology.pass_slots(MYSELF, None);
        let others: Vec<_> = self.topology.members().skip(1).map(|member| member.place).collect();
        others.into_iter().for_each(|place| self.remove_member(place));
        self.banned.clear();
        self.topology[MYSELF].shard = NodeId::random(&mut self.rng);
        if is_hard {
            (self.topology.current_epoch, self.topology.last_vote_epoch) = (0, 0);
            self.topology[MYSELF].config_epoch = 0;
            self.topology.rename(MYSELF, NodeId::random(&mut self.rng));
            info!("Node hard reset, now I'm {}", self.topology.myself().id);
        }
        self.restart_search();
        self.changed();
        Ok(())
    }

    pub fn count_failure_reports(&mut self, id: &[u8]) -> Result<usize, Refusal> {
        let place = self.named(id, "Unknown node")?;
        self.drop_stale_reports(place);
        Ok(self.topology[place].reports.len())
    }

    /// A shard channel's message goes only to the nodes that serve its slot.
    pub fn publish(&mut self, is_sharded: bool, channel: &[u8], message: &[u8]) {
        if self.topology.member_count() > 1 {
            let master = self.topology.shard_master();
            let [channel, message] = [channel, message].map(Bytes::copy_from_slice);
            self.broadcast(Body::Publish { is_sharded, channel, message }, |member| {
                !is_sharded || member.master().unwrap_or(member.place) == master
            });
        }
    }

    fn named(&self, id: &[u8], refusal: &str) -> Result<Place, Refusal> {
        let found = self.topology.find(id).map(|member| member.place);
        found.ok_or_else(|| format!("{refusal} {}", String::from_utf8_lossy(id)))
    }
}

/// Epochs.
impl Machine {
    pub fn set_config_epoch(&mut self, epoch: u64) -> Result<(), Refusal> {
        if self.topology.member_count() > 1 {
            return Err("The user can assign a config epoch only when the node does not know any other node.".into());
        } else if self.topology.myself().config_epoch != 0 {
            return Err("Node config epoch is already non-zero".into());
        }
        self.topology[MYSELF].config_epoch = epoch;
        self.topology.current_epoch = self.topology.current_epoch.max(epoch);
        self.changed();
        Ok(())
    }

    /// Makes this node's epoch the greatest, unless it is. Returns whether it has changed.
    pub fn bump_epoch(&mut self) -> bool {
        let own = self.topology.myself().config_epoch;
        let is_needed = own == 0
            || own < self.topology.current_epoch
            || !self.others(|it| it.is_master() && it.config_epoch >= own).is_empty();
        if is_needed {
            self.take_new_epoch();
            self.changed_myself();
            info!("New configEpoch set to {}", self.topology.current_epoch);
        }
        is_needed
    }
}

/// Slots.
impl Machine {
    /// Takes slots that nobody has.
    pub fn add_slots(&mut self, slots: &SlotSet) -> Result<(), Refusal> {
        if !self.topology.myself().is_master() {
            return Err("Please use ADDSLOTS only with masters.".into());
        }
        for slot in slots.iter() {
            self.topology.transfers.remove(&slot);
            self.assign(slot, Some(MYSELF));
        }
        self.changed_myself();
        Ok(())
    }

    pub fn delete_slots(&mut self, slots: &SlotSet) {
        slots.iter().for_each(|slot| self.assign(slot, None));
    }

    /// Takes slots from their owners, with an epoch that beats theirs. This node must be a master.
    pub fn take_over(&mut self, slots: &SlotSet) {
        if self.add_slots(slots).is_ok() {
            // Even if its epoch is the greatest: only a new one corrects a replica that has missed this claim.
            self.take_new_epoch();
        }
    }

    pub fn set_slot(
        &mut self,
        slot: Slot,
        change: SlotChange,
        has_keys: bool,
    ) -> Result<(), Refusal> {
        let is_mine = self.topology.is_mine(slot);
        let master = |id, refusal| match self.named(id, refusal)? {
            place
                if self.topology[place].is_master() && self.topology[place].handshake.is_none() =>
            {
                Ok(place)
            }
            _ => Err(Refusal::from("Target node is not a master")),
        };
        let transfer = match change {
            SlotChange::MigrateTo(_) if !is_mine => {
                return Err(format!("I'm not the owner of hash slot {slot}"));
            }
            SlotChange::ImportFrom(_) if is_mine => {
                return Err(format!("I'm already the owner of hash slot {slot}"));
            }
            SlotChange::MigrateTo(id) => Some(Transfer::To(master(id, "I don't know about node")?)),
            SlotChange::ImportFrom(id) => {
                Some(Transfer::From(master(id, "I don't know about node")?))
            }
            SlotChange::Stabilize => None,
            SlotChange::Assign(id) => {
                return self.hand_over(slot, master(id, "Unknown node")?, has_keys);
            }
        };
        self.topology.transfers.remove(&slot);
        self.topology.transfers.extend(transfer.map(|transfer| (slot, transfer)));
        self.changed();
        Ok(())
    }

    fn hand_over(&mut self, slot: Slot, owner: Place, has_keys: bool) -> Result<(), Refusal> {
        let is_given_away = self.topology.is_mine(slot) && owner != MYSELF;
        if is_given_away && has_keys {
            return Err(format!(
                "Can't assign hashslot {slot} to a different node while I still hold keys for this hash slot."
            ));
        }
        let is_open = self.topology.transfers.contains_key(&slot);
        if !is_open && self.topology.owner_place(slot) == Some(owner) {
            self.disclaimed.remove(slot);
            return Ok(());
        }
        let is_imported = self.topology.importing_from(slot).is_some();
        if owner == MYSELF || !is_imported {
            self.topology.transfers.remove(&slot);
        }
        self.assign(slot, Some(owner));
        if owner == MYSELF {
            if is_imported {
                self.bump_epoch();
            }
            self.changed_myself();
        } else if is_given_away
            && !self.topology.myself().is_voter()
            && self.settings.allows_replica_migration
        {
            info!(
                "Lost my last slot. Reconfiguring myself as a replica of {}",
                self.topology[owner]
            );
            self.become_replica_of(owner);
        }
        Ok(())
    }

    /// For slots whose keys are to stay whoever owns them, such as those that have keys after the load at start.
    pub fn account_for_keys(&mut self, slots: &SlotSet) {
        if !self.topology.myself().is_master() {
            return;
        }
        let (mut claimed, mut foreign) = (0, 0);
        for slot in slots.iter() {
            match self.topology.owner_place(slot) {
                Some(MYSELF) => {}
                _ if self.topology.importing_from(slot).is_some() => {}
                None => {
                    self.assign(slot, Some(MYSELF));
                    claimed += 1;
                }
                Some(owner) => {
                    self.topology.transfers.insert(slot, Transfer::From(owner));
                    self.changed();
                    foreign += 1;
                }
            }
        }
        if claimed > 0 {
            info!("I have keys for {claimed} unassigned slots. Taking responsibility for them.");
        }
        if foreign > 0 {
            warn!(
                "I have keys for {foreign} slots of other nodes. Setting them to importing state."
            );
        }
    }

    fn assign(&mut self, slot: Slot, owner: Option<Place>) {
        self.topology.assign(slot, owner);
        self.disclaimed.remove(slot);
        self.changed();
    }
}
