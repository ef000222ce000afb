//! `maxmemory-clients`: counts what clients hold, and drops the largest when together they hold too much.

use std::cmp::Reverse;
use std::mem;

use super::{Role, Server, Session};
use crate::base::ids::ConnId;
use crate::clients::watch::Watches;
use crate::net::Conn;
use crate::resp::{Reply, Requests};

/// Below this, not even the client that raises the limit again could stay.
const MIN_LIMIT_BYTES: usize = 128 * 1024;

pub fn client_bytes(
    session: &Session,
    input: &Requests,
    output: &Reply,
    watches: &Watches,
) -> usize {
    let buffers = input.size_bytes() + output.size_bytes() + session.queued_bytes();
    let interests = session.subscriptions.size_bytes()
        + session.tracked_prefixes.size_bytes()
        + watches.size_bytes_of(session.conn);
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

impl Server {
    /// Counts a client that is not checked out, and enforces the limit if there is one.
    #[inline]
    pub fn limit_client_memory(&mut self, id: ConnId) {
        if let limit_bytes @ 1.. = self.config.maxmemory_clients.of(self.config.maxmemory_bytes) {
            self.count_client(id);
            if self.client_memory.total_bytes > limit_bytes.max(MIN_LIMIT_BYTES) {
                self.evict_clients(limit_bytes.max(MIN_LIMIT_BYTES));
            }
        }
    }

    fn count_client(&mut self, id: ConnId) -> usize {
        let client = self
            .sessions
            .get(id)
            .zip(self.net.get(id))
            .filter(|(session, conn)| session.role == Role::Client && !conn.is_finished());
        let bytes = client.map_or(0, |(session, conn)| {
            client_bytes(session, &conn.requests, &conn.reply, &self.watches)
        });
        self.client_memory.set(id, bytes);
        bytes
    }

    /// Returns each client's size.
    pub(super) fn count_clients(&mut self) -> Vec<(Reverse<usize>, ConnId)> {
        let conns: Vec<_> = self.sessions.conns().collect();
        conns.into_iter().map(|id| (Reverse(self.count_client(id)), id)).collect()
    }

    fn evict_clients(&mut self, limit_bytes: usize) {
        let mut sizes = self.count_clients();
        sizes.sort_unstable();
        for (Reverse(bytes), id) in sizes {
            if self.client_memory.total_bytes <= limit_bytes {
                break;
            }
            if let Some(session) =
                self.sessions.get(id).filter(|session| session.may_be_evicted && bytes > 0)
            {
                tracing::info!(
                    "Evicting client: id={} name={} tot-mem={bytes}",
                    session.id,
                    session.name
                );
                self.stats.evicted_clients += 1;
                self.disconnect(id);
            }
        }
    }
}
