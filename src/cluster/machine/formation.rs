//! The peers that `cluster-peers` names. They are asked who they are, to form a cluster or to find it again.
//!
//! Forming needs no leader. The peers' ids, in the order of their names, determine the whole cluster, and each
//! node writes that down once every peer has answered that it is empty. A node that is slower sees another in the
//! shard that these very ids give it, which proves the same. A node that has lost its files has a new id, and so
//! gets neither answer.

use std::time::Duration;

use sha1::{Digest, Sha1};
use tracing::{info, warn};

use super::failure::WAIT_AFTER_START;
use super::heartbeat::address_of;
use super::{Direction, Machine};
use crate::base::clock::Reading;
use crate::base::slot::Slot;
use crate::cluster::id::NodeId;
use crate::cluster::member::{Address, LinkId, Member, Role};
use crate::cluster::packet::{Gossip, Header};
use crate::cluster::topology::MYSELF;
use crate::config::HostAndPort;

const ASK_EVERY: Duration = Duration::from_millis(500);
/// Older answers do not count.
const ANSWER_LIFE: Duration = Duration::from_secs(2);
const GIVE_UP_AFTER: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Search {
    /// In the order of `cluster-peers`.
    peers: Vec<Peer>,
    /// What forming waits for, as was last logged.
    obstacle: String,
}

#[derive(Clone, Default)]
struct Peer {
    link: Option<LinkId>,
    next_at: Reading,
    /// Each one moves on to the name's next address.
    failures: usize,
    answer: Option<Answer>,
}

#[derive(Clone)]
struct Answer {
    at: Reading,
    id: NodeId,
    address: Address,
    plan: Option<u64>,
    shard: Option<NodeId>,
}

/// Asking.
impl Machine {
    pub(super) fn restart_search(&mut self) {
        let peers = std::mem::take(&mut self.search).peers;
        peers.into_iter().filter_map(|peer| peer.link).for_each(|link| self.close(link));
    }

    pub(super) fn search_for_peers(&mut self) {
        if self.settings.peers.is_empty() {
            return;
        }
        let is_forming = self.open_plan().is_some();
        let is_lost = |member: &Member| {
            member
                .contact
                .pinged_at
                .is_some_and(|at| self.since(at) >= ASK_EVERY.min(self.settings.node_timeout))
        };
        if self.topology.member_count() == 1 || self.topology.members().any(is_lost) {
            self.search.peers.resize_with(self.settings.peers.len(), Peer::default);
            (0..self.search.peers.len()).for_each(|index| self.ask_if_due(index, is_forming));
        }
        if is_forming
            && let Err(obstacle) = self.form()
            && obstacle != self.search.obstacle
        {
            warn!("The cluster is not formed yet: {obstacle}");
            self.search.obstacle = obstacle;
        }
    }

    fn ask_if_due(&mut self, index: usize, is_forming: bool) {
        let Peer { link, next_at, answer, .. } = &self.search.peers[index];
        let member = answer.as_ref().and_then(|answer| self.topology.find(answer.id.as_ref()));
        let is_found = !is_forming && member.is_some_and(|it| it.contact.pinged_at.is_none());
        let open = link.and_then(|link| self.links.get(&link));
        let is_awaited = open.is_some_and(|link| self.since(link.created_at) < GIVE_UP_AFTER);
        if self.time.now < *next_at || is_found || is_awaited {
            return;
        }
        if let Some(unanswered) = *link {
            self.close(unanswered);
            self.search.peers[index].failures += 1;
        }
        let name = &self.settings.peers[index];
        let to = HostAndPort { host: name.host.clone(), port: name.bus_port };
        let link = self.dial(Direction::Probe(index), None, to, self.search.peers[index].failures);
        let peer = &mut self.search.peers[index];
        (peer.link, peer.next_at) = (Some(link), self.time.now + ASK_EVERY);
    }

    pub(super) fn take_answer(
        &mut self,
        link: LinkId,
        index: usize,
        header: &Header,
        gossip: &Gossip,
    ) {
        let Some([remote, _]) = self.links.get(&link).and_then(|link| link.ends) else { return };
        self.close(link);
        let (id, address) = (header.sender, address_of(header, remote));
        if let Some(place) = self.topology.place_of(&id).filter(|&place| place != MYSELF)
            && self.topology[place].contact.pinged_at.is_some()
        {
            self.move_member(place, address.clone());
        }
        let shard = gossip.extensions.as_ref().and_then(|extensions| extensions.shard);
        let peer = &mut self.search.peers[index];
        peer.answer = Some(Answer { at: self.time.now, id, address, plan: header.plan, shard });
        peer.link = None;
    }
}

/// Forming.
impl Machine {
    /// A fingerprint of the directives, while this node has never been part of a cluster and has no data.
    pub(super) fn open_plan(&self) -> Option<u64> {
        let replicas = self.settings.initial_replicas?;
        let is_empty = self.topology.member_count() == 1
            && self.topology.current_epoch == 0
            && !self.topology.myself().is_voter()
            && !self.data.has_keys
            && !self.data.is_loading;
        is_empty.then(|| {
            let names: String = self.settings.peers.iter().map(|peer| format!("{peer} ")).collect();
            let digest = Sha1::digest(format!("{names}{replicas}"));
            u64::from_be_bytes(digest.as_chunks().0[0]) | 1
        })
    }

    /// Returns what stands in the way.
    fn form(&mut self) -> Result<(), String> {
        let (names, mut answers) = (&self.settings.peers, Vec::<Answer>::new());
        for (name, peer) in names.iter().zip(&self.search.peers) {
            let answer = peer.answer.clone().filter(|answer| self.since(answer.at) <= ANSWER_LIFE);
            let answer = answer.ok_or_else(|| format!("{name} has not answered"))?;
            if answers.iter().any(|earlier| earlier.id == answer.id) {
                return Err(format!("{name} is a second name for one node"));
            }
            answers.push(answer);
        }
        if answers.iter().all(|answer| answer.id != self.topology.myself().id) {
            return Err("this node is not among cluster-peers".into());
        }
        let masters =
            (answers.len() / (self.settings.initial_replicas.unwrap_or(0) + 1)).min(Slot::COUNT);
        let shards = shard_ids(&answers, masters);
        let has_begun =
            answers.iter().zip(shards.iter().cycle()).any(|(it, &shard)| it.shard == Some(shard));
        let plan = self.open_plan();
        match answers.iter().position(|answer| answer.plan != plan).filter(|_| !has_begun) {
            Some(index) => Err(format!(
                "{} is not empty, or has other cluster-peers or cluster-initial-replicas. To join a cluster \
                 that exists, use CLUSTER MEET.",
                names[index]
            )),
            None => {
                self.create_cluster(answers, &shards);
                Ok(())
            }
        }
    }

    /// The first peers are the masters, and the others are dealt out to them in turn.
    fn create_cluster(&mut self, answers: Vec<Answer>, shards: &[NodeId]) {
        info!("Forming a cluster of {} nodes in {} shards.", answers.len(), shards.len());
        let mut places = Vec::new();
        for (index, Answer { id, address, .. }) in answers.into_iter().enumerate() {
            let place = self.topology.add(Member::new(id, address)).unwrap_or(MYSELF);
            places.push(place);
            self.topology[place].shard = shards[index % shards.len()];
            if index >= shards.len() {
                self.topology.set_role(place, Role::Replica(Some(places[index % shards.len()])));
            } else {
                self.topology[place].config_epoch = index as u64 + 1;
            }
        }
        for slot in Slot::all() {
            self.topology.assign(slot, Some(places[slot.index() * shards.len() / Slot::COUNT]));
        }
        self.topology.current_epoch = shards.len() as u64;
        // If this node is late, the others may have replaced it already.
        self.down_until = self.time.now + WAIT_AFTER_START;
        self.changed();
    }
}

fn shard_ids(answers: &[Answer], masters: usize) -> Vec<NodeId> {
    let all_ids = answers.iter().fold(Sha1::new(), |hash, answer| hash.chain_update(answer.id));
    let id = |index| all_ids.clone().chain_update(format!("{index} of {masters}")).finalize();
    (0..masters).map(|index| NodeId::from_digest(id(index).into())).collect()
}
