//! What a heartbeat carries beside its header: gossip entries about third nodes, and the extensions.

use std::rc::Rc;
use std::time::Duration;

use tracing::debug;

use super::Machine;
use super::heartbeat::flags_of;
use crate::cluster::id::NodeId;
use crate::cluster::member::{Dialect, Labels, Member, Place, Role};
use crate::cluster::packet::{Extensions, Gossip, GossipEntry, NodeFlags};
use crate::cluster::topology::MYSELF;

const MIN_GOSSIP_ENTRIES: usize = 3;
/// Bounds the list, and with it the size of a heartbeat.
const MAX_BANNED: usize = 4096;

/// Sending.
impl Machine {
    /// A random share of the members, and all that are suspected, so that reports meet before they go stale.
    pub(super) fn gossip_entries(&mut self, to: Option<Place>) -> Vec<GossipEntry> {
        let (topology, time) = (&self.topology, self.time);
        let is_included = |member: &&Member| {
            let is_unseen = member.contact.outbound.is_none() && !member.is_voter();
            let is_omitted = member.is_fine() && (is_unseen || member.address.host.is_empty());
            Some(member.place) != to && member.is_known() && !is_omitted
        };
        let wanted =
            (topology.member_count() * self.settings.gossip_percent / 100).max(MIN_GOSSIP_ENTRIES);
        let places = topology.other_places();
        let start = self.rng.u16(1..=places.end);
        let around = (start..places.end).chain(1..start);
        let sample =
            around.filter_map(|index| topology.get(Place(index))).filter(|it| !it.is_suspected());
        let suspects = self.suspects.iter().map(|&place| &topology[place]).filter(is_included);
        let entry = |member: &Member| GossipEntry {
            id: member.id,
            address: member.address.clone(),
            flags: flags_of(member),
            pinged_unix_secs: (time.unix_ms(member.contact.pinged_at) / 1000) as u32,
            ponged_unix_secs: (time.unix_ms(member.contact.ponged_at) / 1000) as u32,
        };
        sample.filter(is_included).take(wanted).chain(suspects).map(entry).collect()
    }

    /// Each node gets only what it understands: Redis would take a client's address for the secret.
    pub(super) fn extensions(&self, to: Option<Place>, dialect: Dialect) -> Option<Extensions> {
        let own = &self.settings.labels;
        let hostname = || Labels { hostname: own.hostname.clone(), ..Labels::default() };
        let labels = match dialect {
            Dialect::Plain => return None,
            Dialect::Redis70 => {
                return Some(Extensions { labels: hostname().into(), ..Extensions::default() });
            }
            Dialect::Redis72 | Dialect::Redis8 => {
                Rc::new(Labels { nodename: own.nodename.clone(), ..hostname() })
            }
            Dialect::Valkey | Dialect::Spindle => own.clone(),
        };
        let takes_secret = to.is_some() && matches!(dialect, Dialect::Redis8 | Dialect::Spindle);
        let secs_left =
            |(&id, &until): (&NodeId, _)| (id, Duration::as_secs(&(until - self.time.now)));
        Some(Extensions {
            labels,
            shard: Some(self.topology.myself().shard),
            secret: takes_secret.then_some(self.secret),
            forgotten: self.banned.iter().map(secs_left).filter(|&(_, secs)| secs > 0).collect(),
        })
    }
}

/// Receiving.
impl Machine {
    pub(super) fn take_gossip(&mut self, sender: Place, gossip: &Gossip) {
        for entry in &gossip.entries {
            match self.topology.place_of(&entry.id) {
                Some(place) if place == MYSELF || place == sender => {}
                Some(place) => self.take_entry(sender, place, entry),
                None => self.learn_of(entry),
            }
        }
        if let Some(extensions) = &gossip.extensions {
            self.take_extensions(sender, extensions);
        } else if self.topology[sender].contact.dialect == Dialect::Plain {
            // Redis 7.0 sends extensions only while it has a host name.
            self.take_extensions(sender, &Extensions::default());
        }
    }

    fn learn_of(&mut self, entry: &GossipEntry) {
        let has_address =
            !entry.flags.contains(NodeFlags::NO_ADDRESS) && !entry.address.host.is_empty();
        if has_address && !self.banned.contains_key(&entry.id) {
            let is_replica = entry.flags.contains(NodeFlags::REPLICA);
            let role = if is_replica { Role::Replica(None) } else { Role::Master };
            self.topology.add(Member { role, ..Member::new(entry.id, entry.address.clone()) });
            self.changed();
        }
    }

    fn take_entry(&mut self, sender: Place, place: Place, entry: &GossipEntry) {
        let is_unreachable = entry.flags.intersects(NodeFlags::SUSPECTED.union(NodeFlags::FAILED));
        self.take_report(sender, place, is_unreachable);
        if is_unreachable {
            return;
        }
        let member = &mut self.topology[place];
        if member.contact.pinged_at.is_none() && member.reports.is_empty() && member.is_fine() {
            // Another node's word spares a ping, which keeps the traffic of a large cluster low.
            let ponged_at = self.time.reading_at(i64::from(entry.ponged_unix_secs) * 1000);
            member.contact.ponged_at = member.contact.ponged_at.max(ponged_at);
        } else if (!member.is_fine() || member.address.host.is_empty())
            && !entry.address.host.is_empty()
            && entry.pinged_unix_secs == 0
        {
            self.move_member(place, entry.address.clone());
        }
    }

    fn take_extensions(&mut self, sender: Place, extensions: &Extensions) {
        let member = &mut self.topology[sender];
        if member.labels != extensions.labels {
            member.labels = extensions.labels.clone();
            self.changed();
        }
        if let Some(shard) = extensions.shard.filter(|_| self.topology[sender].is_master()) {
            self.set_shard(sender, shard);
        }
        // All nodes come to agree on the lowest.
        self.secret = extensions.secret.map_or(self.secret, |secret| secret.min(self.secret));
        for &(id, secs) in &extensions.forgotten {
            let kept = [MYSELF, self.topology.shard_master(), sender];
            if let Some(place) = self.topology.place_of(&id).filter(|it| !kept.contains(it)) {
                debug!("Forgetting node {}, as another node has", self.topology[place]);
                self.ban(place, Duration::from_secs(secs));
            }
        }
    }

    pub(super) fn ban(&mut self, place: Place, time: Duration) {
        if self.banned.len() == MAX_BANNED {
            self.banned.pop_first();
        }
        self.banned.insert(self.topology[place].id, self.time.now + time);
        self.remove_member(place);
        self.changed();
    }
}
