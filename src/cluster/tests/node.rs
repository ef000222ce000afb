//! A simulated server around the state machine, and the rules that no packet may break.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::rc::Rc;
use std::time::Duration;

use crate::base::clock::{Reading, UnixMs};
use crate::base::slot_set::SlotSet;
use crate::cluster::member::LinkId;
use crate::cluster::packet::{self, Body, Packet};
use crate::cluster::{Action, Data, Machine, NodeId, Output, Settings, Time, nodes_file};
use crate::config::{Config, HostAndPort};
use crate::simulation::{ConnId, Host, Input, Process};

const WALL_AT_START_MS: u64 = 1_800_000_000_000;
/// Nodes wake one after another, so that a thousand do not dial each other in the same millisecond.
const WAKE_APART_MS: u64 = 7;

pub fn ip_of(number: usize) -> IpAddr {
    Ipv4Addr::from_bits((10 << 24) + number as u32).into()
}

/// What outlives a node. Hosts have the indexes of their nodes.
#[derive(Default)]
pub struct World {
    pub ips: Vec<IpAddr>,
    pub files: Vec<String>,
    /// The bytes sent by all, while somebody counts them.
    pub sent_bytes: Option<usize>,
    pub votes: BTreeSet<(NodeId, u64)>,
    /// By config epoch.
    claims: BTreeMap<u64, Vec<(NodeId, Rc<SlotSet>)>>,
}

impl World {
    pub fn add_host(&mut self, file: &str) -> usize {
        self.ips.push(ip_of(self.ips.len()));
        self.files.push(file.into());
        self.ips.len() - 1
    }

    fn resolve(&self, host: &str) -> Option<usize> {
        let index = match host.parse::<Ipv4Addr>() {
            Err(_) => host.strip_prefix("node-")?.parse().ok()?,
            Ok(ip) => match ip.to_bits() as usize % (1 << 24) {
                first if self.ips.get(first) == Some(&ip.into()) => first,
                _ => self.ips.iter().position(|it| *it == ip)?,
            },
        };
        (index < self.ips.len()).then_some(index)
    }

    fn inspect(&mut self, sender: usize, packet: &Packet) {
        let (id, header) = (packet.header.sender, &packet.header);
        if matches!(packet.body, Body::Vote) {
            let epoch = header.current_epoch;
            assert!(self.votes.insert((id, epoch)), "{id} votes twice in epoch {epoch}");
            let is_saved = self.files[sender].ends_with(&format!(" lastVoteEpoch {epoch}\n"));
            assert!(is_saved, "{id} votes in epoch {epoch} before it has saved that");
        }
        let claims = self.claims.entry(header.config_epoch).or_default();
        if header.master.is_none() && !claims.contains(&(id, header.slots.clone())) {
            for (rival, slots) in claims.iter().filter(|(rival, _)| *rival != id) {
                let (shared, epoch) =
                    (slots.iter().find(|&it| header.slots.contains(it)), header.config_epoch);
                assert_eq!(shared, None, "{id} and {rival} own one slot in epoch {epoch}");
            }
            claims.push((id, header.slots.clone()));
        }
        self.sent_bytes.iter_mut().for_each(|sum| *sum += packet::encode(packet, false).len());
    }
}

pub struct Node {
    pub machine: Machine,
    pub offset: u64,
    pub is_paused: bool,
    /// Where replication has been free to connect since the start.
    pub sources: BTreeSet<String>,
    pub deleted_slots: usize,
    pub messages: usize,
    followed: Option<HostAndPort>,
    may_sync: bool,
    world: Rc<RefCell<World>>,
    wakes_at_ms: u64,
    conns: BTreeMap<LinkId, ConnId>,
    links: BTreeMap<ConnId, LinkId>,
}

fn time_at(ms: u64) -> Time {
    let now = Reading::default() + Duration::from_millis(ms);
    Time { now, origin: UnixMs(WALL_AT_START_MS as i64) }
}

impl Node {
    pub fn boot(
        index: usize,
        config: &Config,
        world: Rc<RefCell<World>>,
        rng: fastrand::Rng,
        now_ms: u64,
    ) -> Self {
        let saved = nodes_file::parse(world.borrow().files[index].as_bytes(), false).unwrap();
        let settings = Settings::new(config, 16379);
        Self {
            machine: Machine::new(saved, settings, time_at(now_ms), rng, [0; 40]),
            offset: 1,
            is_paused: false,
            sources: BTreeSet::new(),
            deleted_slots: 0,
            messages: 0,
            followed: None,
            may_sync: true,
            world,
            wakes_at_ms: now_ms + 1 + index as u64 * WAKE_APART_MS,
            conns: BTreeMap::new(),
            links: BTreeMap::new(),
        }
    }

    /// It takes writes, or replicates the node that it takes for its master.
    pub fn is_settled(&self) -> bool {
        let master = self.machine.topology().my_master();
        let followed = self.followed.as_ref().filter(|_| self.may_sync);
        !self.is_paused && master.map(|it| &*it.address.host) == followed.map(|it| &*it.host)
    }

    /// Does what the server's loop does. A replica counts as in sync while the bus finds its master.
    pub fn turn<R>(
        &mut self,
        host: &mut Host<Rc<Packet>>,
        work: impl FnOnce(&mut Machine) -> R,
    ) -> R {
        let time = time_at(host.now_ms());
        let master_heard_at = (self.followed.is_some() && self.may_sync).then_some(time.now);
        self.machine
            .observe(time, Data { offset: self.offset, master_heard_at, ..Data::default() });
        let result = work(&mut self.machine);
        self.machine.settle();
        if self.machine.must_save() {
            let file = nodes_file::contents(self.machine.topology(), time, false);
            self.world.borrow_mut().files[host.id()] = file;
            self.machine.note_saved();
        }
        while !self.machine.outputs().is_empty() {
            self.machine.take_outputs().into_iter().for_each(|output| self.send(output, host));
        }
        self.machine.take_actions().into_iter().for_each(|action| self.obey(action));
        if let Some(master) = self.followed.as_ref().filter(|_| self.may_sync)
            && !self.sources.contains(&master.host)
        {
            self.sources.insert(master.host.clone());
        }
        result
    }

    fn send(&mut self, output: Output, host: &mut Host<Rc<Packet>>) {
        let mut world = self.world.borrow_mut();
        match output {
            Output::Dial { link, to, .. } => {
                let Some(target) = world.resolve(&to.host) else {
                    return self.machine.link_closed(link);
                };
                let conn = host.connect(target);
                self.conns.insert(link, conn);
                self.links.insert(conn, link);
                self.machine.link_opened(link, world.ips[target], world.ips[host.id()]);
            }
            Output::Send(link, packet) => {
                world.inspect(host.id(), &packet);
                self.conns.get(&link).into_iter().for_each(|&conn| host.send(conn, packet.clone()));
            }
            Output::Close(link) => {
                if let Some(conn) = self.conns.remove(&link) {
                    self.links.remove(&conn);
                    host.close(conn);
                }
            }
        }
    }

    fn obey(&mut self, action: Action) {
        match action {
            Action::Follow(master) => self.followed = Some(master),
            Action::AllowSync(is_allowed) => self.may_sync = is_allowed,
            Action::Promote => self.followed = None,
            Action::DeleteKeys(slots) => self.deleted_slots += slots.len(),
            Action::DeleteAllKeys => {}
            Action::PauseWrites => self.is_paused = true,
            Action::ResumeWrites => self.is_paused = false,
            Action::Deliver { .. } => self.messages += 1,
        }
    }
}

impl Process for Node {
    type Message = Rc<Packet>;

    fn handle(&mut self, input: Input<Rc<Packet>>, host: &mut Host<Rc<Packet>>) {
        match input {
            Input::Timer if host.now_ms() < self.wakes_at_ms => self.turn(host, |_| ()),
            Input::Timer => self.turn(host, Machine::tick),
            Input::Connected(_) => {}
            Input::Accepted(conn, from) => {
                let [remote, local] = [from, host.id()].map(|it| self.world.borrow().ips[it]);
                let link = self.turn(host, |machine| machine.link_accepted(remote, local));
                self.conns.insert(link, conn);
                self.links.insert(conn, link);
            }
            Input::Received(conn, packet) => {
                let link = self.links[&conn];
                self.turn(host, |machine| machine.receive(link, &packet));
            }
            Input::Closed(conn) => {
                if let Some(link) = self.links.remove(&conn) {
                    self.conns.remove(&link);
                    self.turn(host, |machine| machine.link_closed(link));
                }
            }
        }
    }

    fn next_deadline_ms(&self) -> Option<u64> {
        let tick_ms = (self.machine.next_deadline() - Reading::default()).as_millis() as u64;
        Some(tick_ms.max(self.wakes_at_ms))
    }
}
