//! What a handler works with, and what it can ask `exec` to do next.

use std::rc::Rc;
use std::time::{Duration, Instant};

use crate::clients::blocking::Wait;
use crate::clients::{Role, Session, Transaction};
use crate::keyspace::Keyspace;
use crate::lua::Script;
use crate::node::Node;
use crate::resp::{Args, Error, Reply, Requests};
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

    /// Whether a server has run the command before, so that no limit may refuse it now.
    #[inline]
    pub fn is_replayed(&self) -> bool {
        self.origin == Origin::Aof || self.session.role == Role::Master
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
