//! The cluster's protocol as a state machine without I/O or a clock.
//!
//! Its driver tells it the time and how the data stands, hands it packets and commands, and calls
//! [`Machine::settle`]. It then takes what is to be done. If the machine [must be saved](Machine::must_save),
//! that comes before any [`Output`]: a vote or a new epoch may not be forgotten once another node has heard of it.

mod admin;
mod claims;
mod election;
mod failure;
mod formation;
mod gossip;
mod heartbeat;
mod links;
mod manual_failover;
mod replica_migration;
mod roles;

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;

pub use self::admin::{Refusal, SlotChange};
pub use self::links::{Direction, Link};
pub use self::manual_failover::Takeover;
use super::id::NodeId;
use super::member::{LinkId, Member, Place};
use super::packet::{Body, Packet, Secret};
use super::settings::Settings;
use super::time::Time;
use super::topology::{MYSELF, Topology};
use crate::base::accessors::accessors;
use crate::base::clock::Reading;
use crate::base::slot_set::SlotSet;
use crate::config::HostAndPort;

const TICK: Duration = Duration::from_millis(100);
const TICKS_PER_LATE_SAVE: u64 = 10;

/// What is to be done on the bus.
pub enum Output {
    /// To be answered by [`Machine::link_opened`] or [`Machine::link_closed`]. `attempt` chooses among the
    /// addresses of a name.
    Dial {
        link: LinkId,
        to: HostAndPort,
        attempt: usize,
    },
    Send(LinkId, Rc<Packet>),
    Close(LinkId),
}

/// What is to be done to the rest of the server.
#[derive(Debug, PartialEq)]
pub enum Action {
    Follow(HostAndPort),
    /// Whether replication may connect to the master.
    AllowSync(bool),
    Promote,
    /// These slots belong to another master now. A replica leaves that to its master, unless it takes over first.
    DeleteKeys(SlotSet),
    DeleteAllKeys,
    PauseWrites,
    ResumeWrites,
    Deliver {
        is_sharded: bool,
        channel: Bytes,
        message: Bytes,
    },
}

/// How this node's data stands.
#[derive(Clone, Copy, Debug, Default)]
pub struct Data {
    /// In the replication stream.
    pub offset: u64,
    /// When the master was last heard, while the data follows its stream.
    pub master_heard_at: Option<Reading>,
    pub is_loading: bool,
    /// A script is running, whose writes cannot be paused.
    pub is_busy: bool,
    pub has_diverged: bool,
    pub has_keys: bool,
}

pub struct Machine {
    topology: Topology,
    settings: Settings,
    time: Time,
    data: Data,
    rng: fastrand::Rng,
    secret: Secret,
    links: BTreeMap<LinkId, Link>,
    last_link: LinkId,
    /// The nodes that have been forgotten, and until when gossip does not bring them back.
    banned: BTreeMap<NodeId, Reading>,
    /// The members that are suspected, which every heartbeat tells of.
    suspects: BTreeSet<Place>,
    /// The slots whose owner has stopped claiming them. Anyone may have them.
    disclaimed: SlotSet,
    /// Whether another node has shown this one its address since the start.
    knows_own_host: bool,
    /// Where replication was last told to follow.
    followed: Option<HostAndPort>,
    /// Whether the master is known to be the one that answers there, as replication was last told.
    has_found_master: bool,
    /// When the data was last known to be that of the shard's master.
    in_sync_at: Option<Reading>,
    /// The offset counts the writes of another shard, or of this node as a master, and so must not rank it.
    is_offset_foreign: bool,
    election: Option<election::Election>,
    /// Why this replica does not take over, as was last logged.
    obstacle: Option<&'static str>,
    manual: Option<manual_failover::ManualFailover>,
    search: formation::Search,
    /// A master that has been cut off, or has just started, first waits to hear whether it has been replaced.
    down_until: Reading,
    next_tick_at: Reading,
    ticks: u64,
    must_save: bool,
    has_unsaved_news: bool,
    /// Whether the state and the election are to be looked at before the next tick.
    must_review: bool,
    must_announce: bool,
    outputs: Vec<Output>,
    actions: Vec<Action>,
}

impl Machine {
    /// Without a saved topology it is a new node.
    pub fn new(
        saved: Option<Topology>,
        settings: Settings,
        time: Time,
        mut rng: fastrand::Rng,
        secret: Secret,
    ) -> Self {
        let topology = saved.unwrap_or_else(|| {
            let myself = Member::new(NodeId::random(&mut rng), settings.address.clone());
            Topology::new(Member { shard: NodeId::random(&mut rng), ..myself })
        });
        let mut machine = Self {
            topology,
            settings,
            time,
            data: Data::default(),
            rng,
            secret,
            links: BTreeMap::new(),
            last_link: LinkId(0),
            banned: BTreeMap::new(),
            suspects: BTreeSet::new(),
            disclaimed: SlotSet::default(),
            knows_own_host: false,
            followed: None,
            has_found_master: true,
            in_sync_at: None,
            is_offset_foreign: false,
            election: None,
            obstacle: None,
            manual: None,
            search: formation::Search::default(),
            down_until: time.now + failure::WAIT_AFTER_START,
            next_tick_at: time.now,
            ticks: 0,
            must_save: true,
            has_unsaved_news: false,
            must_review: true,
            must_announce: false,
            outputs: Vec::new(),
            actions: Vec::new(),
        };
        machine.describe_myself();
        machine.follow_master();
        machine.allow_sync_if_confirmed();
        machine
    }

    accessors! {
        topology: Topology;
        settings: Settings;
        secret: Secret;
        links: BTreeMap<LinkId, Link>;
        outputs: Vec<Output>;
    }

    pub fn configure(&mut self, settings: Settings) {
        let old = mem::replace(&mut self.settings, settings);
        if (&old.peers, old.initial_replicas)
            != (&self.settings.peers, self.settings.initial_replicas)
        {
            self.restart_search();
        }
        if old.address.host != self.settings.address.host {
            self.topology[MYSELF].address.host = Rc::default();
        }
        if (&old.address, &old.labels) != (&self.settings.address, &self.settings.labels) {
            self.describe_myself();
            self.changed_myself();
        }
        self.must_review = true;
    }

    /// Comes before each batch of input.
    pub fn observe(&mut self, time: Time, data: Data) {
        let stall = time.now - self.next_tick_at.max(self.time.now);
        (self.time, self.data) = (time, data);
        if stall > self.settings.node_timeout {
            self.recover_from_stall();
        }
        self.in_sync_at = data.master_heard_at.or(self.in_sync_at).filter(|_| !data.is_loading);
        self.is_offset_foreign &= data.master_heard_at.is_none();
        if self.is_offset_foreign {
            self.data.offset = 0;
        }
        let declines = self.settings.declines_failover || data.has_diverged;
        let myself = &mut self.topology[MYSELF];
        myself.offset = self.data.offset;
        self.must_announce |= mem::replace(&mut myself.declines_failover, declines) != declines;
    }

    pub fn receive(&mut self, link: LinkId, Packet { header, body }: &Packet) {
        let Some(sender) = self.identify_sender(link, header, body) else { return };
        match (body, sender) {
            (Body::Heartbeat(beat, gossip), _) => {
                self.take_heartbeat(link, sender, *beat, header, gossip);
            }
            (Body::Other(_), _) | (_, None) => {}
            (Body::Fail(id), Some(sender)) => self.take_fail_message(sender, id),
            (Body::Publish { is_sharded, channel, message }, Some(_)) => {
                let (channel, message) = (channel.clone(), message.clone());
                self.actions.push(Action::Deliver { is_sharded: *is_sharded, channel, message });
            }
            (Body::VoteRequest, Some(sender)) => self.consider_vote(sender, header),
            (Body::Vote, Some(sender)) => self.count_vote(sender, header),
            (Body::Update { owner, config_epoch, slots }, Some(_)) => {
                self.take_update(owner, *config_epoch, slots);
            }
            (Body::PauseRequest, Some(sender)) => self.yield_to(sender),
        }
    }

    /// For the [next deadline](Self::next_deadline). It follows the input, so that a node that has stalled blames no other.
    pub fn tick(&mut self) {
        let now = self.time.now;
        (self.next_tick_at, self.ticks) = (now + TICK, self.ticks + 1);
        self.banned.retain(|_, until| *until > now);
        self.tend_members();
        self.remind_successor();
        self.search_for_peers();
        self.tend_replica_migration();
        self.must_save |= self.has_unsaved_news && self.ticks.is_multiple_of(TICKS_PER_LATE_SAVE);
        self.must_review = true;
    }

    /// Draws the conclusions from a batch of input.
    pub fn settle(&mut self) {
        self.tend_manual_failover();
        if mem::take(&mut self.must_review) {
            self.tend_election();
            self.follow_master();
            self.review_state();
        }
        self.allow_sync_if_confirmed();
        if mem::take(&mut self.must_announce) {
            self.announce_to(|_| true);
        }
    }

    pub fn next_deadline(&self) -> Reading {
        self.next_tick_at
    }

    /// Whether it has something to do even without input. A manual failover watches the offset.
    #[inline]
    pub fn has_work(&self, now: Reading) -> bool {
        now >= self.next_tick_at || self.has_output() || self.manual.is_some()
    }

    /// Whether the link to the master was up when the data was last [observed](Self::observe).
    #[inline]
    pub fn has_seen_link_up(&self) -> bool {
        self.data.master_heard_at.is_some()
    }

    #[inline]
    pub fn has_output(&self) -> bool {
        !self.outputs.is_empty() || self.has_actions() || self.must_review
    }

    #[inline]
    pub fn has_actions(&self) -> bool {
        !self.actions.is_empty()
    }

    #[inline]
    pub fn must_save(&self) -> bool {
        self.must_save
    }

    pub fn note_saved(&mut self) {
        (self.must_save, self.has_unsaved_news) = (false, false);
    }

    pub fn take_outputs(&mut self) -> Vec<Output> {
        mem::take(&mut self.outputs)
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        mem::take(&mut self.actions)
    }

    fn describe_myself(&mut self) {
        let (myself, announced) = (&mut self.topology[MYSELF], &self.settings.address);
        let seen_host = mem::replace(&mut myself.address, announced.clone()).host;
        if announced.host.is_empty() {
            myself.address.host = seen_host;
        }
        myself.labels = self.settings.labels.clone();
    }

    /// Follows each change to what `nodes.conf` holds.
    fn changed(&mut self) {
        (self.must_save, self.must_review) = (true, true);
    }

    /// For news of other shards, which their nodes would tell again. It is saved within a second, so that a
    /// resharding does not have every node wait for its disk at each slot.
    fn changed_elsewhere(&mut self) {
        (self.has_unsaved_news, self.must_review) = (true, true);
    }

    /// As [`changed`](Self::changed), if the others should hear of it at once.
    fn changed_myself(&mut self) {
        self.changed();
        self.must_announce = true;
    }

    fn since(&self, earlier: Reading) -> Duration {
        self.time.now - earlier
    }
}
