//! The aggregations that wait for `FT.CURSOR READ`.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::pipeline::Pipeline;
use crate::resp::Error;
use crate::types::search::errors::Code;

/// The memory of all cursors together.
const MAX_HELD_BYTES: usize = 1 << 30;
/// Cursors are never evicted, and push keys out. So they get at most `maxmemory` divided by this.
const SHARE_OF_MAXMEMORY: usize = 8;
/// An id is exact even in a client whose numbers are doubles.
const MAX_ID: u64 = 1 << 53;

pub struct Cursor {
    pub pipeline: Pipeline,
    /// The name of the index, and never an alias.
    pub index: Box<[u8]>,
    /// The rows of a read. One that names a count changes it.
    pub count: usize,
    pub timeout_ms: u64,
    pub max_idle: Duration,
    pub size_bytes: usize,
}

#[derive(Default)]
pub struct Cursors {
    /// Each with the time of its last use.
    by_id: HashMap<u64, (Cursor, Instant)>,
    /// No cursor expires earlier.
    next_expiry: Option<Instant>,
}

impl Cursors {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn len_of(&self, index: &[u8]) -> usize {
        self.by_id.values().filter(|(cursor, _)| *cursor.index == *index).count()
    }

    /// Returns its id, which nobody can guess.
    pub fn add(
        &mut self,
        cursor: Cursor,
        max_per_index: usize,
        maxmemory_bytes: usize,
    ) -> Result<u64, Error> {
        self.expire(Instant::now());
        if self.len_of(&cursor.index) >= max_per_index {
            let text =
                format_args!("INDEX_CURSOR_LIMIT of {max_per_index} has been reached for an index");
            return Err(Code::Limit.says(text));
        }
        let held_bytes: usize = self.by_id.values().map(|(cursor, _)| cursor.size_bytes).sum();
        let most_bytes = match maxmemory_bytes {
            0 => MAX_HELD_BYTES,
            _ => MAX_HELD_BYTES.min(maxmemory_bytes / SHARE_OF_MAXMEMORY),
        };
        if held_bytes + cursor.size_bytes > most_bytes {
            return Err(
                Code::Limit.says(format_args!("Cursors may hold at most {most_bytes} bytes"))
            );
        }
        loop {
            let random =
                getrandom::u64().map_err(|_| Code::Generic.says("Could not allocate a cursor"))?;
            let id = random % MAX_ID;
            if id != 0 && !self.by_id.contains_key(&id) {
                self.put_back(id, cursor);
                return Ok(id);
            }
        }
    }

    pub fn take(&mut self, index: &[u8], id: u64) -> Option<Cursor> {
        self.expire(Instant::now());
        self.by_id.get(&id).filter(|(cursor, _)| *cursor.index == *index)?;
        self.by_id.remove(&id).map(|(cursor, _)| cursor)
    }

    pub fn put_back(&mut self, id: u64, cursor: Cursor) {
        let now = Instant::now();
        self.next_expiry =
            self.next_expiry.into_iter().chain(now.checked_add(cursor.max_idle)).min();
        self.by_id.insert(id, (cursor, now));
    }

    pub fn remove_all_of(&mut self, index: &[u8]) {
        self.by_id.retain(|_, (cursor, _)| *cursor.index != *index);
    }

    #[inline]
    pub fn is_expiry_due(&self) -> bool {
        self.next_expiry.is_some_and(|at| at <= Instant::now())
    }

    /// Returns how many have been idle for too long.
    pub fn expire(&mut self, now: Instant) -> usize {
        let old_len = self.len();
        if self.next_expiry.is_some_and(|at| at <= now) {
            let expiry =
                |(cursor, used_at): &(Cursor, Instant)| used_at.checked_add(cursor.max_idle);
            self.by_id.retain(|_, entry| expiry(entry).is_none_or(|at| at > now));
            self.next_expiry = self.by_id.values().filter_map(expiry).min();
        }
        old_len - self.len()
    }
}
