//! Asks for a batch's keys ahead of its commands, across clients, so that lookups do not wait for memory.

use smallvec::SmallVec;

use crate::base::hash::hash;
use crate::base::ids::ConnId;
use crate::commands;
use crate::keyspace::Keyspace;
use crate::node::Node;
use crate::resp::Requests;

/// How many keys are asked for together. Most of the wait for a line is the walk of the page tables, and walks
/// overlap only if they begin within a few hundred instructions of each other, which is less than one command.
const KEYS_AT_ONCE: usize = 32;
/// For how many requests of one pipeline the members are asked for together.
const MEMBERS_AT_ONCE: usize = 16;

#[derive(Default)]
pub struct Prefetcher {
    /// The database and hash of each key, in the order of use.
    keys: Vec<(usize, u64)>,
    /// Where each client's keys start.
    starts: Vec<usize>,
    next_use: usize,
    /// The keys before this have been asked for.
    next_to_ask: usize,
    /// How many of this client's next requests for a member have been looked at.
    members_asked: usize,
}

impl Prefetcher {
    pub(super) fn plan(&mut self, node: &Node, batch: &[ConnId]) {
        self.clear();
        for &id in batch {
            self.starts.push(self.keys.len());
            if let (Some(conn), Some(session)) = (node.net.get(id), node.clients.sessions().get(id))
                && !node.clients.is_blocked(id)
            {
                self.keys.extend(conn.requests.key_hashes().map(|hash| (session.database, hash)));
            }
        }
    }

    /// For the commands of a master.
    pub(super) fn plan_for(&mut self, database: usize, requests: &Requests) {
        self.clear();
        self.keys.extend(requests.key_hashes().map(|hash| (database, hash)));
    }

    pub(super) fn has_run_out(&self) -> bool {
        self.next_use >= self.keys.len()
    }

    fn clear(&mut self) {
        self.keys.clear();
        self.starts.clear();
        (self.next_use, self.next_to_ask) = (0, 0);
    }

    #[inline]
    pub(super) fn start_client(&mut self, index: usize) {
        (self.next_use, self.members_asked) = (self.starts[index], 0);
    }

    /// Called before a command that names a member. Which table that lies in is known only now.
    #[inline(never)]
    pub(super) fn advance_members(
        &mut self,
        keyspace: &Keyspace,
        database: usize,
        requests: &Requests,
    ) {
        if self.members_asked == 0 && requests.get(1).is_some() {
            let mut asked = SmallVec::<[_; MEMBERS_AT_ONCE]>::new();
            for (command, request) in (0..MEMBERS_AT_ONCE).map_while(|places| requests.get(places))
            {
                let Some(index) = command.and_then(|id| commands::get(id).member_at) else {
                    continue;
                };
                self.members_asked += 1;
                if let Some((key, member)) =
                    request.skip(1).next_key().zip(request.get(index.into()))
                    && let Some(table) = keyspace.member_table(database, key)
                {
                    let hash = hash(member);
                    table.prefetch_bucket(hash);
                    asked.push((table, hash));
                }
            }
            asked.into_iter().for_each(|(table, hash)| table.prefetch_record(hash));
        }
        self.members_asked = self.members_asked.saturating_sub(1);
    }

    /// Called before a command that uses the next `keys` keys.
    #[inline]
    pub(super) fn advance(&mut self, keyspace: &Keyspace, keys: usize) {
        self.next_use += keys;
        if self.next_use > self.next_to_ask {
            self.ask(keyspace);
        }
    }

    #[inline(never)]
    fn ask(&mut self, keyspace: &Keyspace) {
        let end = self.keys.len().min(self.next_use + KEYS_AT_ONCE - 1);
        let keys = self.keys.get(self.next_to_ask..end).unwrap_or_default();
        keys.chunks(KEYS_AT_ONCE).for_each(|keys| keyspace.prefetch(keys));
        self.next_to_ask = end;
    }
}
