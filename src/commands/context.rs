//! What a handler works with, and what it can ask `exec` to do next.

use std::rc::Rc;
use std::time::{Duration, Instant};

use crate::clients::blocking::Wait;
use crate::clients::{Role, Session, Transaction};
use crate::config::EvictionPolicy;
use crate::keyspace::Keyspace;
use crate::lua::Script;
use crate::node::Node;
use crate::resp::{Args, Error, Reply, Requests};
use crate::spec::Flags;
use crate::value::Kind;

/// On an error, whatever the handler has replied so far is taken back.
pub type CommandResult = Result<Outcome, Error>;

pub enum Outcome {
    Done,
    /// Nothing has been replied or changed. The command is run again when a key is ready.
    Block(Box<Wait>),
    Run(Box<Transaction>),
    /// The request has so many keys, and then the script's other arguments.
    RunScript {
        script: Rc<Script>,
        keys: u32,
    },
    /// The data is to be replaced by that of the AOF, and the outcome replied.
    LoadAof,
}

/// Where a command comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Client,
    /// A client's `EXEC`.
    Transaction,
    /// A script's `redis.call`.
    Script,
    /// The replay of the append-only file.
    Aof,
    /// The stream of this server's master.
    Master,
}

pub struct Ctx<'a> {
    /// With the client's database selected.
    pub db: &'a mut Keyspace,
    pub reply: &'a mut Reply,
    pub session: &'a mut Session,
    pub node: &'a mut Node,
    /// All words of the request, the command's name first.
    pub request: Args<'a>,
    pub input: &'a Requests,
    pub origin: Origin,
}

impl Ctx<'_> {
    /// The context of a command that runs inside this one.
    pub fn nested<'a>(&'a mut self, request: Args<'a>) -> Ctx<'a> {
        let Self { db, reply, session, node, input, .. } = self;
        Ctx { db, reply, session, node, request, input, origin: Origin::Transaction }
    }

    /// Whether the command is a client's whole request, so that it may wait or begin a snapshot.
    #[inline]
    pub fn stands_alone(&self) -> bool {
        self.origin == Origin::Client
    }

    /// The flags of a request, or for `EXEC` those of the commands that it would run.
    #[inline]
    pub fn effective_flags(&self, flags: Flags) -> Flags {
        match &self.session.transaction {
            Some(transaction) if flags.contains(Flags::RUNS_QUEUE) => transaction.flags,
            _ => flags,
        }
    }

    /// Asked by a command that is about to do what no cluster allows. Outside one, that may be counted.
    pub fn is_refused_in_cluster(&self) -> bool {
        self.node.observers.compatibility().iter().for_each(|it| it.note_refusal());
        self.db.is_clustered()
    }

    /// Whether other nodes of a cluster may have keys that this one lacks, so that it cannot answer for all.
    pub fn shares_keys_with_other_shards(&self) -> bool {
        self.node.topology().is_some_and(|topology| {
            topology.has_transfers()
                || topology.ranges().any(|(slot, ..)| !topology.is_my_shards(slot))
        })
    }

    /// Whether the command comes from the AOF or a master, so that nothing may refuse it.
    #[inline]
    pub fn is_replayed(&self) -> bool {
        self.origin == Origin::Aof || self.session.role == Role::Master
    }

    /// Whether the command is replayed, or comes from the source of a migration. Its handler must then do as the first
    /// server did, whatever the limits are here. Unlike a replayed command, one of a migration must still pass admission.
    #[inline]
    pub fn has_run_before(&self) -> bool {
        self.is_replayed() || self.session.feeds_migration
    }

    /// What `maxmemory` leaves free; `None` if it does not bind this command.
    #[inline]
    pub fn free_bytes(&self) -> Option<usize> {
        /// Any command may pass the limit by a little.
        const LEEWAY_BYTES: usize = 16 * 1024;
        let limit_bytes = self.node.config.maxmemory_bytes;
        (limit_bytes > 0 && !self.has_run_before())
            .then(|| limit_bytes.saturating_sub(self.node.counted_bytes(self.db)).max(LEEWAY_BYTES))
    }

    /// The largest value that `maxmemory` can hold, once the policy has evicted what it may.
    #[inline]
    pub fn largest_value_bytes(&self) -> Option<usize> {
        let (config, free_bytes) = (&self.node.config, self.free_bytes()?);
        let evicts = config.maxmemory_policy != EvictionPolicy::NoEviction;
        Some(if evicts { config.maxmemory_bytes } else { free_bytes })
    }

    /// How much one command may add beyond the size of its request.
    #[inline]
    pub fn growth_bytes(&self) -> Option<usize> {
        /// Where keys are evicted, the memory is always full. A command may then add this share, and eviction follows.
        const EVICTED_SHARE: usize = 8;
        Some(self.free_bytes()?.max(self.largest_value_bytes()? / EVICTED_SHARE))
    }

    #[inline]
    pub fn ok(&mut self) -> CommandResult {
        self.reply.ok();
        Ok(Outcome::Done)
    }

    /// A wait for one of `keys` to hold `kind`, after which this request runs again. `None` waits for ever.
    pub fn wait_for(&self, keys: Args, kind: Kind, timeout: Option<Duration>) -> Wait {
        Wait {
            keys: keys.iter().map(Box::from).collect(),
            kind: Some(kind),
            ..self.wait_for_server(timeout)
        }
    }

    /// A wait that no key ends, but [`Node::cancel_wait`].
    pub fn wait_for_server(&self, timeout: Option<Duration>) -> Wait {
        Wait {
            keys: Vec::new(),
            kind: None,
            needs_keys: false,
            retry_at: None,
            timeout_error: None,
            spent_ns: 0,
            charged_slot: self.session.slot.filter(|_| self.node.config.charges_slots()),
            until: timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
            request: self.request.into(),
        }
    }

    /// Blocks the client. Where that is not allowed, the wait times out at once: with a null array.
    pub fn block(&mut self, wait: Wait) -> CommandResult {
        if self.stands_alone() {
            return Ok(Outcome::Block(Box::new(wait)));
        }
        self.reply.null_array();
        Ok(Outcome::Done)
    }

    /// Leaves `MULTI`, and ends all watches.
    pub fn end_transaction(&mut self) {
        self.node.clients.watches_mut().forget(self.session.conn);
        self.session.transaction = None;
    }
}
