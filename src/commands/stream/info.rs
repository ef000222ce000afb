//! `XINFO`: the state of a stream, its groups and their consumers.

use super::groups::no_such_group;
use super::reply;
use crate::base::clock::UnixMs;
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::value::Stream;
use crate::value::stream::{
    Consumer, Delivery, Entries, Group, Id, Producers, Progress, Retention,
};

/// How many entries, and pending entries, `FULL` lists unless it is told.
const DEFAULT_COUNT: usize = 10;

pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler| {
        Command::new(name, arity, handler).flags(READONLY).keys(KeySpec::at(2, RO | ACCESS))
    };
    let subcommands = [
        row("stream", -3, stream).doc(
            "5.0.0",
            "key [<FULL> [COUNT count:int]]",
            "Describes a stream, in brief or with its entries and groups.",
        ),
        row("groups", 3, groups).doc(
            "5.0.0",
            "key",
            "Tells how far each of a stream's groups has read.",
        ),
        row("consumers", 4, consumers).tips(NONDETERMINISTIC).doc(
            "5.0.0",
            "key group",
            "Tells how busy each of a group's consumers is.",
        ),
    ];
    vec![
        Command::container("xinfo")
            .doc("5.0.0", "", "Looks at the state of a stream.")
            .subcommands(subcommands),
    ]
}

fn find<'a>(db: &'a mut Keyspace, key: Key) -> Result<&'a Stream, Error> {
    db.read(key)?.ok_or(errors::NO_SUCH_KEY)
}

fn stream(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let now = ctx.db.now();
    let stream = find(ctx.db, args.key()?)?;
    let count = match args.len() {
        0 => None,
        1 if args.take_token("FULL") => Some(DEFAULT_COUNT),
        3 if args.take_token("FULL") && args.take_token("COUNT") => match args.int()? {
            0 => Some(usize::MAX),
            count => Some(count.try_into().unwrap_or(DEFAULT_COUNT)),
        },
        _ => return Err(errors::bad_subcommand(ctx.request)),
    };
    ctx.reply.map(if count.is_some() { 15 } else { 16 });
    counters(ctx.reply, stream.entries());
    let no_producers = Producers::new(Retention::of(&ctx.node.config));
    producers(ctx.reply, stream.producers().unwrap_or(&no_producers), now);
    match count {
        None => brief_stream(ctx.reply, stream),
        Some(count) => full_stream(ctx.reply, stream, count),
    }
    Ok(Done)
}

/// Seven fields.
fn counters(reply: &mut Reply, entries: &Entries) {
    reply.field("length").int(entries.len());
    // There is no radix tree: the nodes hang from one spine, which is counted as its root would be.
    reply.field("radix-tree-keys").int(entries.node_count());
    reply.field("radix-tree-nodes").int(entries.node_count() + 1);
    reply::id(reply.field("last-generated-id"), entries.last_id);
    reply::id(reply.field("max-deleted-entry-id"), entries.max_deleted_id);
    reply.field("entries-added").int(entries.added);
    reply::id(reply.field("recorded-first-entry-id"), entries.first_id());
}

/// Six fields.
fn producers(reply: &mut Reply, producers: &Producers, now: UnixMs) {
    let (names, messages) = producers.tracked(now);
    reply.field("idmp-duration").int(producers.retention().secs);
    reply.field("idmp-maxsize").int(producers.retention().messages);
    reply.field("pids-tracked").int(names);
    reply.field("iids-tracked").int(messages);
    reply.field("iids-added").int(producers.added.cast_signed());
    reply.field("iids-duplicates").int(producers.duplicates.cast_signed());
}

/// Three fields.
fn brief_stream(reply: &mut Reply, stream: &Stream) {
    let entries = stream.entries();
    reply.field("groups").int(stream.groups().len());
    for (name, entry) in [("first-entry", entries.first()), ("last-entry", entries.last())] {
        match entry {
            Some(entry) => reply::entry(reply.field(name), entry),
            None => reply.field(name).null(),
        }
    }
}

/// Two fields.
fn full_stream(reply: &mut Reply, stream: &Stream, count: usize) {
    let entries = stream.entries();
    reply::array(reply.field("entries"), entries.iter().take(count), reply::entry);
    reply::array(reply.field("groups"), stream.groups(), |reply, (name, group)| {
        reply.map(8);
        reply.field("name").bulk(name);
        progress(reply, group.progress, entries);
        reply.field("pel-count").int(group.pending().len());
        reply.field("nacked-count").int(group.released().map_or(0, |ids| ids.len()));
        reply::array(
            reply.field("pending"),
            group.pending().iter().take(count),
            |reply, (id, delivery)| {
                pending_entry(
                    reply,
                    id,
                    Some(delivery.consumer.as_deref().unwrap_or_default()),
                    delivery,
                );
            },
        );
        reply::array(reply.field("consumers"), group.consumers(), |reply, consumer| {
            full_consumer(reply, group, consumer, count);
        });
    });
}

fn full_consumer(reply: &mut Reply, group: &Group, consumer: &Consumer, count: usize) {
    reply.map(5);
    reply.field("name").bulk(consumer.name());
    reply.field("seen-time").int(consumer.seen_at.0);
    reply.field("active-time").int(consumer.active_at.map_or(-1, |at| at.0));
    reply.field("pel-count").int(consumer.pending().len());
    let pending = group.pending_with(consumer, Id::MIN..=Id::MAX).take(count);
    reply::array(reply.field("pending"), pending, |reply, (id, delivery)| {
        pending_entry(reply, id, None, delivery)
    });
}

fn pending_entry(reply: &mut Reply, id: Id, consumer: Option<&[u8]>, delivery: &Delivery) {
    reply.array(3 + usize::from(consumer.is_some()));
    reply::id(reply, id);
    if let Some(consumer) = consumer {
        reply.bulk(consumer);
    }
    reply.int(delivery.at.0);
    reply.int(delivery.count);
}

/// Three fields.
fn progress(reply: &mut Reply, progress: Progress, entries: &Entries) {
    reply::id(reply.field("last-delivered-id"), progress.last_id);
    for (name, count) in [("entries-read", progress.entries_read), ("lag", progress.lag(entries))] {
        match count {
            Some(count) => reply.field(name).int(count),
            None => reply.field(name).null(),
        }
    }
}

fn groups(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let stream = find(ctx.db, args.key()?)?;
    reply::array(ctx.reply, stream.groups(), |reply, (name, group)| {
        reply.map(6);
        reply.field("name").bulk(name);
        reply.field("consumers").int(group.consumers().len());
        reply.field("pending").int(group.pending().len());
        progress(reply, group.progress, stream.entries());
    });
    Ok(Done)
}

fn consumers(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, name, now) = (args.key()?, args.bytes()?, ctx.db.now());
    let group = find(ctx.db, key)?.group(name).ok_or_else(|| no_such_group(key, name))?;
    reply::array(ctx.reply, group.consumers(), |reply, consumer| {
        reply.map(4);
        reply.field("name").bulk(consumer.name());
        reply.field("pending").int(consumer.pending().len());
        reply.field("idle").int(now.ms_since(consumer.seen_at));
        reply.field("inactive").int(consumer.active_at.map_or(-1, |at| now.ms_since(at)));
    });
    Ok(Done)
}
