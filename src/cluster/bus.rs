//! The sockets of the bus: it carries out the state machine's outputs, and hands it the packets that come.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use tracing::{debug, warn};

use super::machine::{Machine, Output};
use super::member::LinkId;
use super::packet::{self, Body, Packet, TYPE_NAMES};
use crate::base::clock::Reading;
use crate::base::ids::ConnId;
use crate::config::Config;
use crate::net::{Conn, Dialer, Net, Owner, Peer};

/// From this size, the links share one copy of a packet.
const SHARED_FROM_BYTES: usize = 16 * 1024;
/// A link keeps a buffer of up to this size while it has nothing to send.
const IDLE_BUFFER_BYTES: usize = 16 * 1024;

#[derive(Default)]
pub struct Bus {
    conns: HashMap<LinkId, ConnId>,
    wires: HashMap<ConnId, Wire>,
    /// The links that have no connection yet.
    dialers: BTreeMap<LinkId, Dialer>,
    stats: Stats,
    /// The type of packet that `DEBUG` wants dropped on arrival.
    dropped_type: Option<u16>,
}

struct Wire {
    link: LinkId,
    /// The start of a packet.
    partial: Vec<u8>,
}

#[derive(Clone, Default)]
pub struct Stats {
    pub sent: Tally,
    pub received: Tally,
    pub overflowed_links: u64,
}

/// By the type of packet.
#[derive(Clone, Default)]
pub struct Tally {
    pub packets: [u64; TYPE_NAMES.len()],
    pub bytes: [u64; TYPE_NAMES.len()],
}

impl Tally {
    fn count(&mut self, packet: &Packet, len: usize) {
        let index = usize::from(packet.body.type_number());
        if index < TYPE_NAMES.len() {
            self.packets[index] += 1;
            self.bytes[index] += len as u64;
        }
    }
}

impl Bus {
    pub fn stats(&self) -> &Stats {
        &self.stats
    }

    pub fn reset_stats(&mut self) {
        self.stats = Stats::default();
    }

    pub fn drop_packets_of_type(&mut self, number: Option<u16>) {
        self.dropped_type = number;
    }

    pub fn connection_count(&self) -> usize {
        self.conns.len()
    }

    pub fn conn<'a>(&self, link: LinkId, net: &'a Net) -> Option<&'a Conn> {
        net.get(*self.conns.get(&link)?)
    }

    #[inline]
    pub(super) fn is_dialing(&self) -> bool {
        !self.dialers.is_empty()
    }

    pub(super) fn timeout(&self, now: Reading) -> Duration {
        self.dialers
            .values()
            .filter_map(|dialer| dialer.timeout(now))
            .min()
            .unwrap_or(Duration::MAX)
    }

    pub(super) fn buffered_bytes(&self, machine: &Machine, net: &Net) -> usize {
        let of_wire = |(&conn, wire): (_, &Wire)| {
            wire.partial.capacity() + net.get(conn).map_or(0, |conn| conn.reply.len())
        };
        let queued = machine.outputs().iter().map(|output| match output {
            Output::Send(_, packet) => size_of::<Packet>() + packet.body.message_bytes(),
            Output::Dial { .. } | Output::Close(_) => 0,
        });
        self.wires.iter().map(of_wire).chain(queued).sum()
    }

    pub(super) fn disconnect(&mut self, conn: ConnId, machine: &mut Machine, net: &mut Net) {
        if let Some(Wire { link, .. }) = self.wires.remove(&conn) {
            self.conns.remove(&link);
            machine.link_closed(link);
            net.remove(conn);
        }
    }

    fn attach(&mut self, link: LinkId, conn: ConnId) {
        self.conns.insert(link, conn);
        self.wires.insert(conn, Wire { link, partial: Vec::new() });
    }

    /// Closes the links whose other end does not keep up.
    pub(super) fn limit_buffers(&mut self, machine: &mut Machine, net: &mut Net, config: &Config) {
        let limit = config.cluster_link_sendbuf_limit_bytes;
        for (&id, wire) in &self.wires {
            let Some(reply) = net.get(id).map(|conn| &conn.reply) else { continue };
            if limit > 0 && reply.len() > limit {
                warn!(
                    "Freeing a cluster link whose {} unsent bytes exceed the send buffer limit",
                    reply.len()
                );
                self.stats.overflowed_links += 1;
                machine.close(wire.link);
            } else if reply.is_empty() && reply.size_bytes() > IDLE_BUFFER_BYTES {
                net.update(id, |conn| conn.reply.release_spare());
            }
        }
    }
}

/// Input.
impl Bus {
    pub(super) fn receive(&mut self, machine: &mut Machine, net: &mut Net, config: &Config) {
        while let Some((conn, peer)) = net.accept_bus(config) {
            let [remote, local] = ends(&peer);
            self.attach(machine.link_accepted(remote, local), conn);
        }
        for conn in net.take_bus_reads() {
            let Some(link) = self.wires.get(&conn).map(|wire| wire.link) else { continue };
            let taken = net.update(conn, |conn| (conn.requests.take_bytes(), conn.has_ended()));
            let (bytes, has_ended) = taken.unwrap_or_default();
            if !bytes.is_empty() {
                machine.link_active(link);
            }
            let outcome = self.take_packets(conn, bytes, machine, config);
            if let Err(cause) = outcome {
                warn!("Closing a link of the cluster bus for a bad packet: {cause}");
            }
            if has_ended || outcome.is_err() {
                self.disconnect(conn, machine, net);
            }
        }
    }

    fn take_packets(
        &mut self,
        conn: ConnId,
        mut bytes: Vec<u8>,
        machine: &mut Machine,
        config: &Config,
    ) -> Result<(), &'static str> {
        let Some(Wire { link, partial }) = self.wires.get_mut(&conn) else { return Ok(()) };
        if !partial.is_empty() {
            partial.append(&mut bytes);
            bytes = std::mem::take(partial);
        }
        // A channel and a message. Other nodes may have higher limits, so it is never less than Redis's default.
        let max_message_bytes = config.proto_max_bulk_len_bytes.max(512 << 20).saturating_mul(2);
        let whole_len = |bytes: &[u8]| {
            packet::length(bytes, max_message_bytes)
                .map(|len| len.filter(|&len| len <= bytes.len()))
        };
        if whole_len(&bytes)?.is_none() {
            *partial = bytes;
            return Ok(());
        }
        let mut rest = Bytes::from(bytes);
        while let Some(len) = whole_len(&rest)? {
            let packet = packet::decode(&rest.split_to(len), machine.settings().is_tls)?;
            self.stats.received.count(&packet, len);
            if self.dropped_type != Some(packet.body.type_number()) {
                machine.receive(*link, &packet);
            }
        }
        *partial = rest.to_vec();
        Ok(())
    }
}

/// Output.
impl Bus {
    pub(super) fn send(
        &mut self,
        machine: &mut Machine,
        net: &mut Net,
        config: &Config,
        now: Reading,
    ) {
        self.carry_out(machine, net);
        if self.is_dialing() {
            self.dial(machine, net, config, now);
            self.carry_out(machine, net);
        }
    }

    fn carry_out(&mut self, machine: &mut Machine, net: &mut Net) {
        // A broadcast is encoded once.
        let mut last: Option<(Rc<Packet>, Bytes)> = None;
        for output in machine.take_outputs() {
            match output {
                Output::Dial { link, to, attempt } => {
                    self.dialers.insert(link, Dialer::new(to).at_attempt(attempt));
                }
                Output::Close(link) => {
                    self.dialers.remove(&link);
                    if let Some(&conn) = self.conns.get(&link) {
                        self.disconnect(conn, machine, net);
                    }
                }
                // A vote that is not on the disk could be cast again after a restart.
                Output::Send(_, packet)
                    if machine.must_save()
                        && matches!(packet.body, Body::Vote | Body::VoteRequest) => {}
                Output::Send(link, packet) => {
                    last.take_if(|(last, _)| !Rc::ptr_eq(last, &packet));
                    let (packet, bytes) = last.get_or_insert_with(|| {
                        let bytes = packet::encode(&packet, machine.settings().is_tls);
                        (packet, bytes.into())
                    });
                    self.write(link, packet, bytes, net);
                }
            }
        }
    }

    fn write(&mut self, link: LinkId, packet: &Packet, bytes: &Bytes, net: &mut Net) {
        let Some(&conn) = self.conns.get(&link) else { return };
        self.stats.sent.count(packet, bytes.len());
        net.update(conn, |conn| match bytes.len() {
            SHARED_FROM_BYTES.. => conn.reply.shared(bytes),
            _ => conn.reply.raw(bytes),
        });
    }

    fn dial(&mut self, machine: &mut Machine, net: &mut Net, config: &Config, now: Reading) {
        for (link, mut dialer) in std::mem::take(&mut self.dialers) {
            match dialer.poll(Owner::Bus, net, config, now) {
                Ok(None) => _ = self.dialers.insert(link, dialer),
                Ok(Some((conn, peer))) => {
                    let [remote, local] = ends(&peer);
                    self.attach(link, conn);
                    machine.link_opened(link, remote, local);
                }
                Err(cause) => {
                    debug!("{cause}");
                    machine.link_closed(link);
                }
            }
        }
    }
}

fn ends(peer: &Peer) -> [IpAddr; 2] {
    match peer {
        Peer::Tcp { remote, local } => [remote, local].map(|end| end.ip().to_canonical()),
        Peer::Unix(_) => [std::net::Ipv4Addr::LOCALHOST.into(); 2],
    }
}
