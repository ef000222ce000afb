//! Redis's replication protocol, as a master and as a replica. The files here hold its state;
//! `replicator` works with that, the sockets and the disk, and `exec` runs the commands that a master sends.

mod backlog;
mod commands;
mod divergence;
mod history;
mod intake;
mod link;
mod master;
mod need;
mod own_deadlines;
mod relay;
mod replica;
mod replicator;
mod snapshot;

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

pub use self::backlog::Backlog;
pub use self::divergence::Divergence;
pub use self::history::History;
pub use self::intake::{Intake, Loaded, Outcome as IntakeOutcome};
pub use self::link::{Event, Greeting, Link, Phase as LinkPhase, Stream};
pub use self::master::{Downtime, FullSync, Master, Open};
pub use self::need::Need;
use self::own_deadlines::OwnDeadlines;
use self::relay::Relay;
pub use self::replica::{Announcement, Phase as ReplicaPhase, Replica};
pub use self::replicator::{Replicator, Request, SyncRequest};
use self::snapshot::Source;
pub use self::snapshot::{RELAY_BYTES, Snapshot};
use crate::base::accessors::accessors;
use crate::base::clock::Reading;
use crate::base::ids::{ConnId, Milestone};
use crate::config::{Config, HostAndPort};
use crate::keyspace::Keyspace;
use crate::net::Net;
use crate::resp::Reply;

/// Redis keeps at least this much of the stream, whatever `repl-backlog-size` says.
const MIN_BACKLOG_BYTES: usize = 16 * 1024;

#[derive(Default)]
pub struct Replication {
    history: History,
    /// There is one exactly while this server is a replica.
    master: Option<Master>,
    /// While a cluster cannot tell who is at the master's address.
    must_not_dial: bool,
    /// On a replica, the database that the stream has selected.
    database: usize,
    /// The first command of a master that has failed here since the last full sync.
    divergence: Option<Divergence>,
    diverged_files: Option<divergence::DivergedFiles>,
    own_deadlines: OwnDeadlines,
    replicas: Vec<Replica>,
    announcements: HashMap<ConnId, Announcement>,
    downtime: Downtime,
    /// The snapshot that is being written for replicas, and the number of that save.
    snapshot: Option<(Rc<Snapshot>, u64)>,
    /// Where that save puts the dump file, if it makes one. `dir` and `dbfilename` may change while it runs.
    snapshot_path: PathBuf,
    /// After a snapshot has failed, the next is not begun before this.
    next_snapshot_at: Reading,
    /// Whether the last snapshot failed on its way to a spool file. The disk may be full.
    has_spool_failed: bool,
    /// The length of the stream at the end of the last turn.
    turn_offset: u64,
    /// The main thread's busy time when the replicas, and the master, last had their share of a turn.
    replicas_served_at: Duration,
    master_served_at: Duration,
    pinged_at: Reading,
    /// When replicas were last checked for signs of life.
    watched_at: Reading,
    /// When there last was a replica, or a master.
    needed_at: Reading,
    /// The clients in `WAIT` or `WAITAOF`.
    waits: BTreeMap<ConnId, Quorum>,
    wants_acknowledgements: bool,
    failover: Option<Failover>,
    stats: Stats,
}

/// Who must have a client's writes.
#[derive(Clone, Copy)]
pub struct Quorum {
    pub writes: Milestone,
    pub replicas: usize,
    /// For `WAITAOF`, which counts AOFs: whether this server's own must have them too.
    pub own_aof: Option<bool>,
}

pub enum Failover {
    /// Writes are paused until a replica has them all.
    Waiting { target: Option<HostAndPort>, until: Option<Reading>, is_forced: bool },
    /// This server has asked that replica to be its master.
    HandingOver,
}

#[derive(Clone, Copy, Default)]
pub struct Stats {
    pub full_syncs: u64,
    pub partial_syncs: u64,
    pub refused_partial_syncs: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    /// The commands of a master that have failed here.
    pub failed_commands: u64,
}

impl Replication {
    pub fn new(config: &Config) -> Self {
        Self { master: config.replicaof.clone().map(Master::new), ..Self::default() }
    }

    /// A link to the master that stands is left as it is.
    pub fn allow_dialing(&mut self, is_allowed: bool) {
        self.must_not_dial = !is_allowed;
    }

    accessors! {
        history: History;
        master: Option<Master>;
        replicas: Vec<Replica>;
        divergence: Option<Divergence>;
        own_deadlines, own_deadlines_mut: OwnDeadlines;
        failover: Option<Failover>;
        downtime: Downtime;
        stats: Stats;
    }

    pub fn reset_stats(&mut self) {
        self.stats = Stats::default();
    }

    /// A command of the master's has answered with an error.
    pub fn count_failed_command(&mut self) {
        self.stats.failed_commands += 1;
    }

    #[inline]
    pub fn has_diverged(&self, config: &Config) -> bool {
        self.divergence.is_some() && !config.replica_ignore_divergence
    }

    /// The length of the stream, with the writes of this turn that the backlog has yet to take.
    #[inline]
    pub fn stream_offset(&self, keyspace: &Keyspace) -> u64 {
        self.history.offset() + keyspace.journal.replicas.unread_bytes() as u64
    }

    /// The memory of the backlog within its size, and what is held beyond that: whole blocks, and all that slow
    /// replicas are owed.
    pub fn memory_bytes(&self, net: &Net, config: &Config) -> (usize, usize) {
        let total_bytes = self.history.backlog().map_or(0, |backlog| backlog.memory_bytes());
        let within_bytes = total_bytes.min(Self::backlog_size_bytes(config));
        let conns = self.replicas.iter().filter_map(|replica| net.get(replica.conn));
        let outputs = conns.map(|conn| &conn.reply).filter(|output| !output.is_empty());
        let output_bytes: usize = outputs.map(Reply::size_bytes).sum();
        (within_bytes, total_bytes - within_bytes + output_bytes)
    }

    #[inline]
    pub fn is_replica(&self) -> bool {
        self.master.is_some()
    }

    /// Whether new data is being loaded while clients read the old.
    pub fn is_loading_aside(&self) -> bool {
        self.master.iter().flat_map(|master| &master.sync).any(|sync| sync.serves_old_data)
    }

    pub fn replica_mut(&mut self, conn: ConnId) -> Option<&mut Replica> {
        self.replicas.iter_mut().find(|replica| replica.conn == conn)
    }

    pub fn backlog_size_bytes(config: &Config) -> usize {
        config.repl_backlog_size_bytes.max(MIN_BACKLOG_BYTES)
    }

    pub fn trim_backlog(&mut self, config: &Config) {
        let joinable = self.snapshot.iter().map(|(snapshot, _)| snapshot.offset);
        let needed = self.replicas.iter().filter_map(Replica::needed_offset).chain(joinable).min();
        self.history.trim(Self::backlog_size_bytes(config), needed);
    }

    /// Frees what all have been sent of the snapshot that this replica is sent through a relay.
    pub fn trim_relay(&self, replica: &Replica) {
        if let Some(snapshot) = replica.relayed_snapshot()
            && let Some(relay) = snapshot.relay()
            && let Some(offset) =
                self.replicas.iter().filter_map(|it| it.sent_bytes_of(snapshot)).min()
        {
            relay.forget_before(offset);
        }
    }

    /// The replicas that count for `min-replicas-to-write`.
    pub fn good_replicas(&self, config: &Config, now: Reading) -> usize {
        let is_good = |replica: &&Replica| {
            replica.is_online()
                && !replica.has_diverged
                && now.secs_since(replica.acked_at) <= config.min_replicas_max_lag_secs
        };
        self.replicas.iter().filter(is_good).count()
    }

    pub fn lacks_good_replicas(&self, config: &Config, now: Reading) -> bool {
        config.needs_replicas()
            && !self.is_replica()
            && self.good_replicas(config, now) < config.min_replicas_to_write
    }

    /// Whether there are replicas that a failover to `target` would consider, and none of them can take over.
    pub fn have_candidates_diverged(&self, target: Option<&HostAndPort>) -> bool {
        let is_meant = |replica: &&Replica| target.is_none_or(|it| *it == replica.listens_at());
        let mut candidates = self.replicas.iter().filter(is_meant).peekable();
        candidates.peek().is_some() && candidates.all(|replica| replica.has_diverged)
    }

    /// A tool that only takes a snapshot is no replica here.
    pub fn has_only_spindle_replicas(&self) -> bool {
        self.replicas.iter().all(|it| it.announced.is_spindle || it.announced.wants_no_stream)
    }

    /// How much of the stream before `offset` the slowest replica that is online has not confirmed.
    pub fn lag_behind(&self, offset: u64) -> u64 {
        let online =
            self.replicas.iter().filter(|it| it.is_online() && it.acknowledges && !it.has_diverged);
        online.map(|replica| offset.saturating_sub(replica.acked_offset)).max().unwrap_or(0)
    }

    /// How many replicas have the writes that the quorum is about.
    pub fn count(&self, Quorum { writes, own_aof, .. }: Quorum) -> usize {
        let offset_of = |replica: &Replica| match own_aof {
            Some(_) => replica.synced_offset,
            None => replica.confirmed_offset(),
        };
        let confirmed = self.replicas.iter().filter(|replica| {
            matches!(replica.phase, ReplicaPhase::Online) && !replica.has_diverged
        });
        confirmed.filter(|replica| offset_of(replica) >= Some(writes.offset)).count()
    }
}
