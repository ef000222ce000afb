//! The latest commands that took longer than `slowlog-log-slower-than`.

use std::collections::VecDeque;

use crate::base::clock::UnixMs;
use crate::resp::Request;

const MAX_WORDS: usize = 32;
const MAX_WORD_BYTES: usize = 128;

pub struct SlowCommand {
    pub at: UnixMs,
    pub duration_us: u64,
    pub words: Request,
    pub client_address: String,
    pub client_name: String,
}

#[derive(Default)]
pub struct SlowLog {
    /// The newest first, each with its number.
    entries: VecDeque<(u64, SlowCommand)>,
    next_number: u64,
}

impl SlowLog {
    pub fn add(&mut self, entry: SlowCommand, max_len: usize) {
        self.entries.push_front((self.next_number, entry));
        self.entries.truncate(max_len);
        self.next_number += 1;
    }

    /// The newest first, each with its number.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &(u64, SlowCommand)> {
        self.entries.iter()
    }

    pub fn clear(&mut self) {
        self.entries = VecDeque::new();
    }
}

/// As much of a request as an entry keeps, with notes on what is left out.
pub fn abridge<'a>(words: impl ExactSizeIterator<Item = &'a [u8]>) -> Request {
    let count = words.len();
    let kept = if count > MAX_WORDS { MAX_WORDS - 1 } else { count };
    let words = words.take(kept).map(|word| match word.split_at_checked(MAX_WORD_BYTES) {
        Some((start, rest @ [_, ..])) => {
            [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
        _ => word.to_vec(),
    });
    let note = (count > kept).then(|| format!("... ({} more arguments)", count - kept).into());
    words.chain(note).collect()
}
