//! Tells watchers, waiters and subscribers what has happened to keys.

use std::mem;

use crate::config::EventClasses;
use crate::keyspace::{Change, Effect, Event, Keyspace};
use crate::pubsub::Topic;
use crate::state::Server;

/// Readies the keyspace for a command, or for a step of upkeep.
#[inline]
pub fn prepare(keyspace: &mut Keyspace, server: &Server) {
    keyspace.set_time(server.clock.now());
    note_interest(keyspace, server);
}

#[inline]
pub fn note_interest(keyspace: &mut Keyspace, server: &Server) {
    keyspace.effects.are_wanted = !server.watches.is_empty()
        || !server.blocking.is_empty()
        || !server.config.notify_keyspace_events.is_empty();
}

#[inline(always)]
pub fn apply(keyspace: &mut Keyspace, server: &mut Server) {
    if !keyspace.effects.is_empty() {
        apply_each(keyspace, server);
    }
}

#[inline(never)]
fn apply_each(keyspace: &mut Keyspace, server: &mut Server) {
    let mut effects = mem::take(&mut keyspace.effects);
    for effect in effects.iter() {
        match effect {
            Effect::Key { database, key, change, event } => {
                if matches!(change, Change::Written | Change::Expired) {
                    server.watches.key_changed(database, key, change);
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
            }
        }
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
