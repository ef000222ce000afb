//! What the status commands tell of one migration.

use std::time::Duration;

use tracing::{info, warn};

use super::Setback;
use crate::base::clock::UnixMs;
use crate::base::ids::ReplicationId;
use crate::base::slot_set::SlotSet;
use crate::cluster::{NodeId, Topology};

/// Both nodes know a task by it.
pub type TaskId = ReplicationId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Export,
    Import,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Waiting,
    Connecting,
    /// The keyspace serves one snapshot at a time.
    AwaitingSnapshot,
    Snapshot,
    /// The writes since the snapshot's moment are being sent.
    Stream,
    /// The source's writes are paused.
    Handoff,
    Completed,
    Failed,
    Cancelled,
}

pub struct Task {
    pub id: TaskId,
    pub direction: Direction,
    pub slots: SlotSet,
    pub source: NodeId,
    pub target: NodeId,
    pub stage: Stage,
    pub last_error: String,
    pub retries: u32,
    pub created_at: UnixMs,
    pub started_at: Option<UnixMs>,
    pub updated_at: UnixMs,
    /// When the other node was last heard of.
    pub heard_at: UnixMs,
    pub ended_at: Option<UnixMs>,
    pub write_pause: Duration,
    /// Of the writes since the snapshot's moment.
    pub unsent_bytes: usize,
    /// Who had all of the slots, in this version of the layout.
    pub(super) known_owner: Option<(u64, Option<NodeId>)>,
}

impl Task {
    pub fn new(
        id: TaskId,
        direction: Direction,
        slots: SlotSet,
        [source, target]: [NodeId; 2],
        now: UnixMs,
    ) -> Self {
        Self {
            id,
            direction,
            slots,
            source,
            target,
            stage: Stage::Waiting,
            last_error: String::new(),
            retries: 0,
            created_at: now,
            started_at: None,
            updated_at: now,
            heard_at: now,
            ended_at: None,
            write_pause: Duration::ZERO,
            unsent_bytes: 0,
            known_owner: None,
        }
    }

    pub fn has_ended(&self) -> bool {
        self.ended_at.is_some()
    }

    pub(super) fn enter(&mut self, stage: Stage, now: UnixMs) {
        (self.stage, self.updated_at) = (stage, now);
        self.started_at.get_or_insert(now);
    }

    /// Notes how an attempt has ended. The task ends with it, unless it `goes_on`.
    pub(super) fn conclude(&mut self, outcome: Result<(), Setback>, goes_on: bool, now: UnixMs) {
        let (stage, error) = match outcome {
            Ok(()) => (Stage::Completed, String::new()),
            Err(Setback::Failed(cause) | Setback::Refused(cause)) => (Stage::Failed, cause),
            Err(Setback::Cancelled(cause)) => {
                (Stage::Cancelled, format!("Cancelled due to {cause}"))
            }
        };
        let Self { id, slots, .. } = &*self;
        match stage {
            Stage::Completed => info!("Migration {id} of slots {slots} is complete"),
            _ => warn!("Migration {id} of slots {slots} has stopped: {error}"),
        }
        self.enter(stage, now);
        (self.last_error, self.ended_at) = (error, (!goes_on).then_some(now));
    }

    /// The node that has all of the slots, if one has.
    pub(super) fn owner(&mut self, topology: &Topology) -> Option<NodeId> {
        let version = topology.layout_version();
        self.known_owner.take_if(|(known, _)| *known != version);
        let find = || (version, topology.sole_owner(&self.slots).map(|owner| owner.id));
        self.known_owner.get_or_insert_with(find).1
    }
}
