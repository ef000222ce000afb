//! `maxmemory-clients`: counts what clients hold, and picks the largest when together they hold too much.

use std::cmp::Reverse;
use std::mem;

use super::blocking::Blocking;
use super::watch::Watches;
use super::{Clients, Role, Session};
use crate::base::ids::ConnId;
use crate::config::Config;
use crate::net::{Conn, Net};
use crate::resp::{Reply, Requests};

/// Below this, not even the client that raises the limit again could stay.
const MIN_LIMIT_BYTES: usize = 128 * 1024;

pub fn client_bytes(
    session: &Session,
    input: &Requests,
    output: &Reply,
    watches: &Watches,
    blocking: &Blocking,
) -> usize {
    let buffers = input.size_bytes() + output.size_bytes() + session.queued_bytes();
    let interests = session.subscriptions.size_bytes()
        + session.tracked_prefixes.size_bytes()
        + watches.size_bytes_of(session.conn)
        + blocking.size_bytes_of(session.conn);
    size_of::<Conn>() + size_of::<Session>() + buffers + interests
}

/// What each client held when it was last counted. That may be too much, since sending frees memory uncounted.
#[derive(Default)]
pub(super) struct Tally {
    by_conn: Vec<usize>,
    total_bytes: usize,
}

impl Tally {
    pub fn set(&mut self, conn: ConnId, bytes: usize) {
        self.by_conn.resize(self.by_conn.len().max(conn.0 + 1), 0);
        self.total_bytes =
            self.total_bytes + bytes - mem::replace(&mut self.by_conn[conn.0], bytes);
    }
}

impl Clients {
    /// Counts a client that is not checked out. Returns those that must go for the sake of the limit, which is set.
    pub fn recount(&mut self, id: ConnId, net: &Net, config: &Config) -> Vec<ConnId> {
        let limit_bytes = config.maxmemory_clients.of(config.maxmemory_bytes);
        self.count(id, net);
        match limit_bytes.max(MIN_LIMIT_BYTES) {
            limit_bytes if self.memory.total_bytes > limit_bytes => {
                self.pick_largest(limit_bytes, net)
            }
            _ => Vec::new(),
        }
    }

    fn count(&mut self, id: ConnId, net: &Net) -> usize {
        let client = (self.sessions.get(id).zip(net.get(id)))
            .filter(|(session, conn)| session.role == Role::Client && !conn.is_finished());
        let bytes = client.map_or(0, |(session, conn)| {
            client_bytes(session, &conn.requests, &conn.reply, &self.watches, &self.blocking)
        });
        self.memory.set(id, bytes);
        bytes
    }

    /// Returns each client's size.
    pub fn count_all(&mut self, net: &Net) -> Vec<(Reverse<usize>, ConnId)> {
        let conns: Vec<_> = self.sessions.conns().collect();
        conns.into_iter().map(|id| (Reverse(self.count(id, net)), id)).collect()
    }

    fn pick_largest(&mut self, limit_bytes: usize, net: &Net) -> Vec<ConnId> {
        let (mut sizes, mut picked) = (self.count_all(net), Vec::new());
        sizes.sort_unstable();
        for (Reverse(bytes), id) in sizes {
            if self.memory.total_bytes <= limit_bytes {
                break;
            }
            if let Some(session) = self.sessions.get(id).filter(|it| it.may_be_evicted && bytes > 0)
            {
                tracing::info!(
                    "Evicting client: id={} name={} tot-mem={bytes}",
                    session.id,
                    session.name
                );
                self.memory.set(id, 0);
                picked.push(id);
            }
        }
        picked
    }
}
