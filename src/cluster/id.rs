//! The name of a node or of a shard.

use std::fmt;

use crate::base::hex;

/// Forty lower-case letters and digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId([u8; Self::LEN]);

impl NodeId {
    pub const LEN: usize = 40;

    pub fn random(rng: &mut fastrand::Rng) -> Self {
        Self(std::array::from_fn(|_| rng.digit(16) as u8))
    }

    pub fn from_digest(digest: [u8; Self::LEN / 2]) -> Self {
        Self(hex::of_digest(digest))
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        let is_valid = text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'z'));
        text.try_into().ok().filter(|_| is_valid).map(Self)
    }
}

impl AsRef<[u8]> for NodeId {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&String::from_utf8_lossy(&self.0))
    }
}

impl fmt::Debug for NodeId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
