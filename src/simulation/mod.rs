//! A simulated network for the tests of state machines: virtual time, nodes, and connections that behave as TCP's.
//!
//! A run depends on its seed alone, so a failure can be played again. Nothing here knows a protocol.

mod tests;
mod wires;

use std::collections::BTreeSet;

pub use wires::{Conditions, ConnId};
use wires::{Event, Wires};

/// A node's place in the order of `Simulation::add`. It is also its address.
pub type NodeId = usize;

/// What runs on a node. Nodes of several kinds are the variants of one enum.
pub trait Process {
    type Message;

    fn handle(&mut self, input: Input<Self::Message>, host: &mut Host<Self::Message>);

    /// When it wants `Input::Timer`. Asked after every input. A time that has passed means the next millisecond.
    fn next_deadline_ms(&self) -> Option<u64>;
}

#[derive(Debug, PartialEq, Eq)]
pub enum Input<M> {
    /// The deadline has come. It is also a process's first input.
    Timer,
    /// A connection that it asked for stands.
    Connected(ConnId),
    Accepted(ConnId, NodeId),
    Received(ConnId, M),
    /// The connection was refused, reset, or closed by the peer.
    Closed(ConnId),
}

/// What a process can do while it handles an input.
pub struct Host<'a, M> {
    id: NodeId,
    wires: &'a mut Wires<M>,
}

impl<M> Host<'_, M> {
    pub fn id(&self) -> NodeId {
        self.id
    }

    pub fn now_ms(&self) -> u64 {
        self.wires.now_ms
    }

    /// `Connected` or `Closed` follows, or nothing for as long as the two are cut off from each other.
    pub fn connect(&mut self, to: NodeId) -> ConnId {
        self.wires.connect(self.id, to)
    }

    /// It may be called before `Connected`. On a closed connection it does nothing.
    pub fn send(&mut self, conn: ConnId, message: M) {
        self.wires.send(conn, message);
    }

    /// What was sent still arrives. No further input names this connection.
    pub fn close(&mut self, conn: ConnId) {
        self.wires.close(conn);
    }
}

struct Node<P: Process> {
    /// `None` after a crash.
    process: Option<P>,
    timer_at_ms: Option<u64>,
    /// While it is frozen, the inputs that wait for it.
    backlog: Option<Vec<Input<P::Message>>>,
}

pub struct Simulation<P: Process> {
    nodes: Vec<Node<P>>,
    wires: Wires<P::Message>,
}

impl<P: Process> Simulation<P> {
    pub fn new(seed: u64) -> Self {
        Self { nodes: Vec::new(), wires: Wires::new(seed) }
    }

    pub fn now_ms(&self) -> u64 {
        self.wires.now_ms
    }

    /// For the test's own choices, so that they too follow from the seed.
    pub fn random(&mut self) -> &mut fastrand::Rng {
        &mut self.wires.random
    }

    pub fn set_conditions(&mut self, conditions: Conditions) {
        self.wires.conditions = conditions;
    }

    pub fn add(&mut self, process: P) -> NodeId {
        self.nodes.push(Node { process: None, timer_at_ms: None, backlog: None });
        self.restart(self.nodes.len() - 1, process);
        self.nodes.len() - 1
    }

    /// `None` if it has crashed.
    pub fn get(&self, id: NodeId) -> Option<&P> {
        self.nodes[id].process.as_ref()
    }

    pub fn running(&self) -> impl Iterator<Item = (NodeId, &P)> {
        (0..self.nodes.len()).filter_map(|id| Some((id, self.get(id)?)))
    }

    /// Acts on a running process from outside, as an operator's command does.
    pub fn with<T>(
        &mut self,
        id: NodeId,
        act: impl FnOnce(&mut P, &mut Host<P::Message>) -> T,
    ) -> T {
        let node = &mut self.nodes[id];
        let process = node.process.as_mut().expect("the node has crashed");
        let result = act(process, &mut Host { id, wires: &mut self.wires });
        let wanted = process.next_deadline_ms().map(|at_ms| at_ms.max(self.wires.now_ms + 1));
        // An earlier timer stays. When it fires too soon it is set again, which keeps the queue short.
        if let Some(at_ms) = wanted.filter(|&at_ms| node.timer_at_ms.is_none_or(|set| at_ms < set))
        {
            node.timer_at_ms = Some(at_ms);
            self.wires.schedule(at_ms, Event::Timer(id));
        }
        result
    }

    /// Kills the process, and returns it so that the test can keep what it had on disk. Its connections are closed
    /// and new ones refused. For a host that vanishes without a word, `partition` it too.
    pub fn crash(&mut self, id: NodeId) -> Option<P> {
        self.wires.shut_down(id);
        let node = &mut self.nodes[id];
        (node.timer_at_ms, node.backlog) = (None, None);
        node.process.take()
    }

    pub fn restart(&mut self, id: NodeId, process: P) {
        self.crash(id);
        self.nodes[id].process = Some(process);
        self.wires.listen(id);
        self.deliver(id, Input::Timer);
    }

    /// As `SIGSTOP`: connections stay and are accepted, but the process hears of nothing until `thaw`.
    pub fn freeze(&mut self, id: NodeId) {
        self.nodes[id].backlog.get_or_insert_default();
    }

    pub fn thaw(&mut self, id: NodeId) {
        for input in self.nodes[id].backlog.take().unwrap_or_default() {
            self.deliver(id, input);
        }
    }

    /// Cuts these nodes off from all others. What is under way arrives after `heal`, as TCP would send it again.
    pub fn partition(&mut self, side: impl IntoIterator<Item = NodeId>) {
        self.wires.partitions.push(BTreeSet::from_iter(side));
    }

    /// Cuts one pair off from each other.
    pub fn cut(&mut self, one: NodeId, other: NodeId) {
        self.wires.cuts.insert((one.min(other), one.max(other)));
    }

    /// Ends all partitions and cuts.
    pub fn heal(&mut self) {
        self.wires.heal();
    }

    pub fn run_for(&mut self, duration_ms: u64) {
        let end_ms = self.now_ms() + duration_ms;
        while let Some(event) = self.wires.next_event(end_ms) {
            match event {
                Event::Timer(id) => self.fire_timer(id),
                Event::Arrival(conn) => {
                    if let Some((id, input)) = self.wires.arrive(conn) {
                        self.deliver(id, input);
                    }
                }
            }
        }
    }

    /// Looks every `step_ms` whether `holds`, and says whether it did within `limit_ms`.
    #[must_use]
    pub fn run_until(
        &mut self,
        limit_ms: u64,
        step_ms: u64,
        mut holds: impl FnMut(&Self) -> bool,
    ) -> bool {
        let end_ms = self.now_ms() + limit_ms;
        while !holds(self) {
            if self.now_ms() >= end_ms {
                return false;
            }
            self.run_for(step_ms);
        }
        true
    }

    fn fire_timer(&mut self, id: NodeId) {
        let now_ms = self.now_ms();
        if self.nodes[id].timer_at_ms.take_if(|at_ms| *at_ms == now_ms).is_none() {
            return;
        }
        match self.get(id).and_then(P::next_deadline_ms) {
            Some(at_ms) if at_ms <= now_ms => self.deliver(id, Input::Timer),
            _ => self.with(id, |_, _| ()),
        }
    }

    fn deliver(&mut self, id: NodeId, input: Input<P::Message>) {
        if let Some(backlog) = &mut self.nodes[id].backlog {
            backlog.push(input);
        } else if self.wires.admits(&input) {
            self.with(id, |process, host| process.handle(input, host));
        }
    }
}
