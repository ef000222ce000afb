//! Strings.

mod bounded;
mod comparison;
mod counter;
mod get;
mod lcs;
mod set;
mod slice;

pub use self::slice::{inclusive_range, max_string_bytes};
use super::prelude::*;

pub fn commands() -> Vec<Command> {
    [
        get::commands(),
        set::commands(),
        counter::commands(),
        bounded::commands(),
        slice::commands(),
        lcs::commands(),
    ]
    .into_iter()
    .flatten()
    .collect()
}
