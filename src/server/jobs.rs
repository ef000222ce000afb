//! The work that the loop does between its turns: expiry, eviction, defragmentation and snapshots.

use std::time::{Duration, Instant};

use super::scheduler::Job;
use crate::config::Config;
use crate::exec;
use crate::keyspace::Room;
use crate::monitoring::latency::Event;
use crate::state::State;

/// After this long, a sweep that finds little gives up until the cron's next run.
const SWEEP_STEP: Duration = Duration::from_micros(500);
/// How often a job looks at the thread that it waits for.
const THREAD_POLL: Duration = Duration::from_millis(1);

pub fn all() -> Vec<Box<dyn Job>> {
    let resumes_at = Instant::now();
    vec![
        Box::new(Expiry),
        Box::new(Eviction { resumes_at }),
        Box::new(Defragmentation),
        Box::new(Snapshot { resumes_at }),
    ]
}

struct Expiry;

impl Job for Expiry {
    fn next_deadline(&self, State { server, .. }: &State) -> Option<Instant> {
        (server.sweeps_due > 0).then_some(server.started_at)
    }

    fn share_percent(&self, config: &Config) -> u32 {
        25 + 2 * (config.active_expire_effort - 1)
    }

    fn step(&mut self, state: &mut State, until: Instant) {
        while state.server.sweeps_due > 0 {
            let is_urgent = state.server.switches.sweeps_expired_keys
                && exec::sweep(state, Instant::now() + SWEEP_STEP);
            state.server.sweeps_due -= u32::from(!is_urgent);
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
        state.server.is_evicting.then_some(self.resumes_at)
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
        state.server.defragmentation.next_step_at()
    }

    fn share_percent(&self, config: &Config) -> u32 {
        config.defrag_most_cpu_percent
    }

    fn step(&mut self, State { keyspace, server }: &mut State, until: Instant) {
        loop {
            server.defragment(keyspace);
            let now = Instant::now();
            if now >= until || server.defragmentation.next_step_at().is_none_or(|at| at > now) {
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
    fn next_deadline(&self, State { keyspace, server }: &State) -> Option<Instant> {
        (keyspace.has_snapshot() || server.is_snapshotting()).then_some(self.resumes_at)
    }

    fn share_percent(&self, _: &Config) -> u32 {
        50
    }

    fn step(&mut self, State { keyspace, server }: &mut State, until: Instant) {
        server.note_snapshot_copies();
        let (has_more, _) =
            server.timed(Event::SnapshotStep, |server| server.advance_snapshot(keyspace, until));
        server.note_snapshot_copies();
        if !has_more {
            self.resumes_at = Instant::now() + THREAD_POLL;
        }
    }
}
