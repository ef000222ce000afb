//! Agreeing with the other Sentinels that the master is down, and electing the one that replaces it.
//!
//! A Sentinel votes once in an epoch, and a leader needs a majority, so an epoch has at most one leader.

use std::rc::Rc;

use super::context::{Context, Level};
use super::group::{Cause, Failover, Group, Stage, Who};
use super::hello::MAX_EPOCH;
use super::info::is_id;
use super::link::Request;
use super::peer::{Peer, SharedLink, Vote};
use crate::resp::Frame;

/// Sentinels that agree start their elections one after another, this far apart, so that they do not split the vote.
const ELECTION_GAP_MS: u64 = 100;
/// The most that chance adds to a wait between elections.
const JITTER_MS: u64 = 1000;
/// So many elections without a winner are repeated without the usual wait.
const QUICK_RETRIES: u32 = 5;

pub enum Tally {
    Won,
    Open,
    /// Enough have answered, and nobody can win.
    Split,
}

impl Group {
    /// Decides whether the master is objectively down.
    pub fn update_odown(&mut self, cx: &mut Context) {
        let is_down = self.master.is_down();
        for peer in &mut self.peers {
            peer.agreed_at_ms.take_if(|at_ms| !is_down || cx.is_due(*at_ms + 5 * cx.periods.ask));
        }
        let agreeing =
            1 + self.peers.iter().filter(|peer| peer.agreed_at_ms.is_some()).count() as u64;
        let quorum = self.settings.quorum;
        if !is_down || agreeing < quorum {
            self.split_votes = 0;
            if self.agreed_down_since_ms.take().is_some() {
                self.warn("-odown", Who::Master, cx);
            }
        } else if self.agreed_down_since_ms.is_none() {
            self.agreed_down_since_ms = Some(cx.now_ms);
            let master = self.describe(Who::Master, cx);
            self.warn_with("+odown", format!("{master} #quorum {agreeing}/{quorum}"), cx);
        }
    }

    pub fn start_failover_if_due(&mut self, cx: &mut Context) {
        let (Some(since_ms), None) = (self.agreed_down_since_ms, self.failover) else { return };
        let ahead =
            self.peers.iter().filter(|peer| peer.agreed_at_ms.is_some() && peer.id < cx.id).count();
        if cx.is_due(since_ms.max(self.next_failover_at_ms) + ELECTION_GAP_MS * ahead as u64) {
            self.start_failover(Cause::MasterDown, cx);
        }
    }

    /// Begins a failover in a new epoch, with a vote for itself.
    pub fn start_failover(&mut self, cause: Cause, cx: &mut Context) {
        let epoch = (cx.epoch + 1).min(MAX_EPOCH);
        self.raise_epoch(epoch, cx);
        self.warn("+try-failover", Who::Master, cx);
        self.vote_if_free(&cx.id.clone(), epoch, cx);
        self.delay_next_failover(cx);
        let (stage, stage_since_ms) = (Stage::Electing, cx.now_ms);
        self.failover = Some(Failover { epoch, cause, stage, stage_since_ms, ordered_at_ms: None });
        self.peers.iter_mut().for_each(|peer| peer.asked_at_ms = None);
        self.wake();
    }

    /// Hears another Sentinel's question, in which it may ask for the vote.
    pub fn take_question(&mut self, candidate: Option<&str>, epoch: u64, cx: &mut Context) {
        // Whoever asks has found the master down, so one that has not agreed so far may do so now.
        for peer in self.peers.iter_mut().filter(|peer| peer.agreed_at_ms.is_none()) {
            peer.asked_at_ms.take_if(|at_ms| *at_ms < cx.now_ms);
        }
        self.wake();
        let Some(candidate) = candidate else { return };
        self.raise_epoch(epoch, cx);
        if self.vote_if_free(candidate, epoch, cx) {
            self.delay_next_failover(cx);
        }
    }

    fn vote_if_free(&mut self, candidate: &str, epoch: u64, cx: &mut Context) -> bool {
        let is_free = self.vote.epoch < epoch && cx.epoch <= epoch;
        if is_free {
            self.vote = Vote { leader: Some(candidate.into()), epoch };
            (self.is_vote_saved, cx.is_unsaved) = (false, true);
            self.warn_with("+vote-for-leader", format!("{candidate} {epoch}"), cx);
        }
        is_free
    }

    /// Leaves the failover that has just begun, whoever leads it, the time to end.
    fn delay_next_failover(&mut self, cx: &mut Context) {
        self.next_failover_at_ms =
            cx.now_ms + 2 * self.settings.failover_timeout_ms + cx.random.u64(..JITTER_MS);
    }

    pub fn retry_soon(&mut self, cx: &mut Context) {
        self.split_votes += 1;
        self.next_failover_at_ms = cx.now_ms + cx.random.u64(ELECTION_GAP_MS..JITTER_MS);
        cx.is_due(self.next_failover_at_ms);
    }

    pub fn ask_peers(&mut self, cx: &mut Context) {
        let election =
            self.failover.filter(|own| own.stage == Stage::Electing).map(|own| own.epoch);
        if election.map_or(!self.master.is_down(), |_| !self.is_vote_saved) {
            return self.peers.iter_mut().for_each(|peer| peer.asked_at_ms = None);
        }
        for peer in &mut self.peers {
            let mut link = peer.link.borrow_mut();
            if !link.can_take_more() || !cx.is_period_over(&mut peer.asked_at_ms, cx.periods.ask) {
                continue;
            }
            let (group, master) = (self.name.clone(), self.master.address().clone());
            let (announced, epoch) = (cx.announced(&master), election.unwrap_or(cx.epoch));
            let candidate = election.map_or("*", |_| &cx.id);
            let line = format!(
                "SENTINEL is-master-down-by-addr {} {} {epoch} {candidate}",
                announced.host, announced.port
            );
            let words: Vec<_> = line.split(' ').map(str::as_bytes).collect();
            link.send(&words, Request::Verdict { group, master, election }, &self.settings, cx);
        }
    }

    pub fn take_verdict(
        &mut self,
        link: &SharedLink,
        election: Option<u64>,
        reply: &Frame,
        cx: &mut Context,
    ) {
        let peer = self.peers.iter_mut().find(|peer| Rc::ptr_eq(&peer.link, link));
        let (Some(peer), Frame::Array(items)) = (peer, reply) else { return };
        let [Frame::Int(is_down), Frame::Bulk(leader), Frame::Int(epoch)] = items[..] else {
            return;
        };
        peer.agreed_at_ms = (is_down == 1).then_some(cx.now_ms);
        peer.answered_election = election.unwrap_or(peer.answered_election);
        if is_id(leader) {
            let leader = String::from_utf8_lossy(leader);
            let vote =
                Vote { leader: Some(leader.to_string()), epoch: epoch.try_into().unwrap_or(0) };
            if vote != peer.vote {
                cx.log(Level::Notice, format!("{} voted for {leader} {epoch}", peer.id));
            }
            peer.vote = vote;
        }
        self.wake();
    }

    pub fn tally(&self, epoch: u64, cx: &Context) -> Tally {
        // Once it has voted for a later candidate, it leaves the failover to that one.
        if !self.is_vote_saved || self.vote.leader_in(epoch) != Some(&cx.id) {
            return Tally::Open;
        }
        let count = |holds: &dyn Fn(&Peer) -> bool| {
            self.peers.iter().filter(|peer| holds(peer)).count() as u64
        };
        let votes_for = |id: &str| count(&|peer| peer.vote.leader_in(epoch) == Some(id));
        let (own, needed) = (1 + votes_for(&cx.id), self.majority().max(self.settings.quorum));
        if own >= needed {
            return Tally::Won;
        }
        let answered = 1 + count(&|peer| peer.answered_election == epoch);
        let awaited = count(&|peer| peer.answered_election != epoch && peer.link.borrow().is_up());
        let is_split = answered >= needed
            && own + awaited < needed
            && self
                .peers
                .iter()
                .all(|peer| peer.vote.epoch <= epoch && votes_for(&peer.id) + awaited < needed);
        if is_split && self.split_votes < QUICK_RETRIES { Tally::Split } else { Tally::Open }
    }
}
