//! What the server consists of. The keyspace lies beside the rest, so that a handler can borrow both.

mod accept;
mod access;
mod client_memory;
mod clients;
mod defragmentation;
mod durability;
mod invalidation;
mod loading;
mod notices;
mod observers;
mod pausing;
mod reconfigure;
mod replication;
mod session;
mod shutdown;
mod stats;
mod storage;

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

pub use self::client_memory::client_bytes;
pub use self::clients::Client;
pub use self::loading::Loading;
pub use self::notices::Notice;
pub use self::replication::SyncRequest;
pub use self::session::{ReplyMode, Role, Session, Sessions, Transaction};
pub use self::shutdown::{Shutdown, Stopping};
pub use self::stats::{Rate, Stats};
use crate::acl::Acl;
use crate::aof::Aof;
use crate::base::alloc;
use crate::base::clock::Clock;
use crate::base::ids::ConnId;
use crate::clients::blocking::Blocking;
use crate::clients::pause::Pauses;
use crate::clients::pubsub::PubSub;
use crate::clients::tracking::Tracking;
use crate::clients::waiting_line::WaitingLine;
use crate::clients::watch::Watches;
use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::lua::Scripts;
use crate::monitoring::latency::Spikes;
use crate::monitoring::monitors::Monitors;
use crate::monitoring::slow_log::SlowLog;
use crate::monitoring::supervision::OomScore;
use crate::net::{Net, Targets, WAKE};
use crate::rdb::Dumps;
use crate::replication::{Master, Replication};

pub struct State {
    pub keyspace: Keyspace,
    pub server: Server,
}

/// Everything but the keyspace.
pub struct Server {
    pub config: Config,
    pub clock: Clock,
    pub net: Net,
    pub targets: Targets,
    pub sessions: Sessions,
    pub acl: Acl,
    pub blocking: Blocking,
    pub watches: Watches,
    pub pubsub: PubSub,
    pub pauses: Pauses,
    pub scripts: Scripts,
    pub tracking: Tracking,
    pub monitors: Monitors,
    pub slow_log: SlowLog,
    pub spikes: Spikes,
    /// A command that has taken less concerns neither tracking, monitors, the slow log nor the latency monitor.
    pub observes_from_ns: u64,
    oom_score: OomScore,
    pub dumps: Dumps,
    pub aof: Aof,
    pub replication: Replication,
    pub loading: Option<Loading>,
    pub defragmentation: defragmentation::Defragmentation,
    pub stats: Stats,
    pub switches: Switches,
    /// Clients that were blocked, and may have further requests waiting.
    pub resumed: Vec<ConnId>,
    /// Clients whose next command is a write that must wait for the snapshot or the AOF.
    pub held: WaitingLine,
    client_memory: client_memory::Tally,
    /// The number of this turn of the loop.
    turn: u64,
    /// Clients that have been answered a write since the journal was last written.
    writers: Vec<ConnId>,
    /// Clients whose output waits until the AOF has the writes of this turn.
    withheld: BTreeMap<ConnId, u64>,
    /// Messages for the client that is running a command. They follow its reply.
    deferred_pushes: Vec<(ConnId, Notice)>,
    /// The steps of active expiry that are due, however little they find.
    pub sweeps_due: u32,
    /// Whether eviction has more to do than one step could.
    pub is_evicting: bool,
    pub pending_shutdown: Option<shutdown::Pending>,
    /// Whether the last eviction found nothing more to free.
    pub is_exhausted: bool,
    pub is_stopping: bool,
    /// Set by SIGINT the moment that it arrives, which lets it cut the last save short.
    pub is_interrupted: Arc<AtomicBool>,
    /// Likewise by SIGTERM, for a busy script to see.
    pub is_terminated: Arc<AtomicBool>,
    pub started_at: Instant,
    pub startup_memory_bytes: usize,
    /// Tells this process from any other, in 40 hex digits.
    pub run_id: String,
}

/// What `DEBUG` can change.
pub struct Switches {
    pub sweeps_expired_keys: bool,
    pub runs_cron: bool,
    pub trims_buffers: bool,
    pub verifies_payloads: bool,
    pub restricts_scripts: bool,
    /// A list element of this size gets a node of its own.
    pub lone_list_item_bytes: usize,
}

impl Server {
    /// Whether `maxmemory` was beyond reach when the running request was admitted.
    #[inline]
    pub fn is_out_of_memory(&self) -> bool {
        self.is_exhausted && self.config.maxmemory_bytes > 0
    }
}

impl State {
    pub fn new(config: Config, acl: Acl, command_count: usize) -> io::Result<Self> {
        let (mut keyspace, clock) = (Keyspace::new(&config), Clock::new());
        let net = Net::new(&config)?;
        let mut server = Server {
            dumps: Dumps::new(clock.now()),
            aof: Aof::new(net.registry(), WAKE)?,
            replication: Replication {
                master: config.replicaof.clone().map(Master::new),
                ..Replication::default()
            },
            loading: None,
            defragmentation: Default::default(),
            clock,
            net,
            targets: Targets::default(),
            sessions: Sessions::default(),
            acl,
            blocking: Blocking::default(),
            watches: Watches::default(),
            pubsub: PubSub::default(),
            pauses: Pauses::default(),
            scripts: Scripts::default(),
            tracking: Tracking::default(),
            monitors: Monitors::default(),
            slow_log: SlowLog::default(),
            spikes: Spikes::default(),
            observes_from_ns: 0,
            oom_score: OomScore::default(),
            stats: Stats::new(command_count),
            switches: Switches {
                sweeps_expired_keys: true,
                runs_cron: true,
                trims_buffers: true,
                verifies_payloads: true,
                restricts_scripts: true,
                lone_list_item_bytes: usize::MAX,
            },
            resumed: Vec::new(),
            held: WaitingLine::default(),
            client_memory: client_memory::Tally::default(),
            turn: 1,
            writers: Vec::new(),
            withheld: BTreeMap::new(),
            deferred_pushes: Vec::new(),
            sweeps_due: 0,
            is_evicting: false,
            pending_shutdown: None,
            is_exhausted: false,
            is_stopping: false,
            is_interrupted: Arc::default(),
            is_terminated: Arc::default(),
            started_at: Instant::now(),
            run_id: std::iter::repeat_with(|| fastrand::digit(16)).take(40).collect(),
            startup_memory_bytes: alloc::used_bytes(),
            config,
        };
        server.choose_expiry(&mut keyspace);
        server.choose_what_to_observe();
        Ok(Self { keyspace, server })
    }
}
