//! Which keys cost the most time and traffic, from `HOTKEYS START` on.

use std::collections::HashMap;
use std::ops::AddAssign;
use std::time::{Duration, Instant};

use crate::base::clock::UnixMs;
use crate::base::process::CpuTime;
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;

/// Once a ranking has more keys, or longer names, its cheaper half is forgotten.
const MAX_KEYS: usize = 4096;
const MAX_NAME_BYTES: usize = 4 << 20;

/// What `HOTKEYS START` asks for.
pub struct Plan {
    pub ranks_by_time: bool,
    pub ranks_by_bytes: bool,
    /// How many keys are reported.
    pub count: usize,
    pub duration: Option<Duration>,
    /// The keys of one command in so many are looked at.
    pub sample_ratio: u32,
    /// In a cluster, if not all are wanted.
    pub slots: Option<SlotSet>,
}

/// What commands have cost.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub time_ns: u64,
    pub bytes: u64,
}

impl AddAssign for Cost {
    fn add_assign(&mut self, other: Self) {
        self.time_ns += other.time_ns;
        self.bytes += other.bytes;
    }
}

pub struct Survey {
    pub plan: Plan,
    pub started_at: UnixMs,
    started: Instant,
    cpu_at_start: CpuTime,
    /// How long it has run, and the process's CPU time by then.
    end: Option<(Duration, CpuTime)>,
    pub total: Cost,
    /// Of the commands about the plan's slots, and of those among them that were sampled.
    pub selected: Cost,
    pub sampled: Cost,
    /// What the survey itself has taken.
    pub own_time: Duration,
    pub by_time_ns: Ranking,
    pub by_bytes: Ranking,
}

impl Survey {
    pub fn start(plan: Plan, now: UnixMs) -> Self {
        Self {
            plan,
            started_at: now,
            started: Instant::now(),
            cpu_at_start: CpuTime::of_process(),
            end: None,
            total: Cost::default(),
            selected: Cost::default(),
            sampled: Cost::default(),
            own_time: Duration::ZERO,
            by_time_ns: Ranking::default(),
            by_bytes: Ranking::default(),
        }
    }

    pub fn is_running(&self) -> bool {
        self.end.is_none()
    }

    pub fn is_overdue(&self) -> bool {
        self.is_running() && self.plan.duration.is_some_and(|limit| self.elapsed() >= limit)
    }

    pub fn stop(&mut self) {
        self.end.get_or_insert_with(|| (self.started.elapsed(), CpuTime::of_process()));
    }

    pub fn elapsed(&self) -> Duration {
        self.end.map_or_else(|| self.started.elapsed(), |(elapsed, _)| elapsed)
    }

    /// What the whole process has used meanwhile.
    pub fn cpu_time(&self) -> CpuTime {
        let (start, end) =
            (self.cpu_at_start, self.end.map_or_else(CpuTime::of_process, |it| it.1));
        CpuTime {
            user: end.user.saturating_sub(start.user),
            system: end.system.saturating_sub(start.system),
        }
    }

    /// Shares out what a command has cost among its keys, which are asked for only if it is sampled.
    pub fn note<'a>(
        &mut self,
        cost: Cost,
        slot: Option<Slot>,
        keys: impl FnOnce() -> Vec<&'a [u8]>,
    ) {
        self.total += cost;
        if self.plan.slots.as_ref().is_some_and(|slots| !slot.is_some_and(|it| slots.contains(it)))
        {
            return;
        }
        self.selected += cost;
        if fastrand::u32(..self.plan.sample_ratio) > 0 {
            return;
        }
        self.sampled += cost;
        let (start, keys) = (Instant::now(), keys());
        for key in &keys {
            if self.plan.ranks_by_time {
                self.by_time_ns.add(key, cost.time_ns / keys.len() as u64);
            }
            if self.plan.ranks_by_bytes {
                self.by_bytes.add(key, cost.bytes / keys.len() as u64);
            }
        }
        self.own_time += start.elapsed();
    }
}

/// Sums for each key, in bounded memory. A sum is exact unless its key was forgotten in between, and never too high.
#[derive(Default)]
pub struct Ranking {
    sums: HashMap<Box<[u8]>, u64>,
    name_bytes: usize,
}

impl Ranking {
    fn add(&mut self, key: &[u8], amount: u64) {
        if let Some(sum) = self.sums.get_mut(key) {
            *sum += amount;
        } else if key.len() < MAX_NAME_BYTES {
            self.sums.insert(key.into(), amount);
            self.name_bytes += key.len();
        }
        while self.sums.len() > MAX_KEYS || self.name_bytes > MAX_NAME_BYTES {
            let mut sums: Vec<_> = self.sums.drain().collect();
            let middle = sums.len() / 2;
            sums.select_nth_unstable_by_key(middle, |&(_, sum)| u64::MAX - sum);
            self.sums.extend(sums.into_iter().take(middle));
            self.name_bytes = self.sums.keys().map(|key| key.len()).sum();
        }
    }

    /// The greatest first.
    pub fn top(&self, count: usize) -> Vec<(&[u8], u64)> {
        let mut sums: Vec<_> = self.sums.iter().map(|(key, &sum)| (&**key, sum)).collect();
        sums.sort_unstable_by_key(|&(key, sum)| (u64::MAX - sum, key));
        sums.truncate(count);
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_turns_hot_late_is_found_among_many_in_bounded_memory() {
        let mut ranking = Ranking::default();
        for number in 0..50_000u32 {
            ranking.add(&number.to_le_bytes(), 1 + u64::from(number % 3));
            if number >= 30_000 && number % 100 == 0 {
                ranking.add(b"hot", 2);
            }
            assert!(ranking.sums.len() <= MAX_KEYS);
        }
        let [(key, sum)] = ranking.top(1)[..] else { panic!() };
        assert!(key == b"hot" && (390..=400).contains(&sum), "{key:?} {sum}");
    }
}
