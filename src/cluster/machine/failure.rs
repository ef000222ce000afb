//! Failure detection. A node that does not answer is suspected, and has failed once most voters say so.

use std::time::Duration;

use tracing::{debug, info, warn};

use super::Machine;
use crate::base::slot::Slot;
use crate::cluster::id::NodeId;
use crate::cluster::member::{Health, Place};
use crate::cluster::packet::Body;
use crate::cluster::topology::MYSELF;

pub(super) const WAIT_AFTER_START: Duration = Duration::from_secs(2);
/// After a time in the minority a master waits for one timeout, within these bounds.
const REJOIN_WAITS: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(5)];
/// In timeouts: how long a report counts, and how long a failed master's replicas have to replace it.
const REPORT_LIFE: u32 = 2;
const FAIL_LIFE: u32 = 2;

impl Machine {
    pub(super) fn set_health(&mut self, place: Place, health: Health) {
        self.topology[place].health = health;
        match health {
            Health::Suspected => self.suspects.insert(place),
            Health::Fine | Health::Failed(_) => self.suspects.remove(&place),
        };
        self.must_review = true;
    }

    pub(super) fn suspect(&mut self, place: Place) {
        let member = &self.topology[place];
        if !member.is_fine() || member.handshake.is_some() {
            return;
        }
        debug!("*** NODE {member} possibly failing");
        self.set_health(place, Health::Suspected);
        self.mark_failed_if_agreed(place);
        // Its replicas are the ones that act on a failure, and should not have to wait for gossip to bring the reports.
        if self.topology.myself().is_voter() && self.topology[place].is_suspected() {
            self.announce_to(|member| member.master() == Some(place));
        }
    }

    pub(super) fn take_report(&mut self, reporter: Place, place: Place, is_unreachable: bool) {
        if !is_unreachable && self.topology[place].reports.is_empty() {
            return;
        }
        let (counts, now) = (is_unreachable && self.topology[reporter].is_master(), self.time.now);
        let reports = &mut self.topology[place].reports;
        let old =
            reports.iter().position(|&(it, _)| it == reporter).map(|at| reports.swap_remove(at));
        if counts {
            reports.push((reporter, now));
            if old.is_none() {
                let (reporter, member) = (&self.topology[reporter], &self.topology[place]);
                debug!("Node {reporter} reported node {member} as not reachable.");
            }
            self.mark_failed_if_agreed(place);
        }
    }

    pub(super) fn drop_stale_reports(&mut self, place: Place) {
        let (now, life) = (self.time.now, REPORT_LIFE * self.settings.node_timeout);
        self.topology[place].reports.retain(|&(_, at)| now - at <= life);
    }

    fn mark_failed_if_agreed(&mut self, place: Place) {
        if !self.topology[place].is_suspected() {
            return;
        }
        self.drop_stale_reports(place);
        let member = &self.topology[place];
        let reporters = member.reports.iter().map(|&(reporter, _)| reporter).chain([MYSELF]);
        if reporters.filter(|&it| self.topology[it].is_voter()).count() >= self.topology.quorum() {
            info!("Marking node {member} as failing (quorum reached).");
            self.broadcast(Body::Fail(member.id), |_| true);
            self.set_health(place, Health::Failed(self.time.now));
            self.changed();
        }
    }

    pub(super) fn take_fail_message(&mut self, sender: Place, id: &NodeId) {
        let place = self.topology.place_of(id).filter(|&place| place != MYSELF);
        if let Some(place) = place.filter(|&place| !self.topology[place].is_failed()) {
            info!(
                "FAIL message received from {} about {}",
                self.topology[sender], self.topology[place]
            );
            self.set_health(place, Health::Failed(self.time.now));
            self.changed();
        }
    }

    /// The member has answered.
    pub(super) fn clear_failure(&mut self, place: Place) {
        let (member, life) = (&self.topology[place], FAIL_LIFE * self.settings.node_timeout);
        match member.health {
            Health::Suspected => self.set_health(place, Health::Fine),
            Health::Failed(at) if !member.is_voter() || self.since(at) > life => {
                info!("Clear FAIL state for node {member}: it is reachable again.");
                self.set_health(place, Health::Fine);
                self.changed();
            }
            Health::Fine | Health::Failed(_) => {}
        }
    }

    /// A master that has stood still for a whole timeout may have been replaced, and would lose the writes that wait.
    pub(super) fn recover_from_stall(&mut self) {
        let myself = self.topology.myself();
        if self.topology.quorum() > 1 && self.topology.replicas_of(myself).next().is_some() {
            self.down_until = self.down_until.max(self.time.now + REJOIN_WAITS[0]);
            self.must_review = true;
        }
    }

    /// Decides whether this node serves clients.
    pub(super) fn review_state(&mut self) {
        let (mut voters, mut reachable, mut served_slots) = (0, 0, 0);
        for voter in self.topology.members().filter(|member| member.is_voter()) {
            voters += 1;
            reachable += usize::from(voter.is_fine());
            served_slots += if voter.is_failed() { 0 } else { voter.slot_count };
        }
        let (has_majority, now) = (2 * reachable > voters, self.time.now);
        if !has_majority && voters > 0 {
            let wait = self.settings.node_timeout.clamp(REJOIN_WAITS[0], REJOIN_WAITS[1]);
            self.down_until = self.down_until.max(now + wait);
        }
        let is_ok = has_majority
            && (served_slots == Slot::COUNT || !self.settings.requires_full_coverage)
            && (now >= self.down_until || !self.topology.myself().is_master());
        match (self.topology.is_ok(), is_ok) {
            (false, true) => info!("Cluster state changed: ok"),
            (true, false) => warn!("Cluster state changed: fail"),
            _ => return,
        }
        self.topology.set_ok(is_ok);
    }
}
