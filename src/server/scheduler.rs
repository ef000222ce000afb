//! Shares the loop's time between the clients and the work that goes on in the background.
//!
//! A turn can last 20 µs or 200 ms. So a job is never given a fixed ration, but a share of the time that the
//! turn has taken. While there are no clients to serve, its short steps follow one another without a rest.

use std::time::{Duration, Instant};

use crate::config::Config;
use crate::node::State;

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
    /// The jobs have had their share of the time before this.
    paid_until: Instant,
    has_run: bool,
}

impl Scheduler {
    pub fn new(jobs: Vec<Box<dyn Job>>) -> Self {
        Self { jobs, turns: Turns::default(), paid_until: Instant::now(), has_run: false }
    }

    pub fn next_deadline(&self, state: &State) -> Option<Instant> {
        self.jobs.iter().filter_map(|job| job.next_deadline(state)).min().filter(|_| may_run(state))
    }

    pub fn begin_turn(&mut self, now: Instant) {
        (self.paid_until, self.has_run) = (now, false);
    }

    /// Whether a job has run in this turn. What it has written, such as expiries for the AOF and their
    /// notifications, may need another.
    pub fn has_run(&self) -> bool {
        self.has_run
    }

    /// Gives the jobs that are due their share of the turn so far. No client may be in the middle of a command.
    pub fn run(&mut self, state: &mut State) {
        if self.next_deadline(state).is_none() {
            return self.turns = Turns::default();
        }
        let mut now = Instant::now();
        let turn = self.turns.note(now - self.paid_until);
        for job in &mut self.jobs {
            if job.next_deadline(state).is_some_and(|deadline| deadline <= now) {
                job.step(state, now + owed(turn, job.share_percent(&state.node.config)));
                (now, self.has_run) = (Instant::now(), true);
            }
        }
        self.paid_until = now;
    }
}

fn may_run(State { node, .. }: &State) -> bool {
    !node.persistence.is_loading() && !node.process.is_stopping()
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
