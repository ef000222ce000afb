//! Strings.

mod counter;
mod get;
mod lcs;
mod set;
mod slice;

use super::prelude::*;

pub fn commands() -> Vec<Command> {
    [get::commands(), set::commands(), counter::commands(), slice::commands(), lcs::commands()]
        .into_iter()
        .flatten()
        .collect()
}
