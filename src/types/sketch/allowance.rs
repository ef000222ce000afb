//! How much memory and time one command may take. A short request can ask a sketch for a great deal of both.

use crate::base::process;
use crate::commands::prelude::*;

/// A step is about one look at a counter, so this is some seconds.
pub const MAX_STEPS: usize = 1 << 30;

const NO_ROOM: Error =
    Error::new("OOM command not allowed, as the sketch could outgrow 'maxmemory'.");
const TOO_LONG: Error = Error::new("ERR too much work for one command on a sketch of this shape");

pub struct Allowance {
    /// `None` for no limit.
    growth_bytes: Option<usize>,
    /// The limit on the size of a new sketch, once all of it is written.
    reservation_bytes: Option<usize>,
    is_replayed: bool,
}

impl Allowance {
    #[inline]
    pub fn of(ctx: &Ctx) -> Self {
        let (growth_bytes, reservation_bytes) = (ctx.growth_bytes(), ctx.largest_value_bytes());
        Self { growth_bytes, reservation_bytes, is_replayed: ctx.has_run_before() }
    }

    /// Whether a server has run the command before, so that no limit applies.
    pub fn is_replayed(&self) -> bool {
        self.is_replayed
    }

    pub fn can_reserve(&self, bytes: usize) -> bool {
        let limits = [self.reservation_bytes, process::system_memory_bytes()];
        self.is_replayed || limits.into_iter().flatten().all(|limit| bytes <= limit)
    }

    /// Reserves the most that a write can allocate. `bytes` is called only if there is a limit.
    #[inline]
    pub fn take_memory(&mut self, bytes: impl FnOnce() -> usize) -> Result<(), Error> {
        if let Some(left) = &mut self.growth_bytes {
            *left = left.checked_sub(bytes()).ok_or(NO_ROOM)?;
        }
        Ok(())
    }

    #[inline]
    pub fn check_work(&self, count: usize, steps_each: usize) -> Result<(), Error> {
        let is_quick = count.saturating_mul(steps_each) <= MAX_STEPS;
        if is_quick || self.is_replayed { Ok(()) } else { Err(TOO_LONG) }
    }
}

/// The steps that it takes to hash each of these words once.
pub fn hashing_steps(words: Args) -> usize {
    words.iter().map(|word| 1 + word.len() / 8).sum()
}
