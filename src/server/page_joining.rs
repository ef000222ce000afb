//! Chooses the moments at which the heap's pages are joined into huge ones.
//!
//! Whoever touches a stretch while it is joined, or needs a new page, waits for about a millisecond. At rest
//! there is nobody, and under a heavy load the gain is worth it. In between, the server has time to spare.

use std::time::{Duration, Instant};

use crate::base::task::Task;
use crate::base::{alloc, huge_pages, process};

/// Each step has a thread of its own, and takes this share of the time since the last look.
const STEP_SHARE: f64 = 0.2;
const HEAVY_COMMANDS_PER_SEC: f64 = 50_000.0;
/// More than this, and the heap is growing.
const MAX_FAULTS_PER_SEC: f64 = 500.0;
/// A pass is due when this many pages are new, and one for every so many bytes in use.
const MIN_NEW_PAGES: u64 = 2048;
const BYTES_PER_NEW_PAGE: usize = 32 * 4096;

pub struct PageJoining {
    last: Sample,
    faults_at_last_pass: u64,
    /// Where the pass that is under way goes on.
    next_address: Option<usize>,
    step: Option<Task<Option<usize>>>,
}

#[derive(Clone, Copy)]
struct Sample {
    at: Instant,
    commands: u64,
    /// Each has brought a small page.
    faults: u64,
}

impl Sample {
    fn is_good_moment(self, before: Self) -> bool {
        let rate = |count: u64| count as f64 / (self.at - before.at).as_secs_f64();
        let commands = self.commands.wrapping_sub(before.commands);
        (commands == 0 || rate(commands) >= HEAVY_COMMANDS_PER_SEC)
            && rate(self.faults - before.faults) <= MAX_FAULTS_PER_SEC
    }
}

impl PageJoining {
    /// `None` where there are no huge pages to be had.
    pub fn new() -> Option<Self> {
        let last = Sample { at: Instant::now(), commands: 0, faults: 0 };
        let joining = Self { last, faults_at_last_pass: 0, next_address: None, step: None };
        huge_pages::are_allowed().then_some(joining)
    }

    /// `commands` is the number that the server has run.
    pub fn tend(&mut self, now: Instant, commands: u64) {
        let sample = Sample { at: now, commands, faults: process::page_faults() };
        let before = std::mem::replace(&mut self.last, sample);
        if let Some(next_address) = self.step.as_mut().and_then(Task::try_join) {
            (self.next_address, self.step) = (next_address, None);
        }
        if self.step.is_some() || !sample.is_good_moment(before) {
            return;
        }
        let due_pages = MIN_NEW_PAGES.max((alloc::used_bytes() / BYTES_PER_NEW_PAGE) as u64);
        if self.next_address.is_none() && sample.faults - self.faults_at_last_pass >= due_pages {
            (self.next_address, self.faults_at_last_pass) = (Some(0), sample.faults);
        }
        if let Some(start) = self.next_address {
            let until = now + (now - before.at).min(Duration::from_secs(1)).mul_f64(STEP_SHARE);
            self.step = Task::spawn("huge-pages", move || huge_pages::join_from(start, until)).ok();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_are_joined_at_rest_or_under_heavy_load_but_not_while_the_heap_grows() {
        let before = Sample { at: Instant::now(), commands: 0, faults: 0 };
        let at = before.at + Duration::from_secs(1);
        let verdicts = [(0, 0), (5000, 0), (200_000, 10), (200_000, 5000), (0, 5000)]
            .map(|(commands, faults)| Sample { at, commands, faults }.is_good_moment(before));
        assert_eq!(verdicts, [true, false, true, false, false]);
    }
}
