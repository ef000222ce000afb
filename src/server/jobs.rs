//! The work that the loop does between its turns: expiry, eviction, defragmentation, snapshots, indexing,
//! migrations of slots, and the end of flushes.

use std::time::{Duration, Instant};

use super::scheduler::Job;
use crate::config::Config;
use crate::exec;
use crate::keyspace::{INDEXED_DATABASE, Keyspace, Room};
use crate::monitoring::latency::Event;
use crate::node::State;

/// After this long, a sweep that finds little gives up until the cron's next run.
const SWEEP_STEP: Duration = Duration::from_micros(500);
/// How often a job looks at the thread that it waits for.
const THREAD_POLL: Duration = Duration::from_millis(1);
/// How often a job that `maxmemory` holds back looks whether there is room again.
const MEMORY_POLL: Duration = Duration::from_millis(50);

pub fn all() -> Vec<Box<dyn Job>> {
    let resumes_at = Instant::now();
    vec![
        Box::new(Expiry),
        Box::new(Eviction { resumes_at }),
        Box::new(Defragmentation),
        Box::new(Snapshot { resumes_at }),
        Box::new(Indexing { resumes_at }),
        Box::new(Migration),
        Box::new(Flushes { resumes_at }),
    ]
}

struct Expiry;

impl Job for Expiry {
    fn next_deadline(&self, State { node, .. }: &State) -> Option<Instant> {
        node.upkeep.is_sweep_due().then_some(node.process.started_at())
    }

    fn share_percent(&self, config: &Config) -> u32 {
        25 + 2 * (config.active_expire_effort - 1)
    }

    fn step(&mut self, state: &mut State, until: Instant) {
        while state.node.upkeep.is_sweep_due() {
            let is_urgent = state.node.switches.sweeps_expired_keys
                && exec::sweep(state, Instant::now() + SWEEP_STEP);
            state.node.upkeep.note_sweep(is_urgent);
            if Instant::now() >= until {
                break;
            }
        }
    }
}

struct Eviction {
    resumes_at: Instant,
}

impl Job for Eviction {
    fn next_deadline(&self, state: &State) -> Option<Instant> {
        state.node.upkeep.is_evicting().then_some(self.resumes_at)
    }

    fn share_percent(&self, _: &Config) -> u32 {
        50
    }

    fn step(&mut self, state: &mut State, until: Instant) {
        loop {
            match exec::evict(state) {
                Room::Coming if Instant::now() < until => {}
                Room::Awaited => return self.resumes_at = Instant::now() + THREAD_POLL,
                Room::Coming | Room::Enough | Room::Exhausted => return,
            }
        }
    }
}

struct Defragmentation;

impl Job for Defragmentation {
    fn next_deadline(&self, state: &State) -> Option<Instant> {
        state.node.upkeep.defragmentation().next_step_at()
    }

    fn share_percent(&self, config: &Config) -> u32 {
        config.defrag_most_cpu_percent
    }

    fn step(&mut self, State { keyspace, node }: &mut State, until: Instant) {
        loop {
            node.timed(Event::DefragStep, |node| {
                node.upkeep.defragmentation_mut().step(keyspace, &node.config, &mut node.stats)
            });
            let now = Instant::now();
            if now >= until
                || node.upkeep.defragmentation().next_step_at().is_none_or(|at| at > now)
            {
                break;
            }
        }
    }
}

/// Of a save, a rewrite or a full sync.
struct Snapshot {
    resumes_at: Instant,
}

impl Job for Snapshot {
    fn next_deadline(&self, State { keyspace, node }: &State) -> Option<Instant> {
        (keyspace.has_snapshot() || node.persistence.is_snapshotting()).then_some(self.resumes_at)
    }

    fn share_percent(&self, _: &Config) -> u32 {
        50
    }

    fn step(&mut self, State { keyspace, node }: &mut State, until: Instant) {
        node.persistence.note_snapshot_copies(&mut node.stats.copy_peaks);
        let (has_more, _) = node.timed(Event::SnapshotStep, |node| {
            node.persistence.advance_snapshot(keyspace, &node.config, until)
        });
        node.persistence.note_snapshot_copies(&mut node.stats.copy_peaks);
        if !has_more {
            node.with_replicator(|replicator| replicator.collect_snapshot());
            self.resumes_at = Instant::now() + THREAD_POLL;
        }
    }
}

/// Brings indexes up to date with the turn's writes, and shows new ones the keys that were there before them.
struct Indexing {
    resumes_at: Instant,
}

impl Job for Indexing {
    fn next_deadline(&self, State { keyspace, node }: &State) -> Option<Instant> {
        let for_marks = keyspace.has_marked_keys().then_some(node.process.started_at());
        for_marks.or(keyspace.has_index_behind().then_some(self.resumes_at))
    }

    fn share_percent(&self, _: &Config) -> u32 {
        50
    }

    fn step(&mut self, state: &mut State, until: Instant) {
        state.keyspace.in_database(INDEXED_DATABASE, Keyspace::update_indexes);
        if state.keyspace.has_index_behind() {
            if exec::evict(state) != Room::Exhausted
                && !state.node.is_full_in_pause(&state.keyspace)
            {
                state.keyspace.catch_up_indexes(until);
            } else if !state.keyspace.drop_expired_from_indexes(until) {
                self.resumes_at = Instant::now() + MEMORY_POLL;
            }
        }
    }
}

/// Sends slots to other nodes of a cluster, and deletes the keys of those that have left.
struct Migration;

impl Job for Migration {
    fn next_deadline(&self, state: &State) -> Option<Instant> {
        state.node.migrations.next_step_at()
    }

    fn share_percent(&self, _: &Config) -> u32 {
        33
    }

    fn step(&mut self, state: &mut State, until: Instant) {
        exec::migrate(state, until);
    }
}

/// Answers the clients whose flushed data has been freed.
struct Flushes {
    resumes_at: Instant,
}

impl Job for Flushes {
    fn next_deadline(&self, State { node, .. }: &State) -> Option<Instant> {
        node.clients.flushes().next().map(|_| self.resumes_at)
    }

    fn share_percent(&self, _: &Config) -> u32 {
        1
    }

    fn step(&mut self, State { node, .. }: &mut State, _: Instant) {
        let ended: Vec<_> = node.clients.flushes().filter(|&(_, has_ended)| has_ended).collect();
        ended.into_iter().for_each(|(id, _)| _ = node.cancel_wait(id, None));
        self.resumes_at = Instant::now() + THREAD_POLL;
    }
}
