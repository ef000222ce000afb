//! Runs the real state machine on many nodes of the simulated network. `node` checks every packet that is sent.

mod faults;
mod figures;
mod formation;
mod node;
mod operations;

use std::cell::RefCell;
use std::fmt::Write;
use std::rc::Rc;

use self::node::{Node, World, ip_of};
use super::{Machine, NodeId, Time, Topology, nodes_file};
use crate::base::slot::Slot;
use crate::config::{Config, PeerName};
use crate::simulation::Simulation;

const TIMEOUT_MS: u64 = 2000;
/// Far more than any recovery needs.
const PATIENCE_MS: u64 = 30 * TIMEOUT_MS;

struct Lab {
    seed: u64,
    simulation: Simulation<Node>,
    world: Rc<RefCell<World>>,
    config: Config,
}

/// Setting up.
impl Lab {
    fn new(seed: u64) -> Self {
        let mut config = Config::default();
        config.cluster_node_timeout_ms = TIMEOUT_MS;
        Self { seed, simulation: Simulation::new(seed), world: Rc::default(), config }
    }

    /// A cluster that has come to rest. The masters are the first nodes, and the others replicate them in turn.
    fn of(seed: u64, masters: usize, nodes: usize) -> Self {
        let mut lab = Self::new(seed);
        lab.add_cluster(masters, nodes);
        lab.converge();
        lab
    }

    fn add_cluster(&mut self, masters: usize, nodes: usize) {
        let ids: Vec<_> = (0..nodes).map(|_| NodeId::random(self.simulation.random())).collect();
        let line = |index: usize, flag: &str| {
            let (id, shard, ip) = (ids[index], ids[index % masters], ip_of(index));
            let start = format!("{id} {ip}:6379@16379,,shard-id={shard} {flag}");
            let [first, end] = [index, index + 1].map(|it| it * Slot::COUNT / masters);
            match index < masters {
                true => {
                    format!("{start}master - 0 0 {} connected {first}-{}\n", index + 1, end - 1)
                }
                false => format!("{start}slave {shard} 0 0 0 connected\n"),
            }
        };
        let mut lines: Vec<_> = (0..nodes).map(|index| line(index, "")).collect();
        lines.push(format!("vars currentEpoch {masters} lastVoteEpoch 0\n"));
        for index in 0..nodes {
            let plain = std::mem::replace(&mut lines[index], line(index, "myself,"));
            self.add(&lines.concat());
            lines[index] = plain;
        }
    }

    /// Empty nodes that are told each other's names.
    fn name_peers(&mut self, nodes: usize, replicas: i32) {
        let peer = |index| PeerName { host: format!("node-{index}"), port: 6379, bus_port: 16379 };
        self.config.cluster_peers = (0..nodes).map(peer).collect();
        self.config.cluster_initial_replicas = replicas;
    }

    /// With this `nodes.conf`.
    fn add(&mut self, file: &str) -> usize {
        let index = self.world.borrow_mut().add_host(file);
        let node = self.boot(index);
        self.simulation.add(node)
    }

    fn boot(&mut self, index: usize) -> Node {
        let (rng, now_ms) = (self.simulation.random().fork(), self.simulation.now_ms());
        Node::boot(index, &self.config, self.world.clone(), rng, now_ms)
    }
}

/// Acting.
impl Lab {
    fn crash(&mut self, index: usize) {
        self.simulation.crash(index);
    }

    fn restart(&mut self, index: usize) {
        let node = self.boot(index);
        self.simulation.restart(index, node);
    }

    fn restart_without_files(&mut self, index: usize) {
        self.world.borrow_mut().files[index].clear();
        self.restart(index);
    }

    fn command<R>(&mut self, index: usize, work: impl FnOnce(&mut Machine) -> R) -> R {
        self.simulation.with(index, |node, host| node.turn(host, work))
    }

    #[track_caller]
    fn wait_until(&mut self, what: &str, holds: impl Fn(&Self) -> bool) {
        let end_ms = self.simulation.now_ms() + PATIENCE_MS;
        while !holds(self) {
            assert!(self.simulation.now_ms() < end_ms, "gave up waiting until {what}");
            self.simulation.run_for(50);
        }
    }

    #[track_caller]
    fn converge(&mut self) {
        self.wait_until("all nodes agree", Self::has_converged);
    }
}

/// Looking.
impl Lab {
    fn node(&self, index: usize) -> &Node {
        self.simulation.get(index).expect("the node runs")
    }

    fn view(&self, index: usize) -> &Topology {
        self.node(index).machine.topology()
    }

    fn id(&self, index: usize) -> NodeId {
        self.view(index).myself().id
    }

    fn master_of(&self, index: usize) -> Option<NodeId> {
        self.view(index).my_master().map(|master| master.id)
    }

    /// Every running node serves, sees the others as they see themselves, and replicates whom it should.
    fn has_converged(&self) -> bool {
        let nodes = || self.simulation.running().map(|(_, node)| node);
        let views = || nodes().map(|node| node.machine.topology());
        let describe = |view: &Topology, id: NodeId| {
            let member = view.find(id.as_ref()).filter(|member| member.is_fine())?;
            let master = view.master_of(member).map(|master| master.id);
            Some((master, view.epoch_of(member), member.slot_count(), member.address.clone()))
        };
        let sees_all = |view| {
            views().all(|own| describe(view, own.myself().id) == describe(own, own.myself().id))
        };
        let layout = |view: &Topology| {
            Vec::from_iter(view.ranges().map(|(first, last, owner)| (first, last, owner.id)))
        };
        let is_calm = nodes().all(|node| node.is_settled()) && views().all(Topology::is_ok);
        is_calm && views().all(sees_all) && views().map(layout).is_sorted_by(|a, b| a == b)
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let mut text = format!("seed {}, at {} ms\n", self.seed, self.simulation.now_ms());
            for (index, node) in self.simulation.running().take(10) {
                let file = nodes_file::contents(node.machine.topology(), Time::default(), false);
                _ = write!(text, "node {index}:\n{file}");
            }
            eprintln!("{text}");
        }
    }
}
