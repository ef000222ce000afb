//! `oom-score-adj`: how readily the kernel kills this process when memory runs out.

use std::{fs, io};

use crate::config::OomScoring;

const OOM_SCORE_FILE: &str = "/proc/self/oom_score_adj";

#[derive(Default)]
pub struct OomScore {
    /// The score from before `oom-score-adj` was turned on.
    original: Option<i32>,
}

impl OomScore {
    /// `value` is the one of `oom-score-adj-values` that suits the server's role.
    pub fn set(&mut self, scoring: OomScoring, value: i32) -> io::Result<()> {
        let original = match self.original {
            Some(original) => original,
            None if scoring == OomScoring::No => return Ok(()),
            None => fs::read_to_string(OOM_SCORE_FILE)?.trim().parse().map_err(io::Error::other)?,
        };
        let score = match scoring {
            OomScoring::No => original,
            OomScoring::Yes | OomScoring::Relative => original + value,
            OomScoring::Absolute => value,
        };
        fs::write(OOM_SCORE_FILE, score.clamp(-1000, 1000).to_string())?;
        self.original = (scoring != OomScoring::No).then_some(original);
        Ok(())
    }
}
