//! The links: each node dials every other, pings over that link, and is answered on it.

use std::net::IpAddr;
use std::rc::Rc;
use std::time::Duration;

use tracing::debug;

use super::{Machine, Output};
use crate::base::clock::Reading;
use crate::cluster::member::{LinkId, Member, Place};
use crate::cluster::packet::{Beat, Body, Header, Packet};
use crate::cluster::topology::MYSELF;
use crate::config::HostAndPort;

/// Each lookup of a name takes a thread.
const REDIAL_NAME_AFTER: Duration = Duration::from_secs(1);
const SHORTEST_HANDSHAKE: Duration = Duration::from_secs(1);
/// Once in so many ticks, the quietest of a few members is pinged.
const TICKS_PER_EXTRA_PING: u64 = 10;
const EXTRA_PING_CHOICES: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Inbound,
    Outbound,
    /// To the peer with this index in `cluster-peers`, to ask who is there.
    Probe(usize),
}

pub struct Link {
    pub direction: Direction,
    pub created_unix_ms: i64,
    pub(super) created_at: Reading,
    pub(super) member: Option<Place>,
    pub(super) heard_at: Reading,
    /// The other end's address and this one's, once it is open.
    pub(super) ends: Option<[IpAddr; 2]>,
    /// Whether the member that was dialled has answered on it.
    pub(super) is_confirmed: bool,
}

/// What the driver reports.
impl Machine {
    pub fn link_accepted(&mut self, remote: IpAddr, local: IpAddr) -> LinkId {
        self.add_link(Direction::Inbound, None, Some([remote, local]))
    }

    /// Packets can be sent from now on.
    pub fn link_opened(&mut self, id: LinkId, remote: IpAddr, local: IpAddr) {
        let Some(link) = self.links.get_mut(&id) else { return };
        link.ends = Some([remote, local]);
        match link.member {
            Some(place) => self.ping(place),
            None => self.send_probe(id),
        }
    }

    pub fn link_closed(&mut self, id: LinkId) {
        if let Some(Link { member: Some(place), .. }) = self.links.remove(&id) {
            let contact = &mut self.topology[place].contact;
            contact.outbound.take_if(|link| *link == id);
            contact.inbound.take_if(|link| *link == id);
        }
    }

    /// A part of a packet has come, which shows that its sender is alive.
    pub fn link_active(&mut self, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id) {
            link.heard_at = self.time.now;
            if let Some(place) = link.member {
                self.topology[place].contact.heard_at = self.time.now;
            }
        }
    }

    pub fn member_at(&self, link: &Link) -> Option<&Member> {
        link.member.map(|place| &self.topology[place])
    }

    pub fn close(&mut self, id: LinkId) {
        self.link_closed(id);
        self.outputs.push(Output::Close(id));
    }
}

impl Machine {
    fn add_link(
        &mut self,
        direction: Direction,
        member: Option<Place>,
        ends: Option<[IpAddr; 2]>,
    ) -> LinkId {
        self.last_link.0 += 1;
        let now = self.time.now;
        self.links.insert(
            self.last_link,
            Link {
                direction,
                created_unix_ms: self.time.unix_ms(Some(self.time.now)),
                created_at: now,
                member,
                heard_at: now,
                ends,
                is_confirmed: false,
            },
        );
        self.last_link
    }

    pub(super) fn dial(
        &mut self,
        direction: Direction,
        member: Option<Place>,
        to: HostAndPort,
        attempt: usize,
    ) -> LinkId {
        let link = self.add_link(direction, member, None);
        self.outputs.push(Output::Dial { link, to, attempt });
        link
    }

    pub(super) fn close_outbound(&mut self, place: Place) {
        self.topology[place].contact.outbound.into_iter().for_each(|link| self.close(link));
    }

    pub(super) fn remove_member(&mut self, place: Place) {
        self.close_outbound(place);
        self.topology[place].contact.inbound.into_iter().for_each(|link| self.close(link));
        self.forget_in_failovers(place);
        self.topology.remove(place);
    }

    /// Returns the member that has sent a packet, if it is one. `None` if the packet needs nothing more.
    pub(super) fn identify_sender(
        &mut self,
        id: LinkId,
        header: &Header,
        body: &Body,
    ) -> Option<Option<Place>> {
        let &Link { direction, member, .. } = self.links.get(&id)?;
        let known = self.topology.place_of(&header.sender);
        let sender = match (direction, member, body) {
            (Direction::Probe(peer), _, Body::Heartbeat(Beat::Pong, gossip)) => {
                self.take_answer(id, peer, header, gossip);
                return None;
            }
            (Direction::Outbound, Some(dialed), Body::Heartbeat(Beat::Pong, _)) => {
                let confirmed = self.confirm_identity(id, dialed, header)?;
                self.links.get_mut(&id)?.is_confirmed = true;
                Some(confirmed)
            }
            _ => known.filter(|&it| it != MYSELF && self.topology[it].handshake.is_none()),
        };
        if let Some(sender) = sender {
            if (direction, member) == (Direction::Inbound, None) {
                self.adopt_inbound(id, sender);
            }
            self.take_header(sender, header);
        }
        self.link_active(id);
        Some(sender)
    }

    fn adopt_inbound(&mut self, id: LinkId, sender: Place) {
        self.topology[sender].contact.met_at = None;
        if let Some(old) = self.topology[sender].contact.inbound.replace(id) {
            self.close(old);
        }
        self.links.entry(id).and_modify(|link| link.member = Some(sender));
    }

    /// Sends nothing while there is no link. Whatever matters is said again.
    pub(super) fn send(&mut self, to: Place, packet: &Rc<Packet>) {
        if let Some(link) = self.open_link_to(to) {
            self.outputs.push(Output::Send(link, packet.clone()));
        }
    }

    pub(super) fn open_link_to(&self, place: Place) -> Option<LinkId> {
        self.topology[place].contact.outbound.filter(|link| self.links[link].ends.is_some())
    }

    pub(super) fn others(&self, is_meant: impl Fn(&Member) -> bool) -> Vec<Place> {
        let others = self.topology.members().skip(1).filter(|it| it.handshake.is_none());
        others.filter(|it| is_meant(it)).map(|it| it.place).collect()
    }

    pub(super) fn broadcast(&mut self, body: Body, is_meant: impl Fn(&Member) -> bool) {
        let packet = self.packet(body);
        self.others(is_meant).into_iter().for_each(|place| self.send(place, &packet));
    }

    pub(super) fn handshake_timeout(&self) -> Duration {
        self.settings.node_timeout.max(SHORTEST_HANDSHAKE)
    }

    /// One tick's care for the links.
    pub(super) fn tend_members(&mut self) {
        for index in self.topology.other_places() {
            let Some(member) = self.topology.get(Place(index)) else { continue };
            match member.handshake {
                Some(handshake) if self.since(handshake.since) > self.handshake_timeout() => {
                    debug!("The handshake with {} has timed out", member.address.host);
                    self.remove_member(Place(index));
                }
                _ => self.tend_member(Place(index)),
            }
        }
        if self.ticks.is_multiple_of(TICKS_PER_EXTRA_PING) {
            self.ping_a_quiet_member();
            self.close_links_of_silent_strangers();
        }
    }

    fn tend_member(&mut self, place: Place) {
        let (contact, timeout) = (&self.topology[place].contact, self.settings.node_timeout);
        let silence = contact.pinged_at.map(|at| self.since(at.max(contact.heard_at)));
        let is_due =
            contact.ponged_at.is_none_or(|at| self.since(at) > self.settings.ping_interval);
        match (contact.outbound, contact.pinged_at) {
            (None, _) => self.dial_member(place),
            (Some(_), None) if is_due => self.ping(place),
            // The fault may be the connection's, so another one gets a chance before the node is suspected.
            (Some(id), Some(at)) if self.since(at) > timeout / 2 => {
                let link = &self.links[&id];
                let is_silent =
                    self.since(link.created_at) > timeout && silence > Some(timeout / 2);
                // The node may be heard on its own link while this one leads nowhere.
                if is_silent || self.since(at.max(link.heard_at)) > 2 * self.handshake_timeout() {
                    self.close(id);
                }
            }
            _ => {}
        }
        if silence > Some(timeout) {
            self.suspect(place);
        }
    }

    fn dial_member(&mut self, place: Place) {
        let (Member { address, contact, .. }, now) = (&mut self.topology[place], self.time.now);
        // A node that cannot even be dialled must come to be suspected too.
        contact.pinged_at.get_or_insert(now);
        if address.host.is_empty() || now < contact.next_dial_at {
            return;
        }
        if address.host.parse::<IpAddr>().is_err() {
            contact.next_dial_at = now + REDIAL_NAME_AFTER;
        }
        let to = HostAndPort { host: address.host.to_string(), port: address.bus_port };
        let attempt = self.rng.u16(..).into();
        let link = self.dial(Direction::Outbound, Some(place), to, attempt);
        self.topology[place].contact.outbound = Some(link);
    }

    fn ping_a_quiet_member(&mut self) {
        let places = self.topology.other_places();
        let choices = (0..EXTRA_PING_CHOICES).filter_map(|_| self.rng.choice(places.clone()));
        let members = choices.filter_map(|index| self.topology.get(Place(index)));
        let idle = members.filter(|member| member.contact.pinged_at.is_none());
        if let Some(place) = idle.min_by_key(|member| member.contact.ponged_at).map(|it| it.place) {
            self.ping(place);
        }
    }

    fn close_links_of_silent_strangers(&mut self) {
        let longest = 2 * self.handshake_timeout();
        let strangers = self.links.iter().filter(|(_, link)| link.member.is_none());
        let silent = strangers.filter(|(_, link)| self.since(link.heard_at) > longest);
        silent.map(|(&id, _)| id).collect::<Vec<_>>().into_iter().for_each(|id| self.close(id));
    }
}
