//! Listing and acknowledging the entries that are pending in a group.

use std::ops::RangeInclusive;

use either::Either;

use super::visit::find_group;
use super::{ids, reply};
use crate::base::clock::UnixMs;
use crate::commands::prelude::*;
use crate::value::Stream;
use crate::value::stream::{Group, Id};

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("xack", -4, xack).flags(WRITE | FAST).keys(KeySpec::at(1, RW | UPDATE)).doc(
            "5.0.0",
            "key group id...",
            "Marks a group's pending entries as done, and counts them.",
        ),
        Command::new("xpending", -3, xpending)
            .flags(READONLY)
            .keys(KeySpec::at(1, RO | ACCESS))
            .tips(NONDETERMINISTIC)
            .doc(
                "5.0.0",
                "key group [[IDLE min-idle-time:int] start end count:int [consumer]]",
                "Sums up or lists the entries that a group was handed and has not acknowledged.",
            ),
    ]
}

fn xack(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, name) = (args.key()?, args.bytes()?);
    let mut acknowledged = 0;
    if let Some(mut stream) = ctx.db.write::<Stream>(key)?
        && let Some((group, _)) = stream.group_mut(name)
    {
        acknowledged =
            ids::parse_all(args)?.into_iter().filter_map(|id| group.acknowledge(id)).count();
        stream.changed_unwatched(acknowledged, None);
    }
    ctx.reply.int(acknowledged);
    Ok(Done)
}

fn xpending(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, name, now) = (args.key()?, args.bytes()?, ctx.db.now());
    let listing = if args.is_empty() { None } else { Some(Listing::parse(args)?) };
    let group = find_group(ctx.db, key, name, "")?;
    match listing {
        Some(listing) => listing.write(ctx.reply, group, now),
        None => summarize(ctx.reply, group),
    }
    Ok(Done)
}

fn summarize(reply: &mut Reply, group: &Group) {
    let pending = group.pending();
    reply.array(4);
    reply.int(pending.len());
    for end in [pending.iter().next(), pending.iter().next_back()] {
        reply.bulk_or_null(end.map(|(id, _)| id.text()).as_deref());
    }
    if pending.len() == 0 {
        return reply.null_array();
    }
    let owners = group.consumers().filter(|consumer| consumer.pending().len() > 0);
    reply::array(reply, owners, |reply, consumer| {
        reply.bulks([&consumer.name()[..], &Decimal::new(consumer.pending().len())]);
    });
}

struct Listing<'a> {
    min_idle_ms: i64,
    ids: RangeInclusive<Id>,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> Listing<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self, Error> {
        if !(3..=6).contains(&args.len()) {
            return Err(errors::SYNTAX);
        }
        let min_idle_ms = if args.take_token("IDLE") { args.int()? } else { 0 };
        let (start, end, count) =
            (args.bytes()?, args.bytes()?, args.int()?.try_into().unwrap_or(0));
        Ok(Self {
            min_idle_ms,
            ids: ids::parse_range(start, end)?,
            count,
            consumer: args.next_word(),
        })
    }

    fn write(self, reply: &mut Reply, group: &Group, now: UnixMs) {
        let deliveries = match self.consumer.map(|name| group.consumer(name)) {
            None => Either::Left(group.pending().range(self.ids)),
            Some(Some(consumer)) => Either::Right(group.pending_with(consumer, self.ids)),
            Some(None) => return reply.array(0),
        };
        let idle = deliveries.filter(|(_, delivery)| delivery.is_idle_for(self.min_idle_ms, now));
        reply::array(reply, idle.take(self.count), |reply, (id, delivery)| {
            reply.array(4);
            reply::id(reply, id);
            reply.bulk(delivery.consumer.as_deref().unwrap_or_default());
            reply.int(if delivery.consumer.is_some() { now.ms_since(delivery.at) } else { -1 });
            reply.int(delivery.count);
        });
    }
}
