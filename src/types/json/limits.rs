//! What one command may cost. A path can name a value many times over, so a short one can ask for any amount.
//!
//! Each bound has a fixed part and one that grows with the document, so that reading or changing all of it once is
//! always allowed.

use crate::resp::Error;

const MAX_PATH_BYTES: usize = 64 * 1024;

const BASE_STEPS: usize = 1 << 23;
const STEPS_PER_BYTE: usize = 16;
const BASE_MATCHES: usize = 1 << 20;
/// About what a write keeps for a match until it is done.
const BYTES_PER_MATCH: usize = 128;
const BASE_REPLY_BYTES: usize = 64 << 20;
const REPLY_BYTES_PER_BYTE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    PathLength,
    PathNesting,
    Steps,
    Matches,
    Reply,
}

impl From<Limit> for Error {
    fn from(limit: Limit) -> Self {
        Self::new(match limit {
            Limit::PathLength => "ERR path is too long",
            Limit::PathNesting => "ERR path is nested too deeply",
            Limit::Steps => "ERR path takes too many steps",
            Limit::Matches => "ERR path matches too many values",
            Limit::Reply => "ERR reply is too large",
        })
    }
}

/// What is left for a command.
pub struct Budget {
    /// A step is about the work of looking at one value.
    steps: usize,
    /// How many more matches may be collected. A write keeps the place of each until it is done.
    matches: usize,
    /// How many more matches [`allow_for`](Self::allow_for) may grant, under `maxmemory`.
    spare_matches: usize,
    pub reply_bytes: usize,
    pub max_path_bytes: usize,
}

impl Budget {
    pub const UNLIMITED: Self = Self {
        steps: usize::MAX,
        matches: usize::MAX,
        spare_matches: 0,
        reply_bytes: usize::MAX,
        max_path_bytes: usize::MAX,
    };

    /// `maxmemory_bytes` is 0 for none.
    #[inline]
    pub fn new(maxmemory_bytes: usize) -> Self {
        Self {
            steps: BASE_STEPS,
            matches: BASE_MATCHES,
            spare_matches: if maxmemory_bytes == 0 {
                usize::MAX
            } else {
                maxmemory_bytes / BYTES_PER_MATCH
            },
            reply_bytes: BASE_REPLY_BYTES,
            max_path_bytes: MAX_PATH_BYTES,
        }
    }

    /// Adds the share of a document that takes this much memory.
    #[inline]
    pub fn allow_for(&mut self, document_bytes: usize) {
        self.steps = self.steps.saturating_add(STEPS_PER_BYTE * document_bytes);
        let more_matches = document_bytes.min(self.spare_matches);
        (self.matches, self.spare_matches) =
            (self.matches + more_matches, self.spare_matches - more_matches);
        self.reply_bytes = self.reply_bytes.saturating_add(REPLY_BYTES_PER_BYTE * document_bytes);
    }

    #[inline]
    pub fn spend_steps(&mut self, steps: usize) -> Result<(), Limit> {
        self.steps = self.steps.checked_sub(steps).ok_or(Limit::Steps)?;
        Ok(())
    }

    /// A match whose place takes much room counts as several.
    #[inline]
    pub fn spend_match(&mut self, place_bytes: usize) -> Result<(), Limit> {
        self.matches = self.matches.checked_sub(1 + place_bytes / 64).ok_or(Limit::Matches)?;
        Ok(())
    }

    #[inline]
    pub fn spend_reply(&mut self, bytes: usize) -> Result<(), Limit> {
        self.reply_bytes = self.reply_bytes.checked_sub(bytes).ok_or(Limit::Reply)?;
        Ok(())
    }
}
