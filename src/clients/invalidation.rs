//! Tells the clients that cache keys which of their copies are out of date.

use super::{Clients, Notice, Session};
use crate::base::hash::Key;
use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::net::Net;
use crate::resp::Request;

/// How many keys a table that is too large gives up at a time, beside those that it has just gained.
const SURPLUS_STEP_KEYS: usize = 1024;

impl Clients {
    pub fn stop_tracking(&mut self, session: &mut Session) {
        if self.tracking.clients.remove(&session.id).is_some() {
            self.tracking.broadcasts.forget(session.id, &mut session.tracked_prefixes);
        }
    }

    /// `writer` is the client whose command has changed the key.
    pub fn invalidate(&mut self, key: Key, writer: Option<u64>, net: &mut Net, config: &Config) {
        self.tracking.broadcasts.key_changed(key.bytes, writer);
        self.tell_readers(key, writer, net, config);
    }

    pub fn invalidate_all(&mut self, keyspace: &mut Keyspace, net: &mut Net, config: &Config) {
        self.forget_tracked_keys(keyspace);
        for client in self.tracking.clients.keys().copied().collect::<Vec<_>>() {
            self.send_invalidation(client, None, net, config);
        }
    }

    /// Sends what has changed under each tracked prefix.
    #[inline]
    pub fn broadcast_invalidations(&mut self, net: &mut Net, config: &Config) {
        if self.tracking.broadcasts.has_unsent() {
            self.send_broadcasts(net, config);
        }
    }

    #[cold]
    fn send_broadcasts(&mut self, net: &mut Net, config: &Config) {
        while let Some((changes, listeners)) = self.tracking.broadcasts.pop_unsent() {
            for client in listeners {
                let tracker = self.tracking.clients.get(&client);
                let skips_own = tracker.is_some_and(|tracker| tracker.skips_own_writes);
                let news = changes.iter().filter(|&(_, &by)| !skips_own || by != Some(client));
                let keys: Request = news.map(|(key, _)| key).collect();
                if !keys.args().is_empty() {
                    self.send_invalidation(client, Some(keys), net, config);
                }
            }
        }
    }

    /// Takes a bounded step towards `tracking-table-max-keys`.
    pub fn limit_tracked_keys(&mut self, new_keys: usize, net: &mut Net, config: &Config) {
        for _ in 0..new_keys + SURPLUS_STEP_KEYS {
            let Some(name) = self.tracking.surplus_key(config.tracking_table_max_keys) else {
                return;
            };
            self.tell_readers(Key::new(&name), None, net, config);
        }
    }

    pub fn tend_tracked_keys(&mut self, keyspace: &mut Keyspace, net: &mut Net, config: &Config) {
        match self.tracking.is_used() {
            true => self.limit_tracked_keys(0, net, config),
            false => self.forget_tracked_keys(keyspace),
        }
    }

    fn forget_tracked_keys(&mut self, keyspace: &mut Keyspace) {
        let (count, keys) = (self.tracking.key_count(), self.tracking.take_keys());
        if count > SURPLUS_STEP_KEYS {
            keyspace.lazy_free.free_unmeasured(keys, count);
        }
    }

    fn tell_readers(&mut self, key: Key, writer: Option<u64>, net: &mut Net, config: &Config) {
        for reader in self.tracking.take_readers(key, writer) {
            self.send_invalidation(reader, Some([key.bytes].into_iter().collect()), net, config);
        }
    }

    fn send_invalidation(
        &mut self,
        client: u64,
        keys: Option<Request>,
        net: &mut Net,
        config: &Config,
    ) {
        let Some(tracker) = self.tracking.clients.get_mut(&client) else { return };
        let (receiver, is_redirected) = tracker.redirect.map_or((client, false), |to| (to, true));
        if let Some(conn) = self.sessions.conn_of(receiver) {
            self.tell(conn, Notice::Invalidation { keys, is_redirected }, net, config);
        } else if let Some(conn) = self.sessions.conn_of(client) {
            tracker.is_redirect_broken = true;
            self.tell(conn, Notice::BrokenRedirect(receiver), net, config);
        }
    }
}
