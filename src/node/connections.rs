//! Connections coming and going, which concerns their owners and whoever counts or observes them.

use super::Node;
use crate::base::ids::ConnId;
use crate::clients::{Client, Session};
use crate::net::Owner;
use crate::resp::{Error, Reply};

impl Node {
    pub fn accept_clients(&mut self) {
        let now = self.clock.last_reading();
        let links = self.cluster.as_ref().map_or(0, |cluster| cluster.bus().connection_count());
        self.clients.accept(links, &mut self.net, &self.config, &self.acl, &mut self.stats, now);
    }

    /// Tells the owners of the connections that have closed.
    pub fn remove_closed(&mut self) {
        while let Some((id, owner)) = self.net.pop_closing() {
            match owner {
                Owner::Client | Owner::Master | Owner::Replica => self.disconnect(id),
                Owner::Sentinel => {
                    self.sentinel.iter_mut().for_each(|it| it.note_closed(id, &mut self.net));
                }
                Owner::Migration => self.migrations.note_closed(id, &mut self.net),
                Owner::Bus => {
                    self.cluster.iter_mut().for_each(|it| it.disconnect(id, &mut self.net))
                }
            }
        }
    }

    /// Ends a session that is not checked out, and its connection.
    pub fn disconnect(&mut self, id: ConnId) {
        self.with_replicator(|replicator| replicator.disconnect(id));
        self.choose_what_to_observe();
    }

    #[inline]
    pub fn check_out(&mut self, id: ConnId) -> Option<Client> {
        self.clients.check_out(id, &mut self.net, &self.config)
    }

    #[inline]
    pub fn check_in(&mut self, client: Client) {
        self.clients.check_in(client, &mut self.net, &self.config);
    }

    /// Counts a client that is not checked out, and enforces `maxmemory-clients`.
    #[inline(always)]
    pub fn limit_client_memory(&mut self, id: ConnId) {
        if self.config.maxmemory_clients.of(self.config.maxmemory_bytes) > 0 {
            self.evict_clients(id);
        }
    }

    fn evict_clients(&mut self, id: ConnId) {
        for id in self.clients.recount(id, &self.net, &self.config) {
            self.stats.evicted_clients += 1;
            self.disconnect(id);
        }
    }

    /// Follows a change of users.
    pub fn disconnect_unauthorized(&mut self, caller: &mut Session) {
        self.clients.unauthorized(caller, &self.acl).into_iter().for_each(|id| self.disconnect(id));
    }

    /// Ends a client's wait with an error, or else as a timeout does. Returns whether it was waiting.
    pub fn cancel_wait(&mut self, id: ConnId, error: Option<&Error>) -> bool {
        let wait = self.clients.blocking().waiter(id).map(|waiter| &waiter.wait);
        let timeout_error = wait.and_then(|wait| wait.timeout_error).map(|make| make());
        let error = error.or(timeout_error.as_ref());
        let tally = self.with_replicator(|replicator| replicator.end_wait(id));
        let write = |reply: &mut Reply| match tally {
            Some(tally) => tally(reply),
            None => reply.null_array(),
        };
        self.clients.end_wait(id, error.map_or(Ok(write), Err), &mut self.net, &mut self.stats)
    }
}
