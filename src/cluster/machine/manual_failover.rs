//! `CLUSTER FAILOVER`. The master pauses its writers, and the replica stands for election once it has all writes.

use tracing::{info, warn};

use super::{Action, Machine, Refusal};
use crate::base::clock::Reading;
use crate::cluster::id::NodeId;
use crate::cluster::member::Place;
use crate::cluster::packet::Body;
use crate::cluster::topology::MYSELF;

/// Whose consent a replica waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Takeover {
    /// Its master's and the voters'.
    Agreed,
    /// The voters'.
    Forced,
    Unilateral,
}

pub(super) struct ManualFailover {
    stage: Stage,
    until: Reading,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    AwaitingPause,
    /// The master has paused at this offset.
    CatchingUp(u64),
    Standing,
    /// On the master, for this replica.
    Yielding(NodeId),
}

/// On the replica.
impl Machine {
    pub fn fail_over(&mut self, takeover: Takeover) -> Result<(), Refusal> {
        let master =
            self.topology.my_master().ok_or("You should send CLUSTER FAILOVER to a replica")?;
        let (place, is_down) =
            (master.place, master.is_failed() || master.contact.outbound.is_none());
        if takeover == Takeover::Agreed && is_down {
            return Err("Master is down or failed, please use CLUSTER FAILOVER FORCE".into());
        }
        if takeover != Takeover::Unilateral && self.data.has_diverged {
            return Err(
                "This replica has diverged from its master, and cannot stand for election".into()
            );
        }
        let until = self.time.now + self.settings.manual_failover_timeout;
        (self.election, self.must_review) = (None, true);
        match takeover {
            Takeover::Agreed => {
                info!("Manual failover user request accepted.");
                self.manual = Some(ManualFailover { stage: Stage::AwaitingPause, until });
                self.send(place, &self.packet(Body::PauseRequest));
            }
            Takeover::Forced => {
                info!("Forced failover user request accepted.");
                self.manual = Some(ManualFailover { stage: Stage::Standing, until });
            }
            Takeover::Unilateral => {
                info!("Taking over the master (user request).");
                self.take_new_epoch();
                self.replace_master();
            }
        }
        Ok(())
    }

    pub(super) fn note_paused(&mut self, sender: Place, offset: u64) {
        if let Some(ManualFailover { stage: stage @ Stage::AwaitingPause, .. }) = &mut self.manual
            && self.topology.shard_master() == sender
        {
            info!("Received replication offset for paused master manual failover: {offset}");
            *stage = Stage::CatchingUp(offset);
        }
    }

    pub(super) fn may_force_election(&self) -> bool {
        matches!(self.manual, Some(ManualFailover { stage: Stage::Standing, .. }))
    }

    pub(super) fn tend_manual_failover(&mut self) {
        let Some(ManualFailover { stage, until }) = &mut self.manual else { return };
        match *stage {
            _ if self.time.now >= *until => {
                warn!("Manual failover timed out.");
                self.end_manual_failover();
            }
            Stage::CatchingUp(offset)
                if self.data.master_heard_at.is_some() && self.data.offset >= offset =>
            {
                info!("All master replication stream processed, manual failover can start.");
                (*stage, self.must_review) = (Stage::Standing, true);
            }
            _ => {}
        }
    }

    pub(super) fn end_manual_failover(&mut self) {
        if self.is_yielding() {
            self.actions.push(Action::ResumeWrites);
        }
        self.manual = None;
    }
}

/// On the master.
impl Machine {
    pub(super) fn yield_to(&mut self, replica: Place) {
        let member = &self.topology[replica];
        if member.master() != Some(MYSELF)
            || !self.topology.myself().is_master()
            || self.data.is_busy
        {
            return;
        }
        info!("Manual failover requested by replica {member}.");
        // The replica may win at the last moment, and no write may be taken before that is heard here.
        let until = self.time.now + 2 * self.settings.manual_failover_timeout;
        self.manual = Some(ManualFailover { stage: Stage::Yielding(member.id), until });
        self.actions.push(Action::PauseWrites);
        self.ping(replica);
    }

    pub(super) fn is_yielding(&self) -> bool {
        matches!(self.manual, Some(ManualFailover { stage: Stage::Yielding(_), .. }))
    }

    /// The first ping may have found no link.
    pub(super) fn remind_successor(&mut self) {
        if let Some(ManualFailover { stage: Stage::Yielding(successor), .. }) = &self.manual {
            self.topology
                .place_of(successor)
                .into_iter()
                .for_each(|successor| self.ping(successor));
        }
    }

    /// For a master that is about to stop: its replicas need not wait for the timeout.
    pub fn resign(&mut self) {
        self.broadcast(Body::Fail(self.topology.myself().id), |_| true);
    }
}
