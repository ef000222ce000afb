//! What the server remembers about a client between commands. It never leaves the main thread.

use std::collections::BTreeMap;
use std::os::fd::RawFd;
use std::rc::Rc;

use super::pubsub::Subscriptions;
use super::tracking::Prefixes;
use crate::acl::Account;
use crate::base::clock::Reading;
use crate::base::ids::{CommandId, ConnId, Milestone};
use crate::base::slot::Slot;
use crate::config::{Config, OutputLimit, Permission};
use crate::monitoring::stats::Pipelines;
use crate::net::{Peer, Traffic};
use crate::resp::Request;
use crate::spec::Flags;

/// Before AUTH only errors are sent, and a client that does not read them must not pile them up.
const OUTPUT_LIMIT_BEFORE_AUTH: OutputLimit =
    OutputLimit { hard_bytes: 1 << 20, soft_bytes: 0, soft_secs: 0 };

/// As `CLIENT REPLY` sets it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplyMode {
    On,
    Off,
    /// The running command asked to skip the reply of the next one.
    SkipNext,
    Skip,
}

impl ReplyMode {
    /// Moves on past a command that has ended. Returns whether its reply is to be dropped.
    #[inline]
    pub fn mutes_reply(&mut self) -> bool {
        match self {
            Self::On => return false,
            Self::Off => {}
            Self::SkipNext => *self = Self::Skip,
            Self::Skip => *self = Self::On,
        }
        true
    }
}

/// What the other end of a connection is to this server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Client,
    Master,
    Replica,
}

/// The commands queued since `MULTI`.
#[derive(Default)]
pub struct Transaction {
    pub commands: Vec<(CommandId, Request)>,
    /// The flags of all of them together.
    pub flags: Flags,
    pub size_bytes: usize,
    /// By the last `SELECT` among them.
    pub selected_database: Option<usize>,
    /// A command was refused, so `EXEC` will fail.
    pub is_doomed: bool,
}

pub struct Session {
    /// As `CLIENT ID` gives it: never used twice.
    pub id: u64,
    pub conn: ConnId,
    pub role: Role,
    pub database: usize,
    pub account: Rc<Account>,
    pub is_authenticated: bool,
    /// It has logged out, and may still be owed the replies from before.
    pub was_authenticated: bool,
    /// Its certificate may name its user, and the handshake has not ended.
    pub awaits_certificate: bool,
    pub reply_mode: ReplyMode,
    pub transaction: Option<Box<Transaction>>,
    pub subscriptions: Subscriptions,
    pub tracked_prefixes: Prefixes,
    pub last_command: Option<CommandId>,
    /// The end of the last turn in which it wrote, as far as that was logged.
    pub last_write: Milestone,
    /// Off after `CLIENT NO-TOUCH`.
    pub notes_usage: bool,
    /// Off after `CLIENT NO-EVICT`.
    pub may_be_evicted: bool,
    /// On after `SCRIPT DEBUG YES`. Then it expects that no script changes the data, so none is run.
    pub expects_debugger: bool,
    /// On after `CLIENT CAPA redirect`. A replica then sends it to the master.
    pub follows_redirects: bool,
    /// On after `READONLY`. A replica then sends it to the master only for writes.
    pub reads_from_replica: bool,
    /// On after `CLIENT IMPORT-SOURCE`. In `import-mode`, nothing has expired for it.
    pub is_import_source: bool,
    /// It is another node of the cluster, which sends the keys of migrating slots.
    pub feeds_migration: bool,
    /// On after `ASKING`, until that is used up.
    pub is_asking: bool,
    /// In a cluster, that of the keys of its last request.
    pub slot: Option<Slot>,
    /// On after `MONITOR`.
    pub is_monitor: bool,
    /// The connection closes after the running command's reply.
    pub is_leaving: bool,
    pub commands_run: u64,
    pub pipelines: Pipelines,
    /// As of its last turn. Its connection is out of reach while its commands run.
    pub traffic: Traffic,
    pub created_at: Reading,
    pub active_at: Reading,
    pub fd: RawFd,
    pub peer: Peer,
    pub name: String,
    pub library_name: String,
    pub library_version: String,
}

impl Session {
    fn new(id: u64, conn: ConnId, fd: RawFd, peer: Peer, now: Reading) -> Self {
        Self {
            id,
            conn,
            role: Role::Client,
            database: 0,
            account: Account::exempt(),
            is_authenticated: true,
            was_authenticated: false,
            awaits_certificate: false,
            reply_mode: ReplyMode::On,
            transaction: None,
            subscriptions: Subscriptions::default(),
            tracked_prefixes: Prefixes::default(),
            last_command: None,
            last_write: Milestone::default(),
            notes_usage: true,
            may_be_evicted: true,
            expects_debugger: false,
            follows_redirects: false,
            reads_from_replica: false,
            is_import_source: false,
            feeds_migration: false,
            is_asking: false,
            slot: None,
            is_monitor: false,
            is_leaving: false,
            commands_run: 0,
            pipelines: Pipelines::default(),
            traffic: Traffic::default(),
            created_at: now,
            active_at: now,
            fd,
            peer,
            name: String::new(),
            library_name: String::new(),
            library_version: String::new(),
        }
    }

    /// For commands that come from no client. It has a database, is exempt from ACL, and is on none of the
    /// server's lists.
    pub fn detached() -> Self {
        Self::new(0, ConnId(usize::MAX), -1, Peer::Unix(Default::default()), Reading::default())
    }

    #[inline]
    pub fn queued_bytes(&self) -> usize {
        self.transaction.as_ref().map_or(0, |transaction| transaction.size_bytes)
    }

    /// Whether its commands run during a pause.
    pub fn is_exempt_from_pauses(&self) -> bool {
        self.is_monitor || self.feeds_migration || self.role != Role::Client
    }

    pub fn has(&self, permission: Permission) -> bool {
        permission == Permission::Yes || (permission == Permission::Local && self.peer.is_local())
    }

    #[inline]
    pub fn output_limit(&self, config: &Config) -> OutputLimit {
        match self.subscriptions.is_empty() {
            // A replica's limit counts the backlog too, and is enforced where that is sent.
            _ if self.role != Role::Client => OutputLimit::default(),
            _ if self.needs_auth() && !self.was_authenticated => OUTPUT_LIMIT_BEFORE_AUTH,
            true => config.client_output_buffer_limit.normal,
            false => config.client_output_buffer_limit.pubsub,
        }
    }
}

#[derive(Default)]
pub struct Sessions {
    /// By connection. A place is also empty while its client runs commands.
    places: Vec<Option<Box<Session>>>,
    by_id: BTreeMap<u64, ConnId>,
    last_id: u64,
}

impl Sessions {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    /// The number of places, which no [`ConnId`] reaches.
    pub fn capacity(&self) -> usize {
        self.places.len()
    }

    pub(super) fn open(
        &mut self,
        conn: ConnId,
        fd: RawFd,
        peer: Peer,
        now: Reading,
    ) -> &mut Session {
        self.last_id += 1;
        self.by_id.insert(self.last_id, conn);
        self.places.resize_with(self.places.len().max(conn.0 + 1), || None);
        self.places[conn.0].insert(Box::new(Session::new(self.last_id, conn, fd, peer, now)))
    }

    pub(super) fn close(&mut self, conn: ConnId) -> Option<Box<Session>> {
        self.take(conn).inspect(|session| _ = self.by_id.remove(&session.id))
    }

    #[inline]
    pub fn get(&self, conn: ConnId) -> Option<&Session> {
        self.places.get(conn.0)?.as_deref()
    }

    pub fn get_mut(&mut self, conn: ConnId) -> Option<&mut Session> {
        self.places[conn.0].as_deref_mut()
    }

    pub fn conn_of(&self, id: u64) -> Option<ConnId> {
        self.by_id.get(&id).copied()
    }

    /// The oldest first.
    pub fn conns(&self) -> impl Iterator<Item = ConnId> {
        self.by_id.values().copied()
    }

    #[inline]
    pub(super) fn take(&mut self, conn: ConnId) -> Option<Box<Session>> {
        self.places[conn.0].take()
    }

    #[inline]
    pub(super) fn put(&mut self, session: Box<Session>) {
        let place = session.conn.0;
        self.places[place] = Some(session);
    }
}
