//! Deletes the keys of hidden slots that no import is filling, a few at a time.
//!
//! Replicas and files know which slots are hidden. So a node that takes over or starts again finishes the work.

use std::mem;
use std::time::{Duration, Instant};

use tracing::warn;

use super::{Context, Migrations, verb};
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::cluster::Topology;
use crate::keyspace::Keyspace;

/// A run lasts until no slot is left to trim.
#[derive(Default)]
pub struct Trimming {
    pub is_running: bool,
    /// In this run or the last.
    pub trimmed_keys: u64,
    pub started: u64,
    pub completed: u64,
    /// Those that a node has left to its new master.
    pub cancelled: u64,
    /// On a replica or during a load, the slots that have left the shard, for as long as there are keys in them.
    lost: Vec<Slot>,
    pace: TrimPace,
    rests_until: Option<Instant>,
}

/// Only `DEBUG` changes it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum TrimPace {
    #[default]
    Full,
    /// A rest of this long for each key.
    Slow(Duration),
    /// The keys are hidden, and wait.
    Held,
    /// The keys stay as they are.
    Off,
}

impl Migrations {
    /// Has the keys of slots deleted that are not this node's. Returns whether any are left for later.
    pub fn discard(&mut self, cx: &mut Context, slots: &SlotSet) -> bool {
        let keyspace = &mut *cx.keyspace;
        let slots = self.without_arriving(slots.clone());
        let used: SlotSet = slots.iter().filter(|&slot| keyspace.keys_in_slot(slot) > 0).collect();
        if used.is_empty() || self.trimming.pace == TrimPace::Off {
            return !used.is_empty();
        }
        if !cx.replication.has_only_spindle_replicas() {
            self.trim_now(keyspace, &used);
            return false;
        }
        set_hidden(keyspace, &used, true);
        self.trimming.begin_if_idle();
        self.wake();
        true
    }

    pub fn note_lost(&mut self, slots: &SlotSet) {
        self.trimming.lost.extend(slots.iter());
    }

    /// Forgets the lost slots that the master has emptied, or has got back.
    pub fn review_lost(&mut self, keyspace: &Keyspace, topology: &Topology) {
        let is_left =
            |&slot: &Slot| keyspace.keys_in_slot(slot) > 0 && !topology.is_my_shards(slot);
        self.trimming.lost.retain(is_left);
    }

    /// For a replica that takes over, or a master that has loaded its data. Keys in other foreign slots stay: they may
    /// be half of a move by hand.
    pub fn discard_lost(&mut self, cx: &mut Context) {
        self.review_lost(cx.keyspace, cx.topology);
        let lost = mem::take(&mut self.trimming.lost).into_iter().collect();
        self.discard(cx, &lost);
    }

    /// After the load of a snapshot. A hidden slot that is this node's now was saved while only a part of it was here.
    pub fn discard_torn(&mut self, cx: &mut Context) {
        let hidden = cx.keyspace.hidden_slots().iter();
        let torn: SlotSet = hidden.filter(|&slot| cx.topology.is_mine(slot)).collect();
        if !torn.is_empty() {
            warn!("Slots {torn} start empty: the snapshot was taken while they were being moved.");
            self.trim_now(cx.keyspace, &torn);
        }
    }

    /// Does at once what is left to do in these slots.
    pub fn finish_trim(&self, keyspace: &mut Keyspace, slots: &SlotSet) {
        let doomed = self.doomed_slots(keyspace);
        self.trim_now(keyspace, &slots.iter().filter(|&slot| doomed.contains(slot)).collect());
    }

    /// The hidden slots that no import is filling, whose keys are to be deleted.
    pub fn doomed_slots(&self, keyspace: &Keyspace) -> SlotSet {
        self.without_arriving(keyspace.hidden_slots().clone())
    }

    pub fn set_trim_pace(&mut self, pace: TrimPace) {
        (self.trimming.pace, self.trimming.rests_until) = (pace, None);
    }

    fn trim_now(&self, keyspace: &mut Keyspace, slots: &SlotSet) {
        slots.iter().for_each(|slot| _ = keyspace.trim_slot(slot, None, None));
        set_hidden(keyspace, slots, false);
    }

    fn without_arriving(&self, slots: SlotSet) -> SlotSet {
        let imports = self.imports.iter().filter(|import| import.is_receiving());
        imports.fold(slots, |slots, import| slots.without(&import.task.slots))
    }
}

/// Tells the replicas and the AOF too.
pub fn set_hidden(keyspace: &mut Keyspace, slots: &SlotSet, is_hidden: bool) {
    let visible = slots.clone().without(keyspace.hidden_slots());
    let changing = if is_hidden { visible } else { slots.clone().without(&visible) };
    if !changing.is_empty() {
        keyspace.set_hidden(&changing, is_hidden);
        let (how, slots) = (if is_hidden { verb::HIDE } else { verb::SHOW }, changing.to_string());
        keyspace.log_keyless(&["CLUSTER", "SYNCSLOTS", verb::CONF, how, &slots].map(str::as_bytes));
    }
}

impl Trimming {
    pub(super) fn begin_if_idle(&mut self) {
        if !mem::replace(&mut self.is_running, true) {
            (self.started, self.trimmed_keys) = (self.started + 1, 0);
        }
    }

    /// Returns whether another step should follow at once.
    pub(super) fn step(&mut self, cx: &mut Context, doomed: &SlotSet, until: Instant) -> bool {
        if !cx.is_master() {
            self.cancelled += u64::from(mem::take(&mut self.is_running));
            return false;
        }
        let is_resting = self.pace == TrimPace::Held || self.rests_until > Some(cx.now);
        if is_resting || cx.clients.pauses().kind().is_some() {
            return false;
        }
        let (keyspace, topology) = (&mut *cx.keyspace, cx.topology);
        let changes = keyspace.changes();
        let mut done = SlotSet::default();
        for slot in doomed.iter() {
            // A master that failed right after its claim has left hidden slots that are this node's now.
            if topology.is_mine(slot) || keyspace.trim_slot(slot, None, Some(until)) {
                done.insert(slot);
            }
            if Instant::now() >= until {
                break;
            }
        }
        let trimmed_keys = keyspace.changes() - changes;
        self.trimmed_keys += trimmed_keys;
        set_hidden(keyspace, &done, false);
        if done == *doomed {
            self.completed += u64::from(mem::take(&mut self.is_running));
        } else if let TrimPace::Slow(rest) = self.pace {
            self.rests_until = cx.now.checked_add(rest.saturating_mul(trimmed_keys as u32));
        }
        self.is_running
    }
}
