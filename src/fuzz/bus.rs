//! The cluster's bus and `nodes.conf`. The input is that file, and the packets that then come to its node.
//!
//! A packet must survive being encoded again. Whatever the node has heard, it must be able to read the file it writes.

use std::net::Ipv4Addr;
use std::time::Duration;

use bytes::Bytes;

use super::{DIVIDER, Target, divide};
use crate::base::clock::{Reading, UnixMs};
use crate::cluster::packet::{self, Body, Packet};
use crate::cluster::{Data, Machine, Output, Settings, Takeover, Time, nodes_file};
use crate::config::Config;

pub const BUS: Target = Target { run, seeds };

const IP: Ipv4Addr = Ipv4Addr::LOCALHOST;
const BETWEEN_PACKETS: Duration = Duration::from_millis(400);

fn run(input: &[u8]) {
    let (file, wire) = divide(input, DIVIDER);
    let (mut machine, mut time) = start(file);
    let (mut wire, mut dialed) = (Bytes::copy_from_slice(wire), Vec::new());
    while let Ok(Some(len)) = packet::length(&wire, 1 << 20)
        && len <= wire.len()
        && let Ok(packet) = packet::decode(&wire.split_to(len), false)
    {
        let again = packet::decode(&packet::encode(&packet, false).into(), false).unwrap();
        assert_eq!((&again.header.slots, &again.body), (&packet.header.slots, &packet.body));
        time.now = time.now + BETWEEN_PACKETS;
        machine.observe(time, Data::default());
        machine.tick();
        for output in machine.take_outputs() {
            match output {
                Output::Dial { link, .. } => {
                    machine.link_opened(link, IP.into(), IP.into());
                    dialed.push(link);
                }
                Output::Send(_, sent) => check_sent(&sent),
                Output::Close(_) => {}
            }
        }
        // The offset, which may be anything, also chooses the link.
        let chosen = dialed.get(packet.header.offset as usize % 8).copied();
        let link = chosen.unwrap_or_else(|| machine.link_accepted(IP.into(), IP.into()));
        machine.receive(link, &packet);
        machine.settle();
    }
    let saved = nodes_file::contents(machine.topology(), time, false);
    let read = nodes_file::parse(saved.as_bytes(), false).unwrap().unwrap();
    assert_eq!(read.myself().id, machine.topology().myself().id);
}

fn check_sent(packet: &Packet) {
    let bytes = packet::encode(packet, false);
    assert_eq!(packet::length(&bytes, 1 << 20), Ok(Some(bytes.len())));
}

/// A damaged file makes a new node here.
fn start(file: &[u8]) -> (Machine, Time) {
    let time = Time { now: Reading::default(), origin: UnixMs(1 << 40) };
    let mut config = Config::default();
    (config.cluster_node_timeout_ms, config.cluster_announce_hostname) = (1000, "host".into());
    let saved = nodes_file::parse(file, false).ok().flatten();
    let (settings, rng) = (Settings::new(&config, 16379), fastrand::Rng::with_seed(1));
    (Machine::new(saved, settings, time, rng, [b's'; 40]), time)
}

/// Two masters and a replica, as the node with this index has them.
fn file_of(own: usize) -> String {
    let [a, b, c] = ["a", "b", "c"].map(|letter| letter.repeat(40));
    let myself = |index| if index == own { "myself," } else { "" };
    format!(
        "{a} 127.0.0.1:1@11,,tls-port=0,shard-id={a} {}master - 0 0 1 connected 0-99 [5->-{b}]\n\
         {b} 127.0.0.1:2@12,host {}master - 0 0 2 connected 100 101-200\n\
         {c} 127.0.0.1:3@13 {}slave {a} 0 0 1 connected\n\
         vars currentEpoch 2 lastVoteEpoch 0\n",
        myself(0),
        myself(1),
        myself(2),
    )
}

/// What the replica says in a failover, and a packet of each other type, for each of the masters.
fn seeds() -> Vec<Vec<u8>> {
    let (mut replica, _) = start(file_of(2).as_bytes());
    replica.tick();
    for output in replica.take_outputs() {
        if let Output::Dial { link, .. } = output {
            replica.link_opened(link, IP.into(), IP.into());
        }
    }
    for takeover in [Takeover::Agreed, Takeover::Forced, Takeover::Unilateral] {
        replica.fail_over(takeover).unwrap();
        replica.settle();
    }
    replica.publish(false, b"channel", b"message");
    replica.resign();
    let sent = replica.take_outputs().into_iter().filter_map(|output| match output {
        Output::Send(_, packet) => Some(Packet::clone(&packet)),
        _ => None,
    });
    let mut packets: Vec<_> = sent.collect();
    let header = packets[0].header.clone();
    let update =
        Body::Update { owner: header.sender, config_epoch: 9, slots: header.slots.clone() };
    let extensions = Some(packet::Extensions {
        shard: Some(header.sender),
        secret: Some([b'a'; 40]),
        forgotten: vec![(replica.topology().members().last().unwrap().id, 60)],
        labels: replica.topology().myself().labels.clone(),
    });
    let meet = Body::Heartbeat(packet::Beat::Meet, packet::Gossip { entries: vec![], extensions });
    packets.extend([Body::Vote, update, meet].map(|body| Packet { header: header.clone(), body }));
    let seed = |own, packets: &[Packet]| {
        let wire = packets.iter().flat_map(|packet| packet::encode(packet, false));
        [file_of(own).as_bytes(), DIVIDER, &wire.collect::<Vec<_>>()].concat()
    };
    packets.chunks(3).flat_map(|three| [seed(0, three), seed(1, three)]).collect()
}
