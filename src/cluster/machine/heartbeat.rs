//! Pings and their answers: what this node says of itself, and what it makes of another's word on itself.

use std::net::IpAddr;
use std::rc::Rc;

use tracing::{debug, info};

use super::{Direction, Machine, Output};
use crate::cluster::id::NodeId;
use crate::cluster::member::{Address, Dialect, Handshake, Health, LinkId, Member, Place};
use crate::cluster::packet::{Beat, Body, Gossip, Header, NodeFlags, Packet};
use crate::cluster::topology::MYSELF;

pub(super) fn flags_of(member: &Member) -> NodeFlags {
    let mut flags = if member.is_master() { NodeFlags::MASTER } else { NodeFlags::REPLICA };
    match member.health {
        Health::Fine => {}
        Health::Suspected => flags.insert(NodeFlags::SUSPECTED),
        Health::Failed(_) => flags.insert(NodeFlags::FAILED),
    }
    flags.set(NodeFlags::NO_FAILOVER, member.declines_failover);
    flags.set(NodeFlags::NO_ADDRESS, member.address.host.is_empty() && member.place != MYSELF);
    flags
}

/// Sending.
impl Machine {
    pub(super) fn packet(&self, body: Body) -> Rc<Packet> {
        let myself = self.topology.myself();
        let header = Header {
            sender: myself.id,
            address: self.settings.address.clone(),
            flags: flags_of(myself) | NodeFlags::MYSELF,
            master: self.topology.my_master().map(|master| master.id),
            current_epoch: self.topology.current_epoch,
            config_epoch: self.topology.epoch_of(myself),
            offset: self.data.offset,
            slots: self.topology.shard_slots(),
            is_ok: self.topology.is_ok(),
            is_paused: self.is_yielding(),
            is_forced: matches!(body, Body::VoteRequest) && self.may_force_election(),
            dialect: Dialect::Spindle,
            plan: self.open_plan(),
        };
        Rc::new(Packet { header, body })
    }

    pub(super) fn send_heartbeat(
        &mut self,
        link: LinkId,
        beat: Beat,
        to: Option<Place>,
        dialect: Dialect,
    ) {
        let gossip =
            Gossip { entries: self.gossip_entries(to), extensions: self.extensions(to, dialect) };
        self.outputs.push(Output::Send(link, self.packet(Body::Heartbeat(beat, gossip))));
    }

    /// Asks a node who it is.
    pub(super) fn send_probe(&mut self, link: LinkId) {
        let gossip = Gossip { entries: Vec::new(), extensions: None };
        let mut packet = self.packet(Body::Heartbeat(Beat::Ping, gossip));
        // It poses as a stranger, or a member would close this node's link and take this one for it.
        if self.topology.member_count() > 1 {
            let header = &mut Rc::make_mut(&mut packet).header;
            (header.sender, header.slots) = (NodeId::random(&mut self.rng), Rc::default());
        }
        self.outputs.push(Output::Send(link, packet));
    }

    pub(super) fn ping(&mut self, place: Place) {
        let Some(link) = self.open_link_to(place) else { return };
        let (now, timeout) = (self.time.now, self.handshake_timeout());
        let Member { contact, handshake, .. } = &mut self.topology[place];
        contact.pinged_at.get_or_insert(now);
        // Its own handshake may have timed out, and only another MEET makes it try again.
        let meets = handshake.is_some_and(|it| it.meets)
            || contact.met_at.is_some_and(|at| now - at > timeout);
        if meets {
            contact.met_at = Some(now);
        }
        let beat = if meets { Beat::Meet } else { Beat::Ping };
        let dialect = contact.dialect;
        self.send_heartbeat(link, beat, Some(place), dialect);
    }

    /// Sends a heartbeat that asks for no answer.
    pub(super) fn announce_to(&mut self, is_meant: impl Fn(&Member) -> bool) {
        for place in self.others(is_meant) {
            if let Some(link) = self.open_link_to(place) {
                let dialect = self.topology[place].contact.dialect;
                self.send_heartbeat(link, Beat::Pong, Some(place), dialect);
            }
        }
    }
}

/// Receiving.
impl Machine {
    /// What any packet tells of its sender.
    pub(super) fn take_header(&mut self, sender: Place, header: &Header) {
        let member = &mut self.topology[sender];
        (member.offset, member.contact.heard_at) = (header.offset, self.time.now);
        member.declines_failover = header.flags.contains(NodeFlags::NO_FAILOVER);
        if header.current_epoch > self.topology.current_epoch {
            self.topology.current_epoch = header.current_epoch;
            self.changed_elsewhere();
        }
        if header.is_paused {
            self.note_paused(sender, header.offset);
        }
    }

    pub(super) fn take_heartbeat(
        &mut self,
        link: LinkId,
        sender: Option<Place>,
        beat: Beat,
        header: &Header,
        gossip: &Gossip,
    ) {
        let Some((direction, Some([remote, local]))) =
            self.links.get(&link).map(|it| (it.direction, it.ends))
        else {
            return;
        };
        match (beat, sender) {
            (Beat::Pong, Some(sender)) if direction == Direction::Outbound => {
                self.take_pong(sender)
            }
            (Beat::Meet, None) => self.begin_handshake(address_of(header, remote), false),
            (Beat::Ping | Beat::Meet, Some(sender)) if direction == Direction::Inbound => {
                self.move_member(sender, address_of(header, remote));
            }
            _ => {}
        }
        // A peer that has yet to form the cluster does not know its part in it.
        if let Some(sender) = sender.filter(|_| header.plan.is_none()) {
            self.topology[sender].contact.dialect = header.dialect;
            self.take_role(sender, header);
            self.take_claim(sender, header);
            self.take_gossip(sender, gossip);
        }
        if beat != Beat::Pong {
            // A node that is all of its cluster has only its own name to go by.
            let is_alone =
                header.sender == self.topology.myself().id && self.topology.member_count() == 1;
            self.learn_own_host(local, beat == Beat::Meet || is_alone, sender.is_some());
            self.send_heartbeat(link, Beat::Pong, sender, header.dialect);
        }
        if let Some(sender) = sender {
            self.correct_stale_claim(link, sender, header);
        }
    }

    fn take_pong(&mut self, sender: Place) {
        let contact = &mut self.topology[sender].contact;
        (contact.pinged_at, contact.ponged_at) = (None, Some(self.time.now));
        self.clear_failure(sender);
    }

    /// A node knows its address only from where others reach it. That may have changed over a restart.
    fn learn_own_host(&mut self, local: IpAddr, is_sought: bool, is_member: bool) {
        let own = &mut self.topology[MYSELF].address.host;
        let is_open = own.is_empty() || is_sought || (is_member && !self.knows_own_host);
        if !is_open || !self.settings.address.host.is_empty() {
            return;
        }
        self.knows_own_host = is_member;
        let host = local.to_string();
        if **own != host {
            info!("IP address for this node updated to {host}");
            *own = host.into();
            self.changed();
        }
    }

    pub(super) fn begin_handshake(&mut self, address: Address, meets: bool) {
        if self.topology.members().any(|it| it.handshake.is_some() && it.address == address) {
            return;
        }
        let handshake = Some(Handshake { since: self.time.now, meets });
        self.topology
            .add(Member { handshake, ..Member::new(NodeId::random(&mut self.rng), address) });
    }

    /// Sees who has answered at a member's address. `None` if it is not that member.
    pub(super) fn confirm_identity(
        &mut self,
        link: LinkId,
        dialed: Place,
        header: &Header,
    ) -> Option<Place> {
        let member = &self.topology[dialed];
        if member.handshake.is_none() {
            if member.id == header.sender {
                return Some(dialed);
            }
            debug!("Another node answers at the address of {member}");
            self.move_member(dialed, Address::default());
            return None;
        }
        let address = address_of(header, self.links.get(&link)?.ends?[0]);
        if let Some(known) = self.topology.place_of(&header.sender) {
            self.remove_member(dialed);
            if known != MYSELF && known != dialed {
                self.move_member(known, address);
            }
            return None;
        }
        self.topology.rename(dialed, header.sender);
        let member = &mut self.topology[dialed];
        (member.handshake, member.address) = (None, address);
        debug!("Handshake with node {member} completed.");
        self.changed();
        // Now that its dialect is known, it can be sent the extensions.
        self.send_heartbeat(link, Beat::Ping, Some(dialed), header.dialect);
        Some(dialed)
    }

    pub(super) fn move_member(&mut self, place: Place, address: Address) {
        let member = &mut self.topology[place];
        if member.address == address {
            return;
        }
        let old = std::mem::replace(&mut member.address, address);
        let new = &member.address;
        if !new.host.is_empty() {
            info!(
                "Address updated for node {member}, now {}:{}",
                new.host,
                new.port(self.settings.is_tls)
            );
        }
        if (&old.host, old.bus_port) != (&new.host, new.bus_port) {
            self.close_outbound(place);
        }
        self.changed();
    }
}

/// What the sender announces, or else where its packet has come from.
pub(super) fn address_of(header: &Header, remote: IpAddr) -> Address {
    match header.address.host.is_empty() {
        true => Address { host: remote.to_string().into(), ..header.address.clone() },
        false => header.address.clone(),
    }
}
