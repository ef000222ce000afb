//! Replication.

mod link;
mod roles;

use super::prelude::*;

pub fn commands() -> Vec<Command> {
    [roles::commands(), link::commands()].into_iter().flatten().collect()
}
