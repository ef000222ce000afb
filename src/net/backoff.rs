//! How long another server is left alone after a connection to it has done no good.

use std::time::Duration;

use crate::base::clock::Reading;

const LONGEST: Duration = Duration::from_secs(300);

#[derive(Default)]
pub struct Backoff {
    delay: Duration,
    until: Reading,
}

impl Backoff {
    /// Twice the last delay, and at least `shortest`. A setback long after the last one starts anew.
    pub fn next(&mut self, shortest: Duration, now: Reading) -> Duration {
        let last = if now - self.until > 10 * LONGEST { Duration::ZERO } else { self.delay };
        self.delay = (2 * last).clamp(shortest, LONGEST);
        self.until = now + self.delay;
        self.delay
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_delay_doubles_up_to_a_limit_and_is_forgotten_in_time() {
        let (mut backoff, mut now) = (Backoff::default(), Reading::default());
        let delays = [10, 10, 10, 10, 10, 10, 10, 5000, 10].map(|pause_secs| {
            now = now + Duration::from_secs(pause_secs);
            let delay = backoff.next(Duration::from_secs(10), now);
            now = now + delay;
            delay.as_secs()
        });
        assert_eq!(delays, [10, 20, 40, 80, 160, 300, 300, 10, 20]);
    }
}
