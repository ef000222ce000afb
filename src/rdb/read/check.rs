//! Finds the faults that a load would meet in a value, without building the value.

use std::hash::{BuildHasher, Hash, RandomState};
use std::io::BufRead;

use super::collect::DUPLICATE;
use super::decode::Decoder;
use super::error::{Cause, ensure};
use super::stream::{self, Kept};
use crate::config::Config;
use crate::rdb::format::code;

/// Finds a name that occurs twice, with eight bytes for each.
///
/// Two names can have the same fingerprint, about once in 4,000 checks of a hundred million. Each check hashes
/// with a key of its own, so the next one passes.
#[derive(Default)]
pub struct Names {
    hasher: RandomState,
    fingerprints: Vec<u64>,
}

impl Names {
    pub fn add(&mut self, name: impl Hash) {
        self.fingerprints.push(self.hasher.hash_one(name));
    }

    pub fn are_distinct(&mut self) -> bool {
        self.fingerprints.sort_unstable();
        self.fingerprints.is_sorted_by(|one, next| one < next)
    }
}

impl<R: BufRead> Decoder<R> {
    /// Reads past the value of type `code`. Returns false for an empty collection, which a load leaves out.
    pub(super) fn check_value(&mut self, code: u8, config: &Config) -> Result<bool, Cause> {
        if let Some(deadlines) = self.begin_hash(code)? {
            return self.check_members(|decoder| Ok(decoder.field(deadlines)?.0));
        }
        match code {
            code::STRING => self.input.skip_string().map(|()| true),
            code::LIST | code::QUICKLIST_1 | code::QUICKLIST_2 => {
                let mut has_any = false;
                self.elements(code, |_| has_any = true).map(|()| has_any)
            }
            code::SET => self.check_members(|decoder| decoder.input.string(&mut decoder.name)),
            code::SORTED_SET | code::SORTED_SET_TEXT => {
                self.check_members(|decoder| Ok(decoder.scored_member(code)?.0))
            }
            code::STREAM_1 | code::STREAM_2 | code::STREAM_3 | code::STREAM_4 | code::STREAM_5 => {
                stream::read(&mut self.input, code, config, Kept::NoEntries).map(|_| true)
            }
            // The others are packed into one string, which is small.
            _ => Ok(!self.collection(code, config)?.is_void()),
        }
    }

    fn check_members(
        &mut self,
        read_name: impl Fn(&mut Self) -> Result<&[u8], Cause>,
    ) -> Result<bool, Cause> {
        let (mut names, len) = (Names::default(), self.input.length()?);
        for _ in 0..len {
            names.add(read_name(self)?);
        }
        ensure(names.are_distinct(), DUPLICATE).map(|()| len > 0)
    }
}
