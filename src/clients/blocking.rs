//! The clients that wait for keys: in order of arrival for each key, and in order of their timeouts.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::time::Instant;

use crate::base::hash::Key;
use crate::base::ids::{CommandId, ConnId};
use crate::base::slot::Slot;
use crate::keyspace::KeyMap;
use crate::resp::{Error, Request};
use crate::value::Kind;

/// What waiting for a key takes beside the two copies of its name.
const KEY_OVERHEAD_BYTES: usize = 160;

/// What a command that cannot answer yet waits for.
pub struct Wait {
    pub keys: Vec<Box<[u8]>>,
    /// The command runs again when one of the keys has changed and holds this type.
    pub kind: Option<Kind>,
    /// It runs again also when a key is deleted or gets another type.
    pub needs_keys: bool,
    /// It runs again at this time, even if no key has changed.
    pub retry_at: Option<Instant>,
    pub until: Option<Instant>,
    /// The reply to a timeout, where a null would be no valid one.
    pub timeout_error: Option<fn() -> Error>,
    /// The request to run again.
    pub request: Request,
    /// The time of the call that began the wait. It counts once the command has run to its end or timed out.
    pub spent_ns: u64,
    /// The hash slot for which that time counts too, if any.
    pub charged_slot: Option<Slot>,
}

pub struct Waiter {
    pub wait: Wait,
    pub command: CommandId,
    pub database: usize,
    ticket: Ticket,
    size_bytes: usize,
}

/// A place in the order of arrival.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u64);

#[derive(Default)]
struct Queue {
    clients: BTreeMap<Ticket, ConnId>,
    /// How many of them need the key to exist.
    dependants: usize,
    is_ready: bool,
}

#[derive(Default)]
pub struct Blocking {
    waiters: HashMap<ConnId, Waiter>,
    queues: KeyMap<Queue>,
    timeouts: BTreeSet<(Instant, ConnId)>,
    retries: BTreeSet<(Instant, ConnId)>,
    ready: VecDeque<(usize, Box<[u8]>)>,
    last_ticket: Ticket,
}

impl Blocking {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.waiters.is_empty()
    }

    /// The number of clients that wait, of those with a timeout, and of keys waited for.
    pub fn totals(&self) -> (usize, usize, usize) {
        (self.waiters.len(), self.timeouts.len(), self.queues.len())
    }

    /// The number of keys whose deletion wakes a client.
    pub fn needed_keys(&self, databases: usize) -> usize {
        let queues = (0..databases).flat_map(|database| self.queues.in_database(database));
        queues.filter(|(_, queue)| queue.dependants > 0).count()
    }

    #[inline]
    pub fn waiter(&self, client: ConnId) -> Option<&Waiter> {
        self.waiters.get(&client)
    }

    pub fn size_bytes_of(&self, client: ConnId) -> usize {
        self.waiter(client).map_or(0, |waiter| waiter.size_bytes)
    }

    pub fn waiters(&self) -> impl Iterator<Item = (ConnId, &Waiter)> {
        self.waiters.iter().map(|(&client, waiter)| (client, waiter))
    }

    pub fn block(&mut self, client: ConnId, command: CommandId, database: usize, wait: Wait) {
        self.last_ticket.0 += 1;
        let ticket = self.last_ticket;
        let mut size_bytes = wait.request.size_bytes();
        for key in &wait.keys {
            size_bytes += 2 * key.len() + KEY_OVERHEAD_BYTES;
            let queue = self.queues.get_or_default(database, Key::new(key));
            let is_new = queue.clients.insert(ticket, client).is_none();
            queue.dependants += usize::from(is_new && wait.needs_keys);
        }
        self.timeouts.extend(wait.until.map(|until| (until, client)));
        self.retries.extend(wait.retry_at.map(|at| (at, client)));
        self.waiters.insert(client, Waiter { wait, command, database, ticket, size_bytes });
    }

    pub fn unblock(&mut self, client: ConnId) -> Option<Waiter> {
        self.set_retry(client, None);
        let waiter = self.waiters.remove(&client)?;
        for key in &waiter.wait.keys {
            self.queues.reduce(waiter.database, Key::new(key), |queue| {
                let was_there = queue.clients.remove(&waiter.ticket).is_some();
                queue.dependants -= usize::from(was_there && waiter.wait.needs_keys);
                queue.clients.is_empty()
            });
        }
        if let Some(until) = waiter.wait.until {
            self.timeouts.remove(&(until, client));
        }
        Some(waiter)
    }

    pub fn set_retry(&mut self, client: ConnId, at: Option<Instant>) {
        let Some(waiter) = self.waiters.get_mut(&client) else { return };
        if let Some(earlier) = std::mem::replace(&mut waiter.wait.retry_at, at) {
            self.retries.remove(&(earlier, client));
        }
        self.retries.extend(at.map(|at| (at, client)));
    }

    pub fn key_changed(&mut self, database: usize, key: Key) {
        if let Some(queue) = self.queues.get_mut(database, key)
            && !std::mem::replace(&mut queue.is_ready, true)
        {
            self.ready.push_back((database, key.bytes.into()));
        }
    }

    /// Has those who wait for a later try get one at once, in their order for each key.
    pub fn bring_retries_forward(&mut self) {
        let waiters = self.retries.iter().filter_map(|&(_, client)| self.waiter(client));
        let keys = waiters.flat_map(|it| it.wait.keys.iter().map(|key| (it.database, key.clone())));
        for (database, key) in keys.collect::<Vec<_>>() {
            self.key_changed(database, Key::new(&key));
        }
    }

    pub fn database_replaced(&mut self, database: usize) {
        let keys = self.queues.in_database(database);
        self.ready.extend(keys.map(|(key, _)| (database, key.into())));
    }

    #[inline]
    pub fn has_ready_keys(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn pop_ready_key(&mut self) -> Option<(usize, Box<[u8]>)> {
        let (database, key) = self.ready.pop_front()?;
        if let Some(queue) = self.queues.get_mut(database, Key::new(&key)) {
            queue.is_ready = false;
        }
        Some((database, key))
    }

    /// The first client after `served` for which a key that now holds `kind` is worth another try.
    pub fn next_to_serve(
        &self,
        database: usize,
        key: Key,
        kind: Option<Kind>,
        served: Ticket,
    ) -> Option<(Ticket, ConnId)> {
        let queue = self
            .queues
            .get(database, key)
            .filter(|queue| kind.is_some() || queue.dependants > 0)?;
        let mut later =
            queue.clients.range(Ticket(served.0 + 1)..).map(|(&ticket, &client)| (ticket, client));
        later.find(|(_, client)| {
            self.waiter(*client)
                .is_some_and(|Waiter { wait, .. }| wait.needs_keys || wait.kind == kind)
        })
    }

    pub fn next_retry(&self) -> Option<(Instant, ConnId)> {
        self.retries.first().copied()
    }

    /// When the next wait runs out or is tried again.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.next_timeout().into_iter().chain(self.next_retry()).map(|(at, _)| at).min()
    }

    pub fn next_timeout(&self) -> Option<(Instant, ConnId)> {
        self.timeouts.first().copied()
    }
}
