//! Servers in each of the ways to run them, with what an operator does to all of those.
//!
//! Failovers are ordered rather than left to timers, so that a busy machine starts none by itself.

mod node;

use std::path::Path;

pub use self::node::Node;
use crate::cluster::SLOTS;
use crate::harness::{Client, Frame, wait_until};
use crate::sentinel::{QUICK, monitor, wait_until_master_is, wait_until_whole};

const SHARDS_OF_CLUSTER: usize = 2;
const SENTINELS: usize = 3;
const COMMON: &str =
    "enable-debug-command yes\nappendonly yes\nrepl-diskless-sync-delay 0\nrepl-backlog-size 1mb\n";
const CLUSTERED: &str = "cluster-enabled yes\ncluster-databases 16\ncluster-node-timeout 120000\n\
    cluster-ping-interval 100\ncluster-allow-replica-migration no\nrepl-ping-replica-period 1\n";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// With a replica.
    Standalone,
    Sentinel,
    Cluster,
}

pub struct Shard {
    pub master: Node,
    pub replica: Node,
}

pub struct Deployment {
    pub role: Role,
    pub shards: Vec<Shard>,
    pub sentinels: Vec<Node>,
}

/// A change of role closes connections, so it asks on a new one, and may get no answer.
fn ask(node: &Node, command: &str) -> Option<Frame> {
    node.client().try_call(command).ok()
}

#[track_caller]
fn insist(node: &Node, command: &str) {
    wait_until(command, || ask(node, command).is_some_and(|reply| !reply.is_error()));
}

fn info(node: &Node, command: &str, name: &str) -> Option<String> {
    let text = ask(node, command)?.text();
    text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).map(String::from)
}

impl Shard {
    #[track_caller]
    pub fn wait_until_level(&self) {
        let field = |node, name| info(node, "INFO everything", name);
        wait_until("the replica has all of the stream", || {
            field(&self.replica, "master_link_status").is_some_and(|status| status == "up")
                && field(&self.replica, "loading").is_some_and(|loading| loading == "0")
                && ["master_replid", "master_repl_offset"]
                    .iter()
                    .all(|name| field(&self.replica, name) == field(&self.master, name))
        });
    }

    fn assign_roles(&self) {
        insist(&self.master, "REPLICAOF NO ONE");
        insist(&self.replica, &format!("REPLICAOF 127.0.0.1 {}", self.master.port()));
        [&self.master, &self.replica].into_iter().for_each(|node| insist(node, "CONFIG REWRITE"));
    }
}

impl Deployment {
    /// `config` has more lines for the files of the servers with data.
    pub fn start(role: Role, config: &str, launcher: &dyn Fn(&Path) -> Vec<String>) -> Self {
        let config = [COMMON, if role == Role::Cluster { CLUSTERED } else { "" }, config].concat();
        let node = || Node::start(&config, false, launcher);
        let count = if role == Role::Cluster { SHARDS_OF_CLUSTER } else { 1 };
        let shards = (0..count).map(|_| Shard { master: node(), replica: node() }).collect();
        let mut deployment = Self { role, shards, sentinels: Vec::new() };
        if role == Role::Cluster {
            deployment.form_cluster()
        } else {
            deployment.shards[0].assign_roles()
        }
        if role == Role::Sentinel {
            deployment.shards[0].wait_until_level();
            let config = monitor(deployment.shards[0].master.port(), 2)
                + "sentinel down-after-milliseconds main 120000\n";
            deployment.sentinels =
                (0..SENTINELS).map(|_| Node::start(&config, true, launcher)).collect();
        }
        deployment.wait_until_whole();
        deployment
    }

    fn form_cluster(&self) {
        for (index, Shard { master, .. }) in self.shards.iter().enumerate() {
            let [first, end] = [index, index + 1].map(|it| it * SLOTS / self.shards.len());
            insist(master, &format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1));
            insist(master, &format!("CLUSTER ADDSLOTSRANGE {first} {}", end - 1));
        }
        for node in self.servers().skip(1) {
            insist(node, &format!("CLUSTER MEET 127.0.0.1 {}", self.shards[0].master.port()));
        }
        for Shard { master, replica } in &self.shards {
            insist(
                replica,
                &format!("CLUSTER REPLICATE {}", master.client().call("CLUSTER MYID").text()),
            );
        }
    }

    /// Those with data.
    pub fn servers(&self) -> impl Iterator<Item = &Node> {
        self.shards.iter().flat_map(|shard| [&shard.master, &shard.replica])
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.servers().chain(&self.sentinels)
    }

    /// Until each node has its role, and knows those of the others.
    #[track_caller]
    pub fn wait_until_whole(&self) {
        self.sentinels.iter().for_each(|sentinel| insist(sentinel, QUICK));
        self.shards.iter().for_each(Shard::wait_until_level);
        for mut sentinel in self.sentinels.iter().map(Node::client) {
            wait_until_master_is(self.shards[0].master.port(), &mut sentinel);
            wait_until_whole(&mut sentinel, SENTINELS - 1);
        }
        for node in self.servers().filter(|_| self.role == Role::Cluster) {
            wait_until("the cluster serves, and knows its replicas", || {
                let replicas =
                    ask(node, "CLUSTER NODES").map_or(0, |it| it.text().matches("slave").count());
                replicas == self.shards.len()
                    && info(node, "CLUSTER INFO", "cluster_state").is_some_and(|it| it == "ok")
            });
        }
    }

    /// The place of the shard that has the keys with this hash tag.
    pub fn shard_of(&self, tag: &str) -> usize {
        let mut place = None;
        wait_until("a master has the slot", || {
            let serves = |shard: &Shard| {
                matches!(ask(&shard.master, &format!("EXISTS {tag}")), Some(Frame::Int(_)))
            };
            place = self.shards.iter().position(serves);
            place.is_some()
        });
        place.unwrap()
    }

    pub fn client(&self, tag: &str, database: usize) -> Client {
        let mut client = self.shards[self.shard_of(tag)].master.client();
        client.check(&format!("SELECT {database}"), "+OK");
        client
    }

    /// Has the next shard take the slot of this hash tag.
    pub fn move_slot(&self, tag: &str) {
        let target = (self.shard_of(tag) + 1) % self.shards.len();
        let slot =
            self.shards[target].master.client().call(&format!("CLUSTER KEYSLOT {tag}")).int();
        insist(&self.shards[target].master, &format!("CLUSTER MIGRATION IMPORT {slot} {slot}"));
        wait_until("the slot has moved", || self.shard_of(tag) == target);
    }

    /// Kills a master that nobody writes to, promotes its replica, and brings it back as the replica of that.
    pub fn replace_master(&mut self, place: usize) {
        let shard = &mut self.shards[place];
        shard.wait_until_level();
        shard.master.kill();
        std::mem::swap(&mut shard.master, &mut shard.replica);
        match self.role {
            Role::Standalone => {}
            Role::Sentinel => {
                insist(&self.sentinels[0], "SENTINEL FAILOVER main");
                self.sentinels
                    .iter()
                    .for_each(|it| wait_until_master_is(shard.master.port(), &mut it.client()));
            }
            Role::Cluster => insist(&shard.master, "CLUSTER FAILOVER TAKEOVER"),
        }
        shard.replica.start_again();
        if self.role == Role::Standalone {
            shard.assign_roles();
        }
        self.wait_until_whole();
    }
}
