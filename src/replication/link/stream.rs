//! The commands from a master. Their bytes are kept too: they count as the offset, and are passed on unchanged.

use std::collections::VecDeque;

use bytes::{Buf, Bytes};

use crate::replication::History;
use crate::resp::{ParseRules, Requests};

/// The parser is fed this much at a time, so that most of a large word goes straight to where it will stay.
const PIECE_BYTES: usize = 16 * 1024;

#[derive(Default)]
pub struct Stream {
    pub requests: Requests,
    /// All that has been received and is not in the history, as it was read.
    blocks: VecDeque<Bytes>,
    pending_bytes: usize,
    /// The end of that, which the parser has not seen.
    unfed: VecDeque<Bytes>,
    fed_bytes: usize,
    /// How many bytes each of the parsed requests took.
    lengths: VecDeque<usize>,
    parsed_bytes: usize,
    /// Of the requests that have been run since the last commit.
    run_bytes: usize,
}

impl Stream {
    pub(super) fn feed(&mut self, bytes: Bytes) {
        self.requests.compact();
        self.pending_bytes += bytes.len();
        self.blocks.push_back(bytes.clone());
        self.unfed.push_back(bytes);
    }

    pub fn parse(&mut self, rules: &ParseRules) {
        while let Some(block) = self.unfed.pop_front() {
            for piece in block.chunks(PIECE_BYTES) {
                self.requests.feed(piece);
                self.fed_bytes += piece.len();
                while let Some(unparsed_bytes) = self.requests.parse_one(rules) {
                    let parsed_bytes = self.fed_bytes - unparsed_bytes;
                    self.lengths.push_back(parsed_bytes - self.parsed_bytes);
                    self.parsed_bytes = parsed_bytes;
                }
            }
        }
    }

    /// The bytes that have been received and not yet committed.
    pub fn pending_bytes(&self) -> usize {
        self.pending_bytes
    }

    /// Moves past a request that has been run or queued.
    #[inline]
    pub fn pop_front(&mut self) {
        self.requests.pop_front();
        self.run_bytes += self.lengths.pop_front().unwrap_or(0);
    }

    /// Counts the requests so far as applied. An open transaction is not, and would have to be sent again.
    #[inline]
    pub fn commit(&mut self, history: &mut History) {
        let mut len = std::mem::take(&mut self.run_bytes);
        self.pending_bytes -= len;
        self.fed_bytes -= len;
        self.parsed_bytes -= len;
        while let Some(block) = self.blocks.pop_front_if(|block| block.len() <= len) {
            history.append(&block);
            len -= block.len();
        }
        if let Some(block) = self.blocks.front_mut() {
            history.append(&block[..len]);
            block.advance(len);
        }
    }
}
