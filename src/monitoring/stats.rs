//! The counters behind `INFO` that no subsystem keeps for itself.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use super::latency::Histogram;
use super::slot_costs::SlotCosts;
use crate::base::alloc;
use crate::base::clock::UnixMs;
use crate::base::ids::CommandId;
use crate::base::slot::Slot;
use crate::resp::Error;

/// Scripts can invent error codes, so only this many are told apart.
const MAX_ERROR_CODES: usize = 128;
/// An error with a longer code, or with nothing but a code, counts as `ERR`.
const MAX_ERROR_CODE_BYTES: usize = 30;
const RATE_SAMPLES: usize = 16;

#[derive(Clone, Debug, Default)]
pub struct CommandStats {
    pub calls: u64,
    pub duration_ns: u64,
    pub rejected_calls: u64,
    pub failed_calls: u64,
    pub slow: SlowCalls,
    /// From the first call under `latency-tracking` on.
    histogram: Option<Histogram>,
}

impl CommandStats {
    #[inline]
    pub fn note_duration(&mut self, duration_ns: u64, tracks_latency: bool) {
        self.duration_ns += duration_ns;
        if tracks_latency {
            self.histogram.get_or_insert_with(Histogram::new).record(duration_ns);
        }
    }
}

/// The calls that have entered the slow log.
#[derive(Clone, Copy, Debug, Default)]
pub struct SlowCalls {
    pub count: u64,
    pub total_ns: u64,
    pub longest_ns: u64,
}

impl SlowCalls {
    fn note(&mut self, duration_ns: u64) {
        self.count += 1;
        self.total_ns += duration_ns;
        self.longest_ns = self.longest_ns.max(duration_ns);
    }
}

/// How many commands were waiting each time that a client's turn came.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pipelines {
    pub count: u64,
    pub commands: u64,
}

impl Pipelines {
    #[inline]
    pub fn note(&mut self, commands: u64) {
        self.count += u64::from(commands > 0);
        self.commands += commands;
    }
}

/// The turns of the loop, without their waits for events.
#[derive(Default)]
pub struct Turns {
    pub count: u64,
    /// Those in which a command has run.
    pub with_commands: u64,
    pub busy_ns: u64,
    pub commands_ns: u64,
    pub sweeps_ns: u64,
    pub cron_ns: u64,
    pub aof_ns: u64,
    pub longest_ns: u64,
    pub most_commands: u64,
    pub rate: Rate,
    pub busy_rate: Rate,
    /// `commands_processed` when the last one ended.
    commands_before: u64,
}

/// The most that snapshots have held in copies of keys.
#[derive(Default)]
pub struct CopyPeaks {
    pub running_bytes: usize,
    pub last_dump_bytes: usize,
    pub last_rewrite_bytes: usize,
}

#[derive(Default)]
pub struct Stats {
    /// By [`CommandId`].
    pub commands: Vec<CommandStats>,
    pub commands_processed: u64,
    pub slow: SlowCalls,
    pub pipelines: Pipelines,
    pub errors: BTreeMap<String, u64>,
    pub error_replies: u64,
    pub connections_received: u64,
    pub connections_rejected: u64,
    pub input_limit_disconnections: u64,
    pub evicted_clients: u64,
    /// By [`Reason`](crate::acl::Reason).
    pub acl_denials: [u64; 6],
    /// The sampled commands that a cluster would refuse.
    pub cluster_incompatible: u64,
    pub turns: Turns,
    /// What active expiry has removed.
    pub swept_keys: u64,
    pub swept_fields: u64,
    /// The steps of active expiry that ran out of time.
    pub unfinished_sweeps: u64,
    /// How long more than `maxmemory` was in use, before `over_limit_since`.
    pub over_limit: Duration,
    pub over_limit_since: Option<Instant>,
    pub defragmented_keys: u64,
    /// Of the passes that have ended, from their start to their end.
    pub defragmentation_time: Duration,
    pub copy_peaks: CopyPeaks,
    pub slots: SlotCosts,
    pub command_rate: Rate,
    pub input_rate: Rate,
    pub output_rate: Rate,
    pub replication_input_rate: Rate,
    pub replication_output_rate: Rate,
    /// The most that [`note_memory`](Self::note_memory) has seen.
    pub peak_memory_bytes: usize,
    pub peak_memory_at: UnixMs,
}

impl Stats {
    pub fn new(command_count: usize) -> Self {
        Self { commands: vec![CommandStats::default(); command_count], ..Self::default() }
    }

    #[inline]
    pub fn of(&mut self, command: CommandId) -> &mut CommandStats {
        &mut self.commands[usize::from(command.0)]
    }

    pub fn histogram_of(&self, command: CommandId) -> Option<&Histogram> {
        self.commands[usize::from(command.0)].histogram.as_ref()
    }

    #[inline]
    pub fn note_turn(&mut self, duration_ns: u64) {
        let turns = &mut self.turns;
        let before = std::mem::replace(&mut turns.commands_before, self.commands_processed);
        turns.count += 1;
        turns.with_commands += u64::from(self.commands_processed > before);
        turns.busy_ns += duration_ns;
        turns.longest_ns = turns.longest_ns.max(duration_ns);
        turns.most_commands = turns.most_commands.max(self.commands_processed - before);
    }

    #[inline]
    pub fn note_over_limit(&mut self, is_over: bool) {
        if is_over {
            self.over_limit_since.get_or_insert_with(Instant::now);
        } else if let Some(since) = self.over_limit_since.take() {
            self.over_limit += since.elapsed();
        }
    }

    /// Counts a command that has come to its end.
    #[inline]
    pub fn note_call(&mut self, command: CommandId, error: Option<&Error>) {
        self.commands_processed += 1;
        self.of(command).calls += 1;
        if let Some(error) = error {
            self.of(command).failed_calls += 1;
            self.note_error(error);
        }
    }

    pub fn note_error(&mut self, error: &Error) {
        self.error_replies += 1;
        let code = error.code();
        let is_code = code.len() <= MAX_ERROR_CODE_BYTES && code != error.text();
        let code = if is_code { code } else { b"ERR" }.escape_ascii().to_string();
        if self.errors.len() < MAX_ERROR_CODES || self.errors.contains_key(&code) {
            *self.errors.entry(code).or_default() += 1;
        }
    }

    /// Adds the time that a command has taken before it had to wait.
    pub fn note_wait(&mut self, command: CommandId, slot: Option<Slot>, spent_ns: u64) {
        self.of(command).duration_ns += spent_ns;
        slot.into_iter().for_each(|slot| self.charge_slot(command, slot, spent_ns));
    }

    /// For time that the command's total has just grown by. The slot gets the whole microseconds that this total
    /// has gained, so the sums agree, although most calls take less than one.
    pub fn charge_slot(&mut self, command: CommandId, slot: Slot, duration_ns: u64) {
        let total_ns = self.of(command).duration_ns;
        self.slots.of_mut(slot).cpu_us +=
            total_ns / 1000 - total_ns.saturating_sub(duration_ns) / 1000;
    }

    pub fn note_slow(&mut self, command: CommandId, duration_ns: u64) {
        self.slow.note(duration_ns);
        self.of(command).slow.note(duration_ns);
    }

    pub fn note_memory(&mut self, now: UnixMs) {
        if let bytes = alloc::used_bytes()
            && bytes > self.peak_memory_bytes
        {
            (self.peak_memory_bytes, self.peak_memory_at) = (bytes, now);
        }
    }
}

/// How fast a counter has grown over its last samples.
#[derive(Default)]
pub struct Rate(VecDeque<(Instant, u64)>);

impl Rate {
    pub fn sample(&mut self, now: Instant, count: u64) {
        self.0.truncate(RATE_SAMPLES);
        self.0.push_front((now, count));
    }

    pub fn per_sec(&self) -> f64 {
        match (self.0.front(), self.0.back()) {
            (Some((end, last)), Some((start, first))) if end > start => {
                last.saturating_sub(*first) as f64 / (*end - *start).as_secs_f64()
            }
            _ => 0.0,
        }
    }
}
