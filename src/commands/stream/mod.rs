//! Streams and their consumer groups.

mod claim;
mod delete;
mod groups;
mod ids;
mod info;
mod pending;
mod producers;
mod read;
mod release;
mod replay;
mod reply;
mod trim;
mod visit;
mod write;

use super::prelude::*;
use crate::config::EventClasses;

const fn event(name: &'static str) -> Event {
    Event { class: EventClasses::STREAM, name }
}

pub fn commands() -> Vec<Command> {
    let parts = [
        write::commands,
        trim::commands,
        delete::commands,
        read::commands,
        groups::commands,
        pending::commands,
        claim::commands,
        release::commands,
        producers::commands,
        info::commands,
    ];
    parts.into_iter().flat_map(|commands| commands()).collect()
}
