//! Servers and Sentinels on a simulated network. The servers are the first nodes, and node 0 is the first master.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use super::store::Store;
use super::watcher::{Watcher, World};
use super::wire::{SERVER_PORT, Wire, host_of, node_of};
use crate::simulation::{Input, NodeId, Process, Simulation};

const NAME: &[u8] = b"main";
pub const DOWN_AFTER_MS: u64 = 2000;
const FAILOVER_TIMEOUT_MS: u64 = 10_000;

pub enum Node {
    Store(Box<Store>),
    Watcher(Box<Watcher>),
}

impl Process for Node {
    type Message = Vec<u8>;

    fn handle(&mut self, input: Input<Vec<u8>>, wire: &mut Wire) {
        match self {
            Self::Store(store) => store.handle(input, wire),
            Self::Watcher(watcher) => watcher.handle(input, wire),
        }
    }

    fn next_deadline_ms(&self) -> Option<u64> {
        Some(match self {
            Self::Store(store) => store.next_deadline_ms(),
            Self::Watcher(watcher) => watcher.next_deadline_ms(),
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub seed: u64,
    pub servers: usize,
    pub sentinels: usize,
    pub quorum: usize,
    pub uses_names: bool,
}

pub struct Site {
    pub network: Simulation<Node>,
    pub world: Rc<RefCell<World>>,
    plan: Plan,
    /// What the config file of each server said when it was last stopped.
    saved_masters: Vec<Option<NodeId>>,
}

impl Site {
    /// Returns once all have found each other.
    pub fn new(plan: Plan) -> Self {
        let saved_masters = (0..plan.servers).map(|node| (node > 0).then_some(0)).collect();
        let mut site =
            Self { network: Simulation::new(plan.seed), world: Rc::default(), plan, saved_masters };
        for node in site.sentinels() {
            let mut text = format!(
                "monitor main {} {SERVER_PORT} {},down-after-milliseconds main {DOWN_AFTER_MS},\
                 failover-timeout main {FAILOVER_TIMEOUT_MS}",
                host_of(0, plan.uses_names),
                plan.quorum
            );
            if plan.uses_names {
                text += ",resolve-hostnames yes,announce-hostnames yes,announce-ip ";
                text += &host_of(node, true);
            }
            let file = text.split(',').map(|line| line.split(' ').map(Vec::from).collect());
            site.world.borrow_mut().files.insert(node, file.collect());
        }
        for node in site.nodes() {
            let process = site.process(node);
            site.network.add(process);
            // As if started by hand, and so that their periods are out of step.
            let pause_ms = site.network.random().u64(..300);
            site.network.run_for(pause_ms);
        }
        assert_eq!(site.settle(30_000), Some(0));
        site
    }

    pub fn nodes(&self) -> Range<NodeId> {
        0..self.sentinels().end
    }

    pub fn sentinels(&self) -> Range<NodeId> {
        self.plan.servers..self.plan.servers + self.plan.sentinels
    }

    /// As a container is stopped: its name goes with it.
    pub fn stop(&mut self, node: NodeId) {
        self.world.borrow_mut().unresolvable.insert(node);
        if let Some(Node::Store(store)) = self.network.crash(node) {
            self.saved_masters[node] = store.saved_master;
        }
    }

    /// From its config file.
    pub fn restart(&mut self, node: NodeId) {
        self.stop(node);
        self.world.borrow_mut().unresolvable.remove(&node);
        let process = self.process(node);
        self.network.restart(node, process);
    }

    fn process(&mut self, node: NodeId) -> Node {
        let (now_ms, seed) = (self.network.now_ms(), self.network.random().u64(..));
        match self.saved_masters.get(node) {
            Some(&master) => Node::Store(Store::new(master, self.plan.uses_names, now_ms).into()),
            None => Node::Watcher(Watcher::new(node, &self.world, seed, now_ms).into()),
        }
    }

    pub fn change_store(&mut self, node: NodeId, change: impl FnOnce(&mut Store)) {
        self.network.with(node, |process, _| match process {
            Node::Store(store) => change(store),
            Node::Watcher(_) => panic!("node {node} is no server"),
        });
    }

    /// Whom that Sentinel says it has voted for.
    pub fn ask_for_vote(&mut self, node: NodeId, epoch: u64, candidate: &str) -> String {
        let master = host_of(0, self.plan.uses_names);
        self.network.with(node, |process, _| match process {
            Node::Watcher(watcher) => watcher.give_verdict(&master, epoch, candidate, node).1,
            Node::Store(_) => panic!("node {node} is no Sentinel"),
        })
    }

    /// The one running server that is a master, if the others follow it, and the Sentinels name it and know all.
    pub fn agreed_master(&self) -> Option<NodeId> {
        let is_master = |node: &Node| matches!(node, Node::Store(store) if store.master.is_none());
        let (master, _) = self.network.running().find(|(_, node)| is_master(node))?;
        let agrees = |(id, node): (NodeId, &Node)| match node {
            Node::Store(store) => {
                id == master || (store.master == Some(master) && store.is_link_up())
            }
            Node::Watcher(watcher) => {
                let group = watcher.machine.group(NAME).unwrap();
                node_of(&group.master.address().host) == master
                    && group.failover.is_none()
                    && group.replicas.len() + 1 == self.plan.servers
                    && group.peers.len() + 1 == self.plan.sentinels
            }
        };
        self.network.running().all(agrees).then_some(master)
    }

    /// Runs until there is an agreed master, but no longer than that.
    pub fn settle(&mut self, limit_ms: u64) -> Option<NodeId> {
        let end_ms = self.network.now_ms() + limit_ms;
        while self.agreed_master().is_none() && self.network.now_ms() < end_ms {
            self.network.run_for(50);
        }
        self.agreed_master()
    }

    /// When each event on that channel came.
    pub fn times_of(&self, channel: &str) -> Vec<u64> {
        let events = &self.world.borrow().events;
        events.iter().filter(|event| event.channel == channel).map(|event| event.at_ms).collect()
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let events = &self.world.borrow().events;
            for event in &events[events.len().saturating_sub(150)..] {
                eprintln!("{} node {} {} {}", event.at_ms, event.node, event.channel, event.text);
            }
            eprintln!("{:?}", self.plan);
        }
    }
}
