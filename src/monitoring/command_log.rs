//! The latest commands that were slow, or whose requests or replies were large.

use std::collections::VecDeque;

use crate::base::clock::UnixMs;
use crate::config::Config;
use crate::resp::Request;

/// There is a log for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Excess {
    Slow,
    LargeRequest,
    LargeReply,
}

impl Excess {
    /// The least that a logged command has taken: microseconds, or bytes.
    pub fn threshold(self, config: &Config) -> u64 {
        let setting = match self {
            Self::Slow => config.slowlog_from_us,
            Self::LargeRequest => config.large_request_bytes,
            Self::LargeReply => config.large_reply_bytes,
        };
        u64::try_from(setting).unwrap_or(u64::MAX)
    }

    pub fn max_len(self, config: &Config) -> usize {
        match self {
            Self::Slow => config.slowlog_max_len,
            Self::LargeRequest => config.large_request_max_len,
            Self::LargeReply => config.large_reply_max_len,
        }
    }
}

pub struct LoggedCommand {
    pub at: UnixMs,
    /// Microseconds, or bytes.
    pub amount: u64,
    pub words: Request,
    pub client_address: String,
    pub client_name: String,
}

#[derive(Default)]
pub struct CommandLog {
    /// The newest first, each with its number.
    entries: VecDeque<(u64, LoggedCommand)>,
    next_number: u64,
}

impl CommandLog {
    pub fn add(&mut self, entry: LoggedCommand, max_len: usize) {
        self.entries.push_front((self.next_number, entry));
        self.entries.truncate(max_len);
        self.next_number += 1;
    }

    /// The newest first, each with its number.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &(u64, LoggedCommand)> {
        self.entries.iter()
    }

    pub fn clear(&mut self) {
        self.entries = VecDeque::new();
    }
}

/// As much of a request as an entry keeps, with notes on what is left out.
pub fn abridge<'a>(words: impl ExactSizeIterator<Item = &'a [u8]>, config: &Config) -> Request {
    let (count, max_words) = (words.len(), config.slowlog_max_words);
    let kept = if count > max_words { max_words - 1 } else { count };
    let words =
        words.take(kept).map(|word| match word.split_at_checked(config.slowlog_max_word_bytes) {
            Some((start, rest @ [_, ..])) => {
                [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
            }
            _ => word.to_vec(),
        });
    let note = (count > kept).then(|| format!("... ({} more arguments)", count - kept).into());
    words.chain(note).collect()
}
