//! Hashes.

mod expiry;
mod field_list;
mod read;
mod write;

use super::prelude::*;
use crate::base::clock::UnixMs;
use crate::keyspace::Keyspace;
use crate::value::Field;

const HSET: Event = Event::hash("hset");
const HDEL: Event = Event::hash("hdel");

pub fn commands() -> Vec<Command> {
    [read::commands(), write::commands(), expiry::commands()].into_iter().flatten().collect()
}

#[inline]
fn reply_with_value(reply: &mut Reply, field: Option<Field>) {
    reply.bulk_or_null(field.map(|field| field.value.text()).as_deref());
}

/// Logs `HSET` or `HDEL` in place of the running command.
fn propagate<'a>(
    db: &mut Keyspace,
    command: &'a str,
    key: Key<'a>,
    words: impl Iterator<Item = &'a [u8]>,
) {
    db.propagate(&[command.as_bytes(), key.bytes].into_iter().chain(words).collect::<Vec<_>>());
}

/// Logs `HPEXPIREAT` or `HPERSIST` in place of the running command.
fn propagate_deadline(db: &mut Keyspace, key: Key, deadline: Option<UnixMs>, names: &[&[u8]]) {
    let (ms, count) = (deadline.map(|UnixMs(ms)| Decimal::new(ms)), Decimal::new(names.len()));
    let start: &[&[u8]] = match &ms {
        Some(ms) => &[b"HPEXPIREAT", key.bytes, ms],
        None => &[b"HPERSIST", key.bytes],
    };
    db.propagate(&[start, &[b"FIELDS", &count], names].concat());
}
