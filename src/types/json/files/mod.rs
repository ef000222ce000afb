//! A document in files: as Redis's module saves it, and as the commands that rebuild it.

mod cbor;
mod faults;
mod items;
mod load;
mod parts;
mod rewrite;

pub use self::load::load;
pub use self::parts::{Part, freeze};
use super::store::Document;

/// The versions of `ReJSON-RL` that are written. Each is one string.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    /// Every Redis with JSON reads it, and so does Valkey's module.
    Text = 3,
    /// Only Redis 8.8 and later read it.
    Cbor = 4,
}

impl Encoding {
    pub fn of(document: &Document) -> Self {
        if document.loses_in_text() { Self::Cbor } else { Self::Text }
    }
}
