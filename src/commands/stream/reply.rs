//! The parts that replies about streams are made of.

use crate::resp::Reply;
use crate::value::stream::{Entry, Id};

#[inline]
pub fn id(reply: &mut Reply, id: Id) {
    reply.bulk(&*id.text());
}

#[inline]
pub fn entry(reply: &mut Reply, entry: Entry) {
    reply.array(2);
    id_and_fields(reply, entry);
}

/// An entry as `XREADGROUP CLAIM` gives it, with what its deliveries had been before.
pub fn claimed_entry(reply: &mut Reply, entry: Entry, idle_ms: i64, deliveries: i64) {
    reply.array(4);
    id_and_fields(reply, entry);
    reply.int(idle_ms);
    reply.int(deliveries);
}

#[inline]
fn id_and_fields(reply: &mut Reply, entry: Entry) {
    id(reply, entry.id);
    reply.array(2 * entry.fields().len());
    for (name, value) in entry.fields() {
        reply.item(name);
        reply.item(value);
    }
}

/// An array of whatever `write` makes of each item.
pub fn array<T>(
    reply: &mut Reply,
    items: impl Iterator<Item = T>,
    mut write: impl FnMut(&mut Reply, T),
) {
    let start = reply.mark();
    let len = items.map(|item| write(reply, item)).count();
    reply.insert_at(start, |reply| reply.array(len));
}
