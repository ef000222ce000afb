//! A line of text for each member.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::cluster::member::{Health, Member, Place, Viewer};
use crate::cluster::time::Time;
use crate::cluster::topology::{MYSELF, Topology, Transfer};

pub struct Listing<'a> {
    topology: &'a Topology,
    time: Time,
    /// The end of each owner's line.
    ranges: BTreeMap<Place, String>,
}

impl<'a> Listing<'a> {
    pub fn new(topology: &'a Topology, time: Time) -> Self {
        let mut ranges = BTreeMap::<_, String>::new();
        for (first, last, owner) in topology.ranges() {
            let text = ranges.entry(owner.place).or_default();
            _ = if first == last {
                write!(text, " {first}")
            } else {
                write!(text, " {first}-{last}")
            };
        }
        for (slot, transfer) in &topology.transfers {
            let (arrow, other) = match *transfer {
                Transfer::To(other) => ("->-", other),
                Transfer::From(other) => ("-<-", other),
            };
            _ = write!(ranges.entry(MYSELF).or_default(), " [{slot}{arrow}{}]", topology[other].id);
        }
        Self { topology, time, ranges }
    }

    /// As a client is shown it, without a line end.
    pub fn line(&self, member: &Member, viewer: Viewer) -> String {
        let (ip, port) = (member.ip_for(viewer), member.port_for(viewer.is_tls));
        let hostname = &member.labels.hostname;
        let comma = if hostname.is_empty() { "" } else { "," };
        self.line_with(member, &format!("{ip}:{port}@{}{comma}{hostname}", member.address.bus_port))
    }

    /// Valkey's own fields are left out, since Redis would refuse the file. The next ping brings them again.
    fn stored_line(&self, member: &Member, is_tls: bool) -> String {
        let Member { address, labels, shard, .. } = member;
        let (port, other_port) = (address.port(is_tls), address.port(!is_tls));
        let other = if is_tls { "tcp-port" } else { "tls-port" };
        let mut text = format!("{}:{port}@{},{}", address.host, address.bus_port, labels.hostname);
        _ = write!(text, ",{other}={other_port}");
        // Redis would refuse the file over some of the marks that Valkey allows in a name.
        let is_plain = |it: char| it.is_ascii_alphanumeric() || "-._".contains(it);
        if !labels.nodename.is_empty() && labels.nodename.chars().all(is_plain) {
            _ = write!(text, ",nodename={}", labels.nodename);
        }
        self.line_with(member, &format!("{text},shard-id={shard}"))
    }

    fn line_with(&self, member: &Member, address: &str) -> String {
        let master = self.topology.master_of(member).map_or("-".into(), |it| it.id.to_string());
        let contact = &member.contact;
        let [ping, pong] = [contact.pinged_at, contact.ponged_at].map(|at| self.time.unix_ms(at));
        let is_linked = member.place == MYSELF || contact.outbound.is_some();
        format!(
            "{} {address} {} {master} {ping} {pong} {} {}{}",
            member.id,
            flags(member),
            self.topology.epoch_of(member),
            if is_linked { "connected" } else { "disconnected" },
            self.ranges.get(&member.place).map_or("", String::as_str),
        )
    }
}

fn flags(member: &Member) -> String {
    let (is_myself, is_known) = (member.place == MYSELF, member.handshake.is_none());
    let flags = [
        ("myself", is_myself),
        ("master", is_known && member.is_master()),
        ("slave", !member.is_master()),
        ("fail?", member.health == Health::Suspected),
        ("fail", member.is_failed()),
        ("handshake", !is_known),
        ("noaddr", !is_myself && member.address.host.is_empty()),
        ("nofailover", member.declines_failover),
    ];
    flags.iter().filter(|(_, is_set)| *is_set).map(|&(name, _)| name).collect::<Vec<_>>().join(",")
}

/// The whole file.
pub fn contents(topology: &Topology, time: Time, is_tls: bool) -> String {
    let listing = Listing::new(topology, time);
    let known = topology.members().filter(|member| member.handshake.is_none());
    let lines: String = known.map(|member| listing.stored_line(member, is_tls) + "\n").collect();
    let Topology { current_epoch, last_vote_epoch, .. } = topology;
    format!("{lines}vars currentEpoch {current_epoch} lastVoteEpoch {last_vote_epoch}\n")
}
