//! Hashes.

mod expiry;
mod field_list;
mod options;
mod read;
mod replay;
mod write;

use super::prelude::*;
use crate::value::Field;

const HSET: Event = Event::hash("hset");
const HDEL: Event = Event::hash("hdel");

pub fn commands() -> Vec<Command> {
    [read::commands(), write::commands(), expiry::commands()].into_iter().flatten().collect()
}

#[inline]
fn reply_with_value(reply: &mut Reply, field: Option<Field>) {
    match field {
        Some(field) => reply.item(field.value),
        None => reply.null(),
    }
}
