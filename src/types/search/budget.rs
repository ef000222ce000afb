//! The time that a query may take, during which it holds up every other client.

use std::cell::Cell;
use std::time::{Duration, Instant};

use super::errors::Code;
use crate::resp::Error;

/// The clock is read once in this many steps. A step is some nanoseconds of work, such as a look at a posting.
const STEPS_PER_CLOCK_READ: usize = 8192;
/// Work that cannot be interrupted is not begun if it is more than this.
const MAX_STEPS_AT_ONCE: usize = 1 << 28;

pub const TIMEOUT_WARNING: &str = "Timeout limit was reached";

/// What a query has run out of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exhausted {
    Time,
    Memory,
}

impl From<Exhausted> for Error {
    fn from(exhausted: Exhausted) -> Self {
        match exhausted {
            Exhausted::Time => Code::Timeout.says(TIMEOUT_WARNING),
            Exhausted::Memory => Code::Limit.says("The query needs too much memory"),
        }
    }
}

pub struct Budget {
    deadline: Option<Instant>,
    steps: Cell<usize>,
}

impl Budget {
    /// A timeout of 0 never comes.
    pub fn new(timeout_ms: u64) -> Self {
        let deadline = Instant::now().checked_add(Duration::from_millis(timeout_ms));
        Self { deadline: deadline.filter(|_| timeout_ms > 0), steps: Cell::new(0) }
    }

    #[inline]
    pub fn spend(&self, steps: usize) -> Result<(), Exhausted> {
        self.steps.set(self.steps.get().saturating_add(steps));
        if self.steps.get() >= STEPS_PER_CLOCK_READ {
            if self.is_spent() || steps > MAX_STEPS_AT_ONCE && self.deadline.is_some() {
                return Err(Exhausted::Time);
            }
            self.steps.set(0);
        }
        Ok(())
    }

    pub fn is_spent(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}
