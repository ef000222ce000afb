//! The time and the memory that an aggregation may take, and why it stops early.

use std::cell::Cell;

use crate::resp::Error;
use crate::types::search::budget::{Budget, Exhausted};
use crate::types::search::errors::Code;

/// What a sort or a grouping may hold, and the size of a reply.
const MAX_HELD_BYTES: usize = 1 << 30;
/// So much may be held even when `maxmemory` is reached, so that small queries go on working.
const MIN_HELD_BYTES: usize = 1 << 20;

pub enum Stop {
    TimedOut,
    Failed(Error),
}

impl From<Exhausted> for Stop {
    fn from(exhausted: Exhausted) -> Self {
        Error::from(exhausted).into()
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        if error == Exhausted::Time.into() { Self::TimedOut } else { Self::Failed(error) }
    }
}

impl From<Stop> for Error {
    fn from(stop: Stop) -> Self {
        match stop {
            Stop::TimedOut => Exhausted::Time.into(),
            Stop::Failed(error) => error,
        }
    }
}

pub struct Allowance<'a> {
    pub budget: &'a Budget,
    limit_bytes: usize,
    held_bytes: Cell<usize>,
}

impl<'a> Allowance<'a> {
    /// `free_bytes` is what `maxmemory` leaves, if it is set.
    pub fn new(budget: &'a Budget, free_bytes: Option<usize>) -> Self {
        let limit_bytes = free_bytes.unwrap_or(usize::MAX).clamp(MIN_HELD_BYTES, MAX_HELD_BYTES);
        Self { budget, limit_bytes, held_bytes: Cell::new(0) }
    }

    /// Pays for the time to copy, hash or compare so many bytes, which must fit beside what is held.
    pub fn charge(&self, bytes: usize) -> Result<(), Stop> {
        if self.held_bytes.get().saturating_add(bytes) > self.limit_bytes {
            let limit = self.limit_bytes;
            let text = format_args!("The aggregation needs more than {limit} bytes of memory");
            return Err(Code::Limit.says(text).into());
        }
        Ok(self.budget.spend(1 + bytes / 4)?)
    }

    pub fn hold(&self, bytes: usize) -> Result<(), Stop> {
        self.charge(bytes)?;
        self.held_bytes.set(self.held_bytes.get() + bytes);
        Ok(())
    }

    pub fn release(&self, bytes: usize) {
        self.held_bytes.set(self.held_bytes.get().saturating_sub(bytes));
    }
}
