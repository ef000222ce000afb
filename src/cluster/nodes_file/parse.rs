//! Reads the file of any version of Redis or Valkey, and refuses one that is damaged.

use std::fmt;
use std::rc::Rc;
use std::str::FromStr;

use crate::base::clock::Reading;
use crate::base::slot::Slot;
use crate::cluster::id::NodeId;
use crate::cluster::member::{Address, Health, Labels, Member, Place, Role, is_label};
use crate::cluster::topology::{MYSELF, Topology, Transfer};
use crate::config::BUS_PORT_OFFSET;

#[derive(Debug, PartialEq, Eq)]
pub struct Damage {
    /// From 1.
    line: usize,
    cause: Cause,
}

type Cause = &'static str;

impl fmt::Display for Damage {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "line {}: {}", self.line, self.cause)
    }
}

/// A member's line, whose last words may name members that come later.
struct Line<'a> {
    number: usize,
    member: Member,
    is_myself: bool,
    master: Option<NodeId>,
    slots: Vec<&'a str>,
}

/// `None` for a file with nothing in it, as is there before the first save.
pub fn parse(text: &[u8], is_tls: bool) -> Result<Option<Topology>, Damage> {
    if text.trim_ascii().is_empty() {
        return Ok(None);
    }
    let (mut lines, mut epochs, mut number) = (Vec::new(), None, 0);
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        number += 1;
        let damage = |cause| Damage { line: number, cause };
        let line = str::from_utf8(line).map_err(|_| damage("it is not text"))?;
        match &line.split_ascii_whitespace().collect::<Vec<_>>()[..] {
            [] => {}
            ["vars", words @ ..] => epochs = Some(parse_epochs(words).map_err(damage)?),
            words => lines.push(parse_line(number, words, is_tls).map_err(damage)?),
        }
    }
    let at_end = |cause| Damage { line: number, cause };
    let (current, last_vote) = epochs.ok_or(at_end("the file ends without its line of vars"))?;
    let mine = lines.iter().position(|line| line.is_myself);
    let mine = mine.ok_or(at_end("no node has the flag myself"))?;
    lines[..=mine].rotate_right(1);
    let mut topology = assemble(&lines)?;
    let greatest = topology.members().map(|member| member.config_epoch).fold(current, u64::max);
    (topology.current_epoch, topology.last_vote_epoch) = (greatest, last_vote);
    Ok(Some(topology))
}

fn assemble(lines: &[Line]) -> Result<Topology, Damage> {
    let mut topology = Topology::new(lines[0].member.clone());
    let mut places = vec![MYSELF];
    for line in &lines[1..] {
        let damage = |cause| Damage { line: line.number, cause };
        if line.is_myself {
            return Err(damage("a second node has the flag myself"));
        }
        places.push(topology.add(line.member.clone()).ok_or(damage("the node is listed twice"))?);
    }
    for (line, place) in lines.iter().zip(places) {
        link_up(&mut topology, line, place).map_err(|cause| Damage { line: line.number, cause })?;
    }
    Ok(topology)
}

fn link_up(topology: &mut Topology, line: &Line, place: Place) -> Result<(), Cause> {
    if !line.member.is_master() {
        let master = line.master.and_then(|id| topology.place_of(&id)).filter(|&it| it != place);
        if master.is_none() && line.is_myself {
            return Err("this node's master is not listed");
        }
        topology.set_role(place, Role::Replica(master));
        topology[place].shard = topology[master.unwrap_or(place)].shard;
    }
    for word in &line.slots {
        if let Some(inside) = word.strip_prefix('[').and_then(|word| word.strip_suffix(']')) {
            let (slot, transfer) = parse_transfer(inside, topology)?;
            // Valkey's replicas note their master's transfers, which mean nothing here.
            if line.is_myself && line.member.is_master() {
                topology.transfers.extend(transfer.map(|transfer| (slot, transfer)));
            }
            continue;
        }
        let (first, last) = word.split_once('-').unwrap_or((word, word));
        let (first, last) = (parse_slot(first)?, parse_slot(last)?);
        if first > last {
            return Err("a range of slots runs backwards");
        }
        for slot in first.through(last).filter(|_| line.member.is_master()) {
            if topology.owner(slot).is_some() {
                return Err("a slot has two owners");
            }
            topology.assign(slot, Some(place));
        }
    }
    Ok(())
}

/// The transfer is `None` if the other node has been forgotten.
fn parse_transfer(text: &str, topology: &Topology) -> Result<(Slot, Option<Transfer>), Cause> {
    let to = text.split_once("->-").map(|parts| (parts, Transfer::To as fn(_) -> _));
    let either = to.or(text.split_once("-<-").map(|parts| (parts, Transfer::From as _)));
    let ((slot, id), transfer) = either.ok_or("a slot in brackets has no arrow")?;
    Ok((parse_slot(slot)?, topology.place_of(&parse_id(id)?).map(transfer)))
}

fn parse_epochs(words: &[&str]) -> Result<(u64, u64), Cause> {
    let epoch = |name| {
        let pair = words.as_chunks::<2>().0.iter().find(|[key, _]| *key == name);
        number(pair.ok_or("an epoch is missing from the vars")?[1], "an epoch is not a number")
    };
    Ok((epoch("currentEpoch")?, epoch("lastVoteEpoch")?))
}

fn parse_line<'a>(line: usize, words: &[&'a str], is_tls: bool) -> Result<Line<'a>, Cause> {
    let [id, address, flags, master, ping, pong, epoch, _link, slots @ ..] = words else {
        return Err("it has fewer than eight fields");
    };
    let mut member = parse_address(parse_id(id)?, address, is_tls)?;
    let mut is_myself = false;
    for flag in flags.split(',') {
        match flag {
            "myself" => is_myself = true,
            "slave" => member.role = Role::Replica(None),
            "fail" => member.health = Health::Failed(Reading::default()),
            "nofailover" => member.declines_failover = true,
            "noaddr" => member.address = Address::default(),
            "master" | "fail?" | "handshake" | "noflags" => {}
            _ => return Err("a flag is unknown"),
        }
    }
    if is_myself {
        member.health = Health::Fine;
    }
    number::<i64>(ping, "a time is not a number")?;
    number::<i64>(pong, "a time is not a number")?;
    let epoch = number(epoch, "an epoch is not a number")?;
    // A replica's line has its master's.
    member.config_epoch = if member.is_master() { epoch } else { 0 };
    let master = (*master != "-").then(|| parse_id(master)).transpose()?;
    Ok(Line { number: line, member, is_myself, master, slots: slots.to_vec() })
}

/// `host:port[@bus-port][,hostname[,name=value]...]`
fn parse_address(id: NodeId, text: &str, mut is_tls: bool) -> Result<Member, Cause> {
    let port = |text| number::<u16>(text, "a port is not a number below 65536");
    let mut parts = text.split(',');
    let endpoint = parts.next().and_then(|endpoint| endpoint.rsplit_once(':'));
    let (host, ports) = endpoint.ok_or("the address has no port")?;
    let (main_port, bus_port) = match ports.split_once('@') {
        Some((main, bus)) => (port(main)?, port(bus)?),
        None => (port(ports)?, port(ports)?.saturating_add(BUS_PORT_OFFSET)),
    };
    let mut labels = Labels { hostname: parts.next().unwrap_or("").into(), ..Labels::default() };
    let (mut shard, mut other_port) = (id, 0);
    for part in parts {
        match part.split_once('=').ok_or("a field of the address has no value")? {
            ("shard-id", value) => shard = parse_id(value)?,
            ("nodename", value) => labels.nodename = value.into(),
            ("tcp-port", value) => (other_port, is_tls) = (port(value)?, true),
            ("tls-port", value) => (other_port, is_tls) = (port(value)?, false),
            _ => {}
        }
    }
    let are_plain = [host, &labels.hostname, &labels.nodename].map(|it| is_label(it.as_bytes()));
    if are_plain.contains(&false) || host.len() > 45 {
        return Err("a host or a name is not valid");
    }
    let address = Address::new(host.into(), [main_port, other_port], bus_port, is_tls);
    Ok(Member { shard, labels: Rc::new(labels), ..Member::new(id, address) })
}

fn parse_id(text: &str) -> Result<NodeId, Cause> {
    NodeId::parse(text.as_bytes()).ok_or("an id is not 40 lower-case letters and digits")
}

fn parse_slot(text: &str) -> Result<Slot, Cause> {
    text.parse::<u16>().ok().and_then(Slot::new).ok_or("a slot is not a number below 16384")
}

fn number<T: FromStr>(text: &str, cause: Cause) -> Result<T, Cause> {
    text.parse().map_err(|_| cause)
}
