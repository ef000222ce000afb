//! What a running server consists of, and the few things that concern several of its subsystems at once.
//!
//! Each subsystem keeps its state private, in a folder of its own. The keyspace lies beside the node, so that a
//! handler can borrow both.

mod cluster;
mod connections;
mod migration;
mod observers;
mod pauses;
mod process;
mod reconfigure;
mod replication;
mod saving;
mod sentinel;
mod shutdown;

use std::io;

use self::process::Process;
pub use self::shutdown::{Shutdown, Stopping};
use crate::acl::Acl;
use crate::aof::Aof;
use crate::base::clock::Clock;
use crate::clients::Clients;
use crate::cluster::Cluster;
use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::lua::Scripts;
use crate::migration::Migrations;
use crate::monitoring::Observers;
use crate::monitoring::stats::Stats;
use crate::net::{Net, WAKE};
use crate::persistence::Persistence;
use crate::rdb::Dumps;
use crate::replication::Replication;
use crate::sentinel::Sentinel;
use crate::upkeep::Upkeep;

pub struct State {
    pub keyspace: Keyspace,
    pub node: Node,
}

/// Everything but the keyspace.
pub struct Node {
    pub clients: Clients,
    pub persistence: Persistence,
    pub replication: Replication,
    pub sentinel: Option<Box<Sentinel>>,
    pub cluster: Option<Box<Cluster>>,
    pub migrations: Migrations,
    pub upkeep: Upkeep,
    pub observers: Observers,
    pub process: Process,
    pub net: Net,
    pub acl: Acl,
    pub scripts: Scripts,
    pub config: Config,
    pub switches: Switches,
    pub clock: Clock,
    pub stats: Stats,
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

impl State {
    pub fn new(config: Config, acl: Acl, command_count: usize) -> io::Result<Self> {
        let (mut keyspace, clock) = (Keyspace::new(&config), Clock::new());
        let net = Net::new(&config)?;
        let aof = Aof::new(net.registry(), WAKE)?;
        let mut node = Node {
            clients: Clients::default(),
            persistence: Persistence::new(Dumps::new(clock.now()), aof),
            replication: Replication::new(&config),
            sentinel: None,
            cluster: None,
            migrations: Migrations::default(),
            upkeep: Upkeep::default(),
            observers: Observers::default(),
            net,
            acl,
            scripts: Scripts::default(),
            switches: Switches {
                sweeps_expired_keys: true,
                runs_cron: true,
                trims_buffers: true,
                verifies_payloads: true,
                restricts_scripts: true,
                lone_list_item_bytes: usize::MAX,
            },
            clock,
            stats: Stats::new(command_count),
            // Last, since it notes the memory that the others have taken.
            process: Process::new(),
            config,
        };
        node.choose_expiry(&mut keyspace);
        node.choose_what_to_observe();
        Ok(Self { keyspace, node })
    }
}
