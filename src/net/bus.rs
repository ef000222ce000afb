//! The port of a cluster's bus. Its connections are no clients: their bytes are left for the cluster to take.

use std::io;

use super::{Net, Owner, Peer};
use crate::base::ids::ConnId;
use crate::config::Config;
use crate::resp::Requests;

impl Net {
    pub fn listen_for_bus(&mut self, port: u16, config: &Config) -> io::Result<()> {
        self.bus_listeners.bind_only(port, config)
    }

    /// Whether connections wait to be accepted, or some have been read.
    #[inline]
    pub fn has_bus_events(&self) -> bool {
        self.bus_listeners.are_ready() || !self.bus_reads.is_empty()
    }

    /// The next connection that waits, if any.
    pub fn accept_bus(&mut self, config: &Config) -> Option<(ConnId, Peer)> {
        let (socket, peer, _) = self.bus_listeners.accept(config)?;
        let tls = config.tls_cluster.then(|| self.tls.accept_node()).transpose().ok()?;
        let id = self.add(socket, true).ok()?;
        self.update(id, |conn| {
            (conn.requests, conn.owner) = (Requests::verbatim(), Owner::Bus);
            tls.into_iter().for_each(|tls| conn.start_tls(tls));
        });
        Some((id, peer))
    }

    /// The connections that have been read since the last call.
    pub fn take_bus_reads(&mut self) -> Vec<ConnId> {
        std::mem::take(&mut self.bus_reads)
    }
}
