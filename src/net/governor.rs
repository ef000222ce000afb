//! Decides how many threads a batch gets, and stops handing over while that does not pay.
//!
//! Cores that the process may use can still be taken: by the clients, or by a neighbour on the host.
//! So the governor compares what hand-overs took with what the main thread would have needed alone.

use std::time::Duration;

use crate::base::clock::Reading;

/// A share smaller than this is not worth a hand-over.
const MIN_SHARE: usize = 2;
/// A share this large is worth a try even during a rest: beside it, waking a thread costs nothing.
const LARGE_SHARE: usize = 128;
/// Hand-overs are judged together, since the first after a rest meets a parked worker.
const TRIAL_BATCHES: u32 = 32;
const SHORTEST_REST: Duration = Duration::from_millis(20);
const LONGEST_REST: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Governor {
    trial: Trial,
    rest: Duration,
    resting_until: Option<Reading>,
}

#[derive(Default)]
struct Trial {
    batches: u32,
    taken: Duration,
    alone: Duration,
}

impl Governor {
    /// The number of threads, the main one included, for a batch of `conns` connections.
    pub fn threads_for(&self, conns: usize, usable: usize, now: Reading) -> usize {
        let is_resting = self.resting_until.is_some_and(|until| now < until);
        (conns / if is_resting { LARGE_SHARE } else { MIN_SHARE }).clamp(1, usable)
    }

    /// Takes note of a batch that has `taken` this long, and would have needed `alone` on one thread.
    pub fn judge(&mut self, taken: Duration, alone: Duration, now: Reading) {
        let trial = &mut self.trial;
        *trial = Trial {
            batches: trial.batches + 1,
            taken: trial.taken + taken,
            alone: trial.alone + alone,
        };
        if trial.batches < TRIAL_BATCHES {
            return;
        }
        let Trial { taken, alone, .. } = std::mem::take(trial);
        if taken * 5 <= alone * 4 {
            self.rest /= 2;
        } else {
            self.rest = (self.rest * 2).clamp(SHORTEST_REST, LONGEST_REST);
            self.resting_until = Some(now + self.rest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after_trial(taken_us: u64, now: Reading) -> Governor {
        let mut governor = Governor::default();
        for _ in 0..TRIAL_BATCHES {
            governor.judge(Duration::from_micros(taken_us), Duration::from_micros(100), now);
        }
        governor
    }

    #[test]
    fn threads_follow_the_batch_up_to_the_usable_cores() {
        let now = Reading::default();
        let threads =
            [0, 3, 4, 7, 1000].map(|conns| after_trial(60, now).threads_for(conns, 4, now));
        assert_eq!(threads, [1, 1, 2, 3, 4]);
    }

    #[test]
    fn hand_overs_that_gain_nothing_stop_for_a_while_except_for_large_batches() {
        let now = Reading::default();
        let governor = after_trial(95, now);
        assert_eq!(governor.threads_for(50, 4, now), 1);
        assert_eq!(governor.threads_for(1000, 4, now), 4);
        assert_eq!(governor.threads_for(50, 4, now + SHORTEST_REST), 4);
    }
}
