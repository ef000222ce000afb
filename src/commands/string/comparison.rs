//! The conditions on a key's string under which `SET` and `DELEX` act.

use twox_hash::XxHash3_64;

use crate::resp::Error;

const DIGEST_DIGITS: usize = 16;

pub fn digest_of(string: &[u8]) -> String {
    format!("{:0DIGEST_DIGITS$x}", XxHash3_64::oneshot(string))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Comparison {
    by_digest: bool,
    wants_equal: bool,
}

impl Comparison {
    pub fn named(option: &[u8]) -> Option<Self> {
        let (by_digest, wants_equal) = match option {
            b"IFEQ" => (false, true),
            b"IFNE" => (false, false),
            b"IFDEQ" => (true, true),
            b"IFDNE" => (true, false),
            _ => return None,
        };
        Some(Self { by_digest, wants_equal })
    }

    /// A missing string is equal to nothing.
    pub fn holds(self, string: Option<&[u8]>, operand: &[u8]) -> Result<bool, Error> {
        let is_equal = match string {
            None => false,
            Some(string) if !self.by_digest => string == operand,
            Some(string) if operand.len() == DIGEST_DIGITS => {
                operand.eq_ignore_ascii_case(digest_of(string).as_bytes())
            }
            Some(_) => return Err(Error::new("ERR must be exactly 16 hexadecimal characters")),
        };
        Ok(is_equal == self.wants_equal)
    }
}
