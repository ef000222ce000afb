//! Sets.

mod combine;
mod membership;

use super::prelude::*;

pub fn commands() -> Vec<Command> {
    [membership::commands(), combine::commands()].into_iter().flatten().collect()
}
