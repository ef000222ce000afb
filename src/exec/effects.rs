//! Tells watchers, waiters, subscribers and caching clients what has happened to keys.

use std::mem;

use crate::base::decimal::Decimal;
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
                if matches!(change, Change::Written | Change::Expired | Change::FieldsExpired) {
                    node.clients.watches_mut().key_changed(database, key, change);
                    if node.clients.tracking().is_used() {
                        node.clients.invalidate(
                            key,
                            writer.filter(|_| change == Change::Written),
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
            Effect::Subkeys { database, key, event, subkeys } => {
                announce_subkeys(node, database, key, event, &subkeys);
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

/// Whether an event goes to this kind of channel.
fn is_wanted(node: &Node, channels: EventClasses, event: Event) -> bool {
    node.config.notify_keyspace_events.contains(channels | event.class)
}

fn publish(node: &mut Node, kind: &str, database: usize, subject: &[&[u8]], message: &[u8]) {
    let mut channel = format!("__{kind}@{database}__:").into_bytes();
    subject.iter().for_each(|part| channel.extend_from_slice(part));
    node.clients.publish(Topic::Channel, &channel, message, &mut node.net, &node.config);
}

fn announce(node: &mut Node, database: usize, key: &[u8], event: Event) {
    let name = event.name.as_bytes();
    if is_wanted(node, EventClasses::KEYSPACE, event) {
        publish(node, "keyspace", database, &[key], name);
    }
    if is_wanted(node, EventClasses::KEYEVENT, event) {
        publish(node, "keyevent", database, &[name], key);
    }
}

fn announce_subkeys(node: &mut Node, database: usize, key: &[u8], event: Event, subkeys: &[&[u8]]) {
    let with_length = |name: &[u8]| [&Decimal::new(name.len()), &b":"[..], name].concat();
    let list = subkeys.iter().map(|subkey| with_length(subkey)).collect::<Vec<_>>().join(&b',');
    let name = event.name.as_bytes();
    if is_wanted(node, EventClasses::SUBKEYSPACE, event) {
        publish(node, "subkeyspace", database, &[key], &[name, b"|", &list].concat());
    }
    if is_wanted(node, EventClasses::SUBKEYEVENT, event) {
        let message = [&with_length(key), &b"|"[..], &list].concat();
        publish(node, "subkeyevent", database, &[name], &message);
    }
    // A line break ends the key in the channel's name, so a key that has one could pass for another.
    if is_wanted(node, EventClasses::SUBKEYSPACE_ITEM, event) && !key.contains(&b'\n') {
        for subkey in subkeys {
            publish(node, "subkeyspaceitem", database, &[key, b"\n", subkey], name);
        }
    }
    if is_wanted(node, EventClasses::SUBKEYSPACE_EVENT, event) {
        publish(node, "subkeyspaceevent", database, &[name, b"|", key], &list);
    }
}
