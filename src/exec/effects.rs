//! Tells watchers, waiters, subscribers and caching clients what has happened to keys.

use std::mem;

use crate::clients::pubsub::Topic;
use crate::config::EventClasses;
use crate::keyspace::{Change, Effect, Event, Keyspace};
use crate::node::Node;

/// Readies the keyspace for a command, or for a step of upkeep.
#[inline]
pub fn prepare(keyspace: &mut Keyspace, node: &Node) {
    keyspace.follow_clock(&node.clock);
    note_interest(keyspace, node);
}

#[inline]
pub fn note_interest(keyspace: &mut Keyspace, node: &Node) {
    keyspace.effects.are_wanted = !node.clients.watches().is_empty()
        | !node.clients.blocking().is_empty()
        | node.clients.tracking().is_used()
        | !node.config.notify_keyspace_events.is_empty();
}

#[inline(always)]
pub fn apply(keyspace: &mut Keyspace, node: &mut Node) {
    apply_for(None, keyspace, node);
}

/// `writer` is the client whose command has had the effects.
#[inline(always)]
pub fn apply_for(writer: Option<u64>, keyspace: &mut Keyspace, node: &mut Node) {
    if !keyspace.effects.is_empty() {
        apply_each(writer, keyspace, node);
    }
}

#[inline(never)]
fn apply_each(writer: Option<u64>, keyspace: &mut Keyspace, node: &mut Node) {
    let (mut effects, mut is_any_replaced) = (mem::take(&mut keyspace.effects), false);
    for effect in effects.iter() {
        match effect {
            Effect::Key { database, key, change, event } => {
                if matches!(change, Change::Written | Change::Expired) {
                    node.clients.watches_mut().key_changed(database, key, change);
                    if node.clients.tracking().is_used() {
                        let is_expiry =
                            change == Change::Expired || event == Some(Event::FIELDS_EXPIRED);
                        node.clients.invalidate(
                            key,
                            writer.filter(|_| !is_expiry),
                            &mut node.net,
                            &node.config,
                        );
                    }
                }
                if change != Change::None {
                    node.clients.blocking_mut().key_changed(database, key);
                }
                if let Some(event) = event {
                    announce(node, database, key.bytes, event);
                }
            }
            Effect::Replaced { database } => {
                node.clients.watches_mut().database_replaced(database, keyspace);
                node.clients.blocking_mut().database_replaced(database);
                is_any_replaced = true;
            }
        }
    }
    if is_any_replaced {
        node.clients.invalidate_all(keyspace, &mut node.net, &node.config);
    }
    effects.clear();
    keyspace.effects = effects;
}

fn announce(node: &mut Node, database: usize, key: &[u8], event: Event) {
    let wanted = node.config.notify_keyspace_events;
    let name = event.name.as_bytes();
    let forms = [
        (EventClasses::KEYSPACE, "space", key, name),
        (EventClasses::KEYEVENT, "event", name, key),
    ];
    for (form, prefix, subject, message) in forms {
        if wanted.contains(form | event.class) {
            let channel = [format!("__key{prefix}@{database}__:").as_bytes(), subject].concat();
            node.clients.publish(Topic::Channel, &channel, message, &mut node.net, &node.config);
        }
    }
}
