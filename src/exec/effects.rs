//! Tells watchers, waiters, subscribers and caching clients what has happened to keys.

use std::mem;

use crate::clients::pubsub::Topic;
use crate::config::EventClasses;
use crate::keyspace::{Change, Effect, Event, Keyspace};
use crate::state::Server;

/// Readies the keyspace for a command, or for a step of upkeep.
#[inline]
pub fn prepare(keyspace: &mut Keyspace, server: &Server) {
    keyspace.follow_clock(&server.clock);
    note_interest(keyspace, server);
}

#[inline]
pub fn note_interest(keyspace: &mut Keyspace, server: &Server) {
    keyspace.effects.are_wanted = !server.watches.is_empty()
        | !server.blocking.is_empty()
        | server.tracking.is_used()
        | !server.config.notify_keyspace_events.is_empty();
}

#[inline(always)]
pub fn apply(keyspace: &mut Keyspace, server: &mut Server) {
    apply_for(None, keyspace, server);
}

/// `writer` is the client whose command has had the effects.
#[inline(always)]
pub fn apply_for(writer: Option<u64>, keyspace: &mut Keyspace, server: &mut Server) {
    if !keyspace.effects.is_empty() {
        apply_each(writer, keyspace, server);
    }
}

#[inline(never)]
fn apply_each(writer: Option<u64>, keyspace: &mut Keyspace, server: &mut Server) {
    let (mut effects, mut is_any_replaced) = (mem::take(&mut keyspace.effects), false);
    for effect in effects.iter() {
        match effect {
            Effect::Key { database, key, change, event } => {
                if matches!(change, Change::Written | Change::Expired) {
                    server.watches.key_changed(database, key, change);
                    if server.tracking.is_used() {
                        let is_expiry =
                            change == Change::Expired || event == Some(Event::FIELDS_EXPIRED);
                        server.invalidate(key, writer.filter(|_| !is_expiry));
                    }
                }
                if change != Change::None {
                    server.blocking.key_changed(database, key);
                }
                if let Some(event) = event {
                    announce(server, database, key.bytes, event);
                }
            }
            Effect::Replaced { database } => {
                server.watches.database_replaced(database, keyspace);
                server.blocking.database_replaced(database);
                is_any_replaced = true;
            }
        }
    }
    if is_any_replaced {
        server.invalidate_all(keyspace);
    }
    effects.clear();
    keyspace.effects = effects;
}

fn announce(server: &mut Server, database: usize, key: &[u8], event: Event) {
    let wanted = server.config.notify_keyspace_events;
    let name = event.name.as_bytes();
    let forms = [
        (EventClasses::KEYSPACE, "space", key, name),
        (EventClasses::KEYEVENT, "event", name, key),
    ];
    for (form, prefix, subject, message) in forms {
        if wanted.contains(form | event.class) {
            let channel = [format!("__key{prefix}@{database}__:").as_bytes(), subject].concat();
            server.publish(Topic::Channel, &channel, message);
        }
    }
}
