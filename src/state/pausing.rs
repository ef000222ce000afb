//! Begins and ends pauses, and keeps the keyspace and the waiting clients in step with them.

use std::time::Instant;

use super::Server;
use crate::clients::pause::{Pause, Purpose};
use crate::keyspace::Keyspace;

impl Server {
    pub fn pause(&mut self, keyspace: &mut Keyspace, purpose: Purpose, pause: Pause) {
        self.pauses.begin(purpose, pause);
        self.choose_expiry(keyspace);
    }

    pub fn unpause(&mut self, keyspace: &mut Keyspace, purpose: Purpose) {
        self.resumed.extend(self.pauses.end(purpose));
        self.choose_expiry(keyspace);
        self.is_evicting |= self.config.maxmemory_bytes > 0;
    }

    #[inline]
    pub fn end_due_pauses(&mut self, keyspace: &mut Keyspace, now: Instant) {
        while let Some((_, purpose)) = self.pauses.next_end().filter(|&(until, _)| until <= now) {
            self.unpause(keyspace, purpose);
        }
    }

    /// Tells the keyspace whether it may remove what has expired.
    pub fn choose_expiry(&self, keyspace: &mut Keyspace) {
        keyspace.keep_expired(self.pauses.kind().is_some() || self.replication.is_replica());
    }
}
