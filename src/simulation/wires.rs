//! The simulator's connections, and its queue of what happens next.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap, VecDeque};
use std::ops::RangeInclusive;

use super::{Input, NodeId};

/// How long TCP waits before it sends a lost segment again. Each further loss doubles it.
const RETRANSMISSION_MS: u64 = 200;

/// One end of a connection. Ids are never used again.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnId(usize);

impl ConnId {
    fn peer(self) -> Self {
        Self(self.0 ^ 1)
    }
}

#[derive(Debug, Clone)]
pub struct Conditions {
    /// The time that a message takes, one way.
    pub delay_ms: RangeInclusive<u64>,
    /// The chance that a message is lost. It is sent again, and holds up those behind it.
    pub loss: f64,
    /// The chance that a message resets its connection, which drops all that is under way.
    pub reset: f64,
}

impl Default for Conditions {
    fn default() -> Self {
        Self { delay_ms: 1..=2, loss: 0.0, reset: 0.0 }
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    Timer(NodeId),
    /// The first of the packets on their way to this end is due.
    Arrival(ConnId),
}

enum Packet<M> {
    Open,
    Accept,
    Data(M),
    Close,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// The end that is dialled, until the request reaches it.
    Unborn,
    Open,
    Closed,
}

struct End<M> {
    node: NodeId,
    state: State,
    /// With the times at which they are due.
    incoming: VecDeque<(u64, Packet<M>)>,
}

pub struct Wires<M> {
    pub now_ms: u64,
    pub random: fastrand::Rng,
    pub conditions: Conditions,
    pub partitions: Vec<BTreeSet<NodeId>>,
    pub cuts: BTreeSet<(NodeId, NodeId)>,
    listening: BTreeSet<NodeId>,
    ends: Vec<End<M>>,
    /// The ends whose first packet met a partition.
    stalled: Vec<ConnId>,
    /// By time, and then in the order of scheduling.
    queue: BinaryHeap<Reverse<(u64, u64, Event)>>,
    scheduled: u64,
}

impl<M> Wires<M> {
    pub fn new(seed: u64) -> Self {
        Self {
            now_ms: 0,
            random: fastrand::Rng::with_seed(seed),
            conditions: Conditions::default(),
            partitions: Vec::new(),
            cuts: BTreeSet::new(),
            listening: BTreeSet::new(),
            ends: Vec::new(),
            stalled: Vec::new(),
            queue: BinaryHeap::new(),
            scheduled: 0,
        }
    }

    pub fn schedule(&mut self, at_ms: u64, event: Event) {
        self.scheduled += 1;
        self.queue.push(Reverse((at_ms.max(self.now_ms), self.scheduled, event)));
    }

    /// Moves the time on to the next event, or to `end_ms` if there is none until then.
    pub fn next_event(&mut self, end_ms: u64) -> Option<Event> {
        if self.queue.peek().is_none_or(|Reverse((at_ms, ..))| *at_ms > end_ms) {
            self.now_ms = end_ms;
            return None;
        }
        let Reverse((at_ms, _, event)) = self.queue.pop()?;
        self.now_ms = at_ms;
        Some(event)
    }

    pub fn listen(&mut self, node: NodeId) {
        self.listening.insert(node);
    }

    pub fn shut_down(&mut self, node: NodeId) {
        if self.listening.remove(&node) {
            for index in 0..self.ends.len() {
                if self.ends[index].node == node {
                    self.close(ConnId(index));
                }
            }
        }
    }

    pub fn heal(&mut self) {
        self.partitions.clear();
        self.cuts.clear();
        for conn in std::mem::take(&mut self.stalled) {
            let at_ms = self.now_ms + self.random.u64(..=RETRANSMISSION_MS);
            self.schedule(at_ms, Event::Arrival(conn));
        }
    }

    pub fn connect(&mut self, from: NodeId, to: NodeId) -> ConnId {
        let conn = ConnId(self.ends.len());
        self.ends.push(End { node: from, state: State::Open, incoming: VecDeque::new() });
        self.ends.push(End { node: to, state: State::Unborn, incoming: VecDeque::new() });
        self.transmit(conn.peer(), Packet::Open);
        conn
    }

    pub fn send(&mut self, conn: ConnId, message: M) {
        if self.ends[conn.0].state != State::Open {
            return;
        }
        if self.random.f64() >= self.conditions.reset {
            return self.transmit(conn.peer(), Packet::Data(message));
        }
        for end in [conn, conn.peer()] {
            self.ends[end.0].incoming.iter_mut().for_each(|(_, packet)| *packet = Packet::Close);
            self.transmit(end, Packet::Close);
        }
    }

    pub fn close(&mut self, conn: ConnId) {
        if self.ends[conn.0].state == State::Open {
            self.ends[conn.0].state = State::Closed;
            self.transmit(conn.peer(), Packet::Close);
        }
    }

    /// Takes the first packet that is on its way to `conn`, and says what its node hears of it.
    pub fn arrive(&mut self, conn: ConnId) -> Option<(NodeId, Input<M>)> {
        let (node, from) = (self.ends[conn.0].node, self.ends[conn.peer().0].node);
        if self.separates(node, from) {
            self.stalled.push(conn);
            return None;
        }
        let (_, packet) = self.ends[conn.0].incoming.pop_front()?;
        if let Some(&(at_ms, _)) = self.ends[conn.0].incoming.front() {
            self.schedule(at_ms, Event::Arrival(conn));
        }
        let input = match packet {
            Packet::Open if self.listening.contains(&node) => {
                self.ends[conn.0].state = State::Open;
                self.transmit(conn.peer(), Packet::Accept);
                Input::Accepted(conn, from)
            }
            Packet::Open => {
                self.transmit(conn.peer(), Packet::Close);
                return None;
            }
            Packet::Accept => Input::Connected(conn),
            Packet::Data(message) => Input::Received(conn, message),
            Packet::Close => Input::Closed(conn),
        };
        Some((node, input))
    }

    /// Whether the input's connection is still open. `Closed` is the last that it admits.
    pub fn admits(&mut self, input: &Input<M>) -> bool {
        match input {
            Input::Timer => true,
            Input::Closed(conn) => {
                std::mem::replace(&mut self.ends[conn.0].state, State::Closed) == State::Open
            }
            Input::Connected(conn) | Input::Accepted(conn, _) | Input::Received(conn, _) => {
                self.ends[conn.0].state == State::Open
            }
        }
    }

    fn separates(&self, one: NodeId, other: NodeId) -> bool {
        self.cuts.contains(&(one.min(other), one.max(other)))
            || self.partitions.iter().any(|side| side.contains(&one) != side.contains(&other))
    }

    fn transmit(&mut self, to: ConnId, packet: Packet<M>) {
        let mut at_ms = self.now_ms + self.random.u64(self.conditions.delay_ms.clone());
        for losses in 0..8 {
            if self.random.f64() >= self.conditions.loss {
                break;
            }
            at_ms += RETRANSMISSION_MS << losses;
        }
        if self.ends[to.0].incoming.is_empty() {
            self.schedule(at_ms, Event::Arrival(to));
        }
        self.ends[to.0].incoming.push_back((at_ms, packet));
    }
}
