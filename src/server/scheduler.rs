//! Shares the loop's time between the clients and the work that goes on in the background.
//!
//! A turn can last 20 µs or 200 ms. So a job is never given a fixed ration, but a share of the time that the
//! turn has taken. While there are no clients to serve, its short steps follow one another without a rest.

use std::time::{Duration, Instant};

use crate::config::Config;
use crate::state::State;

/// What a job may take however short the turn was.
const SHORTEST_STEP: Duration = Duration::from_micros(25);
/// A turn of up to this length is paid for in full, even if it is the only long one.
const ORDINARY_TURN: Duration = Duration::from_millis(1);

pub trait Job {
    /// When it can next do something; `None` if it has no work.
    fn next_deadline(&self, state: &State) -> Option<Instant>;
    /// Its share of the time while the clients want all of it. It is from 1 to 99.
    fn share_percent(&self, config: &Config) -> u32;
    /// Does a bounded amount of work, and goes on until the time is up or it has to wait.
    fn step(&mut self, state: &mut State, until: Instant);
}

pub struct Scheduler {
    jobs: Vec<Box<dyn Job>>,
    turns: Turns,
}

impl Scheduler {
    pub fn new(jobs: Vec<Box<dyn Job>>) -> Self {
        Self { jobs, turns: Turns::default() }
    }

    pub fn next_deadline(&self, state: &State) -> Option<Instant> {
        self.jobs.iter().filter_map(|job| job.next_deadline(state)).min()
    }

    /// Steps the jobs that are due after a turn that began at `turn_start`. Returns whether there were any.
    pub fn run(&mut self, state: &mut State, turn_start: Instant) -> bool {
        let (mut paid_for, mut has_stepped) = (None, false);
        for job in &mut self.jobs {
            let Some(deadline) = job.next_deadline(state) else { continue };
            let now = Instant::now();
            let turn = *paid_for.get_or_insert_with(|| self.turns.note(now - turn_start));
            if deadline <= now {
                job.step(state, now + owed(turn, job.share_percent(&state.server.config)));
                has_stepped = true;
            }
        }
        if paid_for.is_none() {
            self.turns = Turns::default();
        }
        has_stepped
    }
}

fn owed(turn: Duration, share_percent: u32) -> Duration {
    (turn * share_percent / (100 - share_percent)).max(SHORTEST_STEP)
}

/// Tells a load of slow commands from a single one, whose stall a job should not make longer.
#[derive(Default)]
struct Turns {
    /// The longest of the recent ones, less the time of those that have followed it.
    longest: Duration,
}

impl Turns {
    /// Returns how much of this turn is paid for.
    fn note(&mut self, turn: Duration) -> Duration {
        let paid_for = turn.min(self.longest.max(ORDINARY_TURN));
        self.longest = self.longest.saturating_sub(turn).max(turn);
        paid_for
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of all time that a job gets between these turns, in percent.
    fn share_of(turns_us: &[u64], share_percent: u32) -> u128 {
        let (mut turns, mut job, mut clients) = (Turns::default(), Duration::ZERO, Duration::ZERO);
        for turn in turns_us.iter().cycle().take(1000).map(|&us| Duration::from_micros(us)) {
            job += owed(turns.note(turn), share_percent);
            clients += turn;
        }
        100 * job.as_nanos() / (job + clients).as_nanos()
    }

    #[test]
    fn a_job_gets_its_share_however_long_the_turns_are() {
        for turns_us in [&[300][..], &[200_000], &[5_000_000], &[200_000, 20, 20, 20]] {
            assert!((49..=50).contains(&share_of(turns_us, 50)), "{turns_us:?}");
            assert!((24..=25).contains(&share_of(turns_us, 25)), "{turns_us:?}");
        }
    }

    #[test]
    fn a_single_stall_is_not_followed_by_another() {
        let mut turns = Turns::default();
        turns.note(Duration::from_micros(20));
        assert_eq!(turns.note(Duration::from_secs(5)), ORDINARY_TURN);
    }
}
