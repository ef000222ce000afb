//! The connections that carry the machine's links.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use super::machine::{LinkId, Machine};
use crate::base::ids::ConnId;
use crate::config::Config;
use crate::net::{Net, Owner, Peer};

#[derive(Default)]
pub struct Sockets {
    conns: BTreeMap<LinkId, ConnId>,
}

impl Sockets {
    /// Begins to connect, and returns the address of this end.
    pub fn connect(
        &mut self,
        link: LinkId,
        host: &str,
        address: SocketAddr,
        net: &mut Net,
        config: &Config,
    ) -> Option<IpAddr> {
        let dialled = net.dial(Owner::Sentinel, host, address, config);
        let (conn, peer) = dialled
            .inspect_err(|error| tracing::debug!("Unable to connect to {address}: {error}"))
            .ok()?;
        self.conns.insert(link, conn);
        match peer {
            Peer::Tcp { local, .. } => Some(local.ip()),
            Peer::Unix(_) => None,
        }
    }

    pub fn send(&self, link: LinkId, bytes: &[u8], net: &mut Net) {
        if let Some(&conn) = self.conns.get(&link) {
            net.update(conn, |conn| conn.reply.raw(bytes));
        }
    }

    pub fn close(&mut self, link: LinkId, net: &mut Net) {
        if let Some(conn) = self.conns.remove(&link) {
            net.write_link(conn);
            net.remove(conn);
        }
    }

    /// Hands the machine what has been read, and tells it of connections that the other end has closed.
    pub fn deliver(&self, machine: &mut Machine, net: &mut Net) {
        for (&link, &conn) in &self.conns {
            deliver_one(link, conn, machine, net);
        }
    }

    pub fn note_closed(&mut self, conn: ConnId, machine: &mut Machine, net: &mut Net) {
        if let Some((link, _)) = self.conns.extract_if(.., |_, own| *own == conn).next() {
            deliver_one(link, conn, machine, net);
            machine.closed(link);
        }
        net.remove(conn);
    }
}

fn deliver_one(link: LinkId, id: ConnId, machine: &mut Machine, net: &mut Net) {
    let Some(conn) = net.get(id) else { return };
    let has_ended = conn.has_ended();
    if conn.requests.has_unparsed_bytes() {
        machine
            .received(link, &net.update(id, |conn| conn.requests.take_bytes()).unwrap_or_default());
    }
    if has_ended {
        machine.closed(link);
    }
}
