//! The commands of JSON documents.

mod arrays;
mod debug;
mod delete;
mod errors;
mod get;
mod inspect;
pub mod reply;
mod scalars;
mod set;
mod targets;
mod words;

use crate::commands::Family;
use crate::commands::prelude::*;
use crate::types::common::Handler;

pub fn commands() -> Family {
    let commands = [
        get::commands(),
        set::commands(),
        delete::commands(),
        inspect::commands(),
        scalars::commands(),
        arrays::commands(),
        debug::commands(),
    ];
    Family::new("json", Some("json"), commands.into_iter().flatten().collect())
}

/// A row for a command that changes its key.
fn writer(name: &str, arity: i32, handler: Handler) -> Command {
    Command::new(name, arity, handler).flags(WRITE).keys(KeySpec::at(1, RW | ACCESS | UPDATE))
}
