//! Begins and ends pauses, which stop expiry and eviction as well as clients.

use std::time::Instant;

use super::Node;
use crate::base::alloc;
use crate::clients::pause::{Kind, Pause, Purpose};
use crate::keyspace::Keyspace;

impl Node {
    pub fn pause(&mut self, keyspace: &mut Keyspace, purpose: Purpose, pause: Pause) {
        self.clients.pauses_mut().begin(purpose, pause);
        self.choose_expiry(keyspace);
    }

    /// Lasts until [`unpause`](Self::unpause).
    pub(super) fn pause_writes(&mut self, keyspace: &mut Keyspace, purpose: Purpose) {
        self.pause(keyspace, purpose, Pause { kind: Kind::Write, until: None });
    }

    pub fn unpause(&mut self, keyspace: &mut Keyspace, purpose: Purpose) {
        self.clients.end_pause(purpose);
        self.choose_expiry(keyspace);
        self.upkeep.schedule_eviction();
    }

    #[inline]
    pub fn end_due_pauses(&mut self, keyspace: &mut Keyspace, now: Instant) {
        while let Some((_, purpose)) =
            self.clients.pauses().next_end().filter(|&(until, _)| until <= now)
        {
            self.unpause(keyspace, purpose);
        }
    }

    /// Tells the keyspace whether it may remove what has expired.
    pub fn choose_expiry(&self, keyspace: &mut Keyspace) {
        keyspace.keep_expired(self.must_not_expire() || self.config.import_mode);
    }

    /// Whether `maxmemory` is passed while a pause forbids eviction. What a pause does not stop must then not grow.
    pub fn is_full_in_pause(&self, keyspace: &Keyspace) -> bool {
        let limit_bytes = self.config.maxmemory_bytes;
        let ignores_limit = self.replication.is_replica() && self.config.replica_ignore_maxmemory;
        self.clients.pauses().kind().is_some()
            && limit_bytes > 0
            && !ignores_limit
            && self.counted_bytes(keyspace) > limit_bytes
    }

    /// The memory that counts towards `maxmemory`.
    pub fn counted_bytes(&self, keyspace: &Keyspace) -> usize {
        let (_, owed_bytes) = self.replication.memory_bytes(&self.net, &self.config);
        alloc::used_bytes().saturating_sub(keyspace.bytes_exempt_from_limit() + owed_bytes)
    }

    /// Removing an expired key is a write, which a pause forbids and a replica leaves to its master.
    pub fn must_not_expire(&self) -> bool {
        self.clients.pauses().kind().is_some() || self.replication.is_replica()
    }
}
