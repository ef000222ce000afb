//! A machine as a simulated process, with a disk and a resolver. It checks each vote and election as it happens.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::wire::{SENTINEL_PORT, SERVER_PORT, Wire, encode, ip_of, node_of, words_of};
use crate::config::Statement;
use crate::sentinel::machine::{Action, Level, LinkId, Machine, Surroundings};
use crate::simulation::{ConnId, Input, NodeId};

/// How long the lookup of a name takes, and of one that is gone.
const LOOKUP_MS: u64 = 2;
const FAILED_LOOKUP_MS: u64 = 5000;

pub struct Event {
    pub at_ms: u64,
    pub node: NodeId,
    pub channel: &'static str,
    pub text: String,
}

/// What outlasts the processes.
#[derive(Default)]
pub struct World {
    pub files: BTreeMap<NodeId, Vec<Statement>>,
    pub full_disks: BTreeSet<NodeId>,
    pub unresolvable: BTreeSet<NodeId>,
    pub events: Vec<Event>,
    /// By epoch.
    pub leaders: BTreeMap<u64, NodeId>,
    /// Those that have been told to a candidate, by voter and epoch.
    votes: BTreeMap<(NodeId, u64), String>,
}

pub struct Watcher {
    pub machine: Machine,
    world: Rc<RefCell<World>>,
    conns: BTreeMap<LinkId, ConnId>,
    /// By the time at which they end.
    lookups: BTreeSet<(u64, String)>,
    /// The epoch of its last candidacy.
    stood_in: u64,
}

impl Watcher {
    pub fn new(node: NodeId, world: &Rc<RefCell<World>>, seed: u64, now_ms: u64) -> Self {
        let surroundings = Surroundings { port: SENTINEL_PORT, password: Vec::new(), seed };
        let machine = Machine::load(&world.borrow().files[&node], surroundings, |_| true, now_ms);
        let (conns, lookups) = Default::default();
        Self { machine: machine.unwrap(), world: world.clone(), conns, lookups, stood_in: 0 }
    }

    pub fn next_deadline_ms(&self) -> u64 {
        let lookup_ms = self.lookups.first().map_or(u64::MAX, |(at_ms, _)| *at_ms);
        self.machine.next_deadline_ms().min(lookup_ms)
    }

    pub fn handle(&mut self, input: Input<Vec<u8>>, wire: &mut Wire) {
        self.machine.set_time(wire.now_ms());
        let link_of =
            |conn| self.conns.iter().find(|(_, own)| **own == conn).map(|(link, _)| *link);
        match input {
            Input::Received(conn, bytes) => match link_of(conn) {
                Some(link) => self.machine.received(link, &bytes),
                None => {
                    let reply = self.answer(&words_of(&bytes), wire.id());
                    wire.send(conn, reply);
                }
            },
            Input::Closed(conn) => link_of(conn).into_iter().for_each(|it| self.machine.closed(it)),
            _ => {}
        }
        for (_, host) in self.lookups.extract_if(.., |(at_ms, _)| *at_ms <= wire.now_ms()) {
            let is_there = !self.world.borrow().unresolvable.contains(&node_of(&host));
            self.machine.resolved(&host, is_there.then(|| ip_of(node_of(&host))).as_slice());
        }
        self.machine.step();
        while self.save(wire.id()) {
            self.machine.step();
        }
        self.machine.take_actions().into_iter().for_each(|action| self.act(action, wire));
    }

    /// Returns whether anything was written.
    fn save(&mut self, node: NodeId) -> bool {
        let mut world = self.world.borrow_mut();
        let saves = self.machine.is_unsaved() && !world.full_disks.contains(&node);
        if saves {
            world.files.insert(node, self.machine.statements());
            self.machine.note_saved();
        }
        saves
    }

    fn answer(&mut self, words: &[String], node: NodeId) -> Vec<u8> {
        match Vec::from_iter(words.iter().map(String::as_str))[..] {
            ["PING"] => return b"+PONG\r\n".into(),
            ["CLIENT", "SETNAME", _] => {}
            ["PUBLISH", _, hello] => self.machine.hear_hello(hello.as_bytes()),
            ["SENTINEL", "is-master-down-by-addr", host, _, epoch, candidate] => {
                let (is_down, leader, epoch) =
                    self.give_verdict(host, epoch.parse().unwrap(), candidate, node);
                return encode(|reply| {
                    reply.array(3);
                    reply.int(u8::from(is_down));
                    reply.bulk(leader);
                    reply.int(epoch);
                });
            }
            _ => panic!("a Sentinel was sent {words:?}"),
        }
        b"+OK\r\n".into()
    }

    pub fn give_verdict(
        &mut self,
        host: &str,
        epoch: u64,
        candidate: &str,
        node: NodeId,
    ) -> (bool, String, u64) {
        let (port, candidate) = (SERVER_PORT.to_string(), candidate.as_bytes());
        let master = self.machine.take_question(host.as_bytes(), port.as_bytes(), epoch, candidate);
        self.save(node);
        let (is_down, leader, epoch) = self.machine.verdict(master.as_deref(), candidate);
        if leader != "*" {
            let earlier = self.world.borrow_mut().votes.insert((node, epoch), leader.clone());
            assert!(earlier.is_none_or(|it| it == leader), "two votes in epoch {epoch}");
        }
        (is_down, leader, epoch)
    }

    fn act(&mut self, action: Action, wire: &mut Wire) {
        match action {
            Action::Connect { link, address, .. } => {
                self.conns.insert(link, wire.connect(node_of(&address.ip().to_string())));
                self.machine.dialled(link, ip_of(wire.id()));
            }
            Action::Send(link, bytes) => wire.send(self.conns[&link], bytes),
            Action::Close(link) => wire.close(self.conns.remove(&link).unwrap()),
            Action::Resolve(host) => {
                let is_gone = self.world.borrow().unresolvable.contains(&node_of(&host));
                let duration_ms = if is_gone { FAILED_LOOKUP_MS } else { LOOKUP_MS };
                self.lookups.insert((wire.now_ms() + duration_ms, host));
            }
            Action::Event { level: Level::Debug, .. } => {}
            Action::Event { channel, text, .. } => {
                self.record(Event { at_ms: wire.now_ms(), node: wire.id(), channel, text });
            }
            Action::Log(..) | Action::RunScript(_) | Action::Crash => {}
        }
    }

    fn record(&mut self, event: Event) {
        let mut world = self.world.borrow_mut();
        match (event.channel, event.text.strip_prefix(self.machine.id())) {
            ("+vote-for-leader", Some(epoch)) => self.stood_in = epoch.trim().parse().unwrap(),
            ("+elected-leader", _) => {
                let earlier = world.leaders.insert(self.stood_in, event.node);
                assert_eq!(earlier, None, "two leaders in epoch {}", self.stood_in);
            }
            _ => {}
        }
        world.events.push(event);
    }
}
