//! Elections. A replica of a failed master asks the voters, each of which has one vote in an epoch.

use std::collections::BTreeSet;
use std::time::Duration;

use tracing::{info, warn};

use super::Machine;
use crate::base::clock::Reading;
use crate::cluster::member::{Member, Place};
use crate::cluster::packet::{Body, Header};
use crate::cluster::topology::MYSELF;

/// The news of the failure must reach the voters first. As much again is added at random.
const FIRST_WAIT_MS: u64 = 500;
/// For each replica of the same master that has more of the data.
const WAIT_PER_RANK: Duration = Duration::from_secs(1);
/// For each failed master with a lower id, so that two elections do not split one epoch's votes.
const WAIT_PER_OTHER_SHARD: Duration = Duration::from_millis(500);
const SHORTEST_ELECTION: Duration = Duration::from_secs(2);

pub(super) struct Election {
    starts_at: Reading,
    rank: u32,
    /// Once the votes have been asked for.
    epoch: Option<u64>,
    voters: BTreeSet<Place>,
}

/// As a candidate.
impl Machine {
    pub(super) fn tend_election(&mut self) {
        let is_forced = self.may_force_election();
        let master = self.topology.my_master().filter(|master| master.is_voter());
        if !master.is_some_and(|master| master.is_failed() || is_forced) {
            (self.election, self.obstacle) = (None, None);
            return;
        }
        let obstacle = self.find_obstacle(is_forced);
        if let Some(cause) = obstacle.filter(|_| obstacle != self.obstacle) {
            warn!("Currently unable to failover: {cause}");
        }
        self.obstacle = obstacle;
        if obstacle.is_some() {
            return;
        }
        let timeout = (2 * self.settings.node_timeout).max(SHORTEST_ELECTION);
        let running = self.election.take().filter(|it| self.since(it.starts_at) <= 2 * timeout);
        let mut election = running.unwrap_or_else(|| self.schedule_election(is_forced));
        match election.epoch {
            None => self.ask_for_votes_if_due(&mut election, is_forced),
            Some(epoch)
                if election.voters.len() >= self.topology.quorum()
                    && self.since(election.starts_at) <= timeout =>
            {
                info!("Failover election won: I'm the new master.");
                let own_epoch = &mut self.topology[MYSELF].config_epoch;
                *own_epoch = epoch.max(*own_epoch);
                return self.replace_master();
            }
            Some(_) => {}
        }
        self.election = Some(election);
    }

    fn find_obstacle(&self, is_forced: bool) -> Option<&'static str> {
        let is_fresh = |max_age| self.in_sync_at.is_some_and(|at| self.since(at) <= max_age);
        if self.data.has_diverged {
            Some("This replica has diverged from its master.")
        } else if self.data.is_loading {
            Some("This replica is still loading its data.")
        } else if is_forced {
            None
        } else if self.settings.declines_failover {
            Some("cluster-replica-no-failover is set.")
        } else if !self.settings.max_data_age.is_none_or(is_fresh) {
            Some(
                "Disconnected from master for longer than allowed by cluster-replica-validity-factor.",
            )
        } else {
            None
        }
    }

    fn schedule_election(&mut self, is_forced: bool) -> Election {
        let (rank, master) = (self.rank(), self.topology.shard_master());
        let goes_first =
            |it: &&Member| it.is_failed() && it.is_voter() && it.id < self.topology[master].id;
        let other_shards = self.topology.members().filter(goes_first).count() as u32;
        let first_wait = Duration::from_millis(self.rng.u64(FIRST_WAIT_MS..2 * FIRST_WAIT_MS));
        let wait = match is_forced {
            true => Duration::ZERO,
            false => first_wait + rank * WAIT_PER_RANK + other_shards * WAIT_PER_OTHER_SHARD,
        };
        let (ms, offset) = (wait.as_millis(), self.data.offset);
        info!("Start of election delayed for {ms} milliseconds (rank #{rank}, offset {offset}).");
        self.announce_to(|member| member.master() == Some(master));
        Election { starts_at: self.time.now + wait, rank, epoch: None, voters: BTreeSet::new() }
    }

    /// The number of replicas that would make a better master.
    fn rank(&self) -> u32 {
        let siblings = self.topology.replicas_of(&self.topology[self.topology.shard_master()]);
        let rivals = siblings.filter(|it| !it.declines_failover && !it.is_failed());
        let myself = self.topology.myself();
        // Equals go by their ids, so that they do not split the votes.
        rivals.filter(|it| (it.offset, myself.id) > (myself.offset, it.id)).count() as u32
    }

    fn ask_for_votes_if_due(&mut self, election: &mut Election, is_forced: bool) {
        let rank = self.rank();
        if rank > election.rank && !is_forced {
            election.starts_at = election.starts_at + (rank - election.rank) * WAIT_PER_RANK;
            election.rank = rank;
        }
        if self.time.now >= election.starts_at {
            let epoch = self.topology.current_epoch.saturating_add(1);
            (self.topology.current_epoch, election.epoch) = (epoch, Some(epoch));
            info!("Starting a failover election for epoch {epoch}.");
            self.broadcast(Body::VoteRequest, |_| true);
            self.changed();
        }
    }

    pub(super) fn count_vote(&mut self, voter: Place, header: &Header) {
        if let Some(election) = &mut self.election
            && election.epoch.is_some_and(|epoch| header.current_epoch >= epoch)
            && self.topology[voter].is_voter()
        {
            election.voters.insert(voter);
            self.must_review = true;
        }
    }

    /// An election for an epoch that another master has taken cannot be won, so the next need not wait for its end.
    pub(super) fn note_epoch_taken(&mut self, taken: u64) {
        self.election.take_if(|election| election.epoch.is_some_and(|epoch| epoch <= taken));
    }

    pub(super) fn replace_master(&mut self) {
        let old = self.topology.shard_master();
        self.become_master();
        self.topology.pass_slots(old, Some(MYSELF));
    }

    pub(super) fn forget_in_failovers(&mut self, place: Place) {
        self.election.iter_mut().for_each(|election| _ = election.voters.remove(&place));
        self.suspects.remove(&place);
    }
}

/// Voting.
impl Machine {
    pub(super) fn consider_vote(&mut self, candidate: Place, header: &Header) {
        if !self.topology.myself().is_voter() {
            return;
        }
        let name = &self.topology[candidate];
        match self.check_candidate(candidate, header) {
            Err(cause) => warn!("Failover auth denied to {name}: {cause}"),
            Ok(master) => {
                info!("Failover auth granted to {name} for epoch {}", header.current_epoch);
                self.topology.last_vote_epoch = header.current_epoch;
                self.topology[master].last_voted_for = Some((candidate, self.time.now));
                self.changed();
                self.send(candidate, &self.packet(Body::Vote));
            }
        }
    }

    /// Returns the master that it wants to replace.
    fn check_candidate(&self, candidate: Place, header: &Header) -> Result<Place, &'static str> {
        let master = self.topology.master_of(&self.topology[candidate]);
        let master = master.ok_or("it is not known as a replica")?;
        let has_rival = master.last_voted_for.is_some_and(|(successor, at)| {
            successor != candidate && self.since(at) < 2 * self.settings.node_timeout
        });
        if header.current_epoch < self.topology.current_epoch {
            Err("its epoch is past")
        } else if self.topology.last_vote_epoch >= header.current_epoch {
            Err("already voted in this epoch")
        } else if !master.is_failed() && !header.is_forced {
            Err("its master is up")
        } else if has_rival && !header.is_forced {
            Err("another replica of its master has just had the vote")
        } else if self.newer_owner(&header.slots, header.config_epoch).is_some() {
            Err("one of its slots has a newer owner")
        } else {
            Ok(master.place)
        }
    }
}
