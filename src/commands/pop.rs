//! Popping from the first of several keys that exists, with or without waiting for one, as lists
//! and sorted sets both do. Each such command is logged as a plain pop from the key that it chose.

use super::prelude::*;
use crate::collections::End;
use crate::keyspace::Writer;
use crate::node::Node;
use crate::value::Typed;

/// A collection with two ends.
pub trait Pop: Typed {
    /// The words that name the ends.
    const ENDS: [(&str, End); 2];
    /// The number of values that an element is on the wire.
    const ELEMENT_WIDTH: usize;

    /// The plain pop at this end. Its name is also that of its command.
    fn event(end: End) -> Event;

    fn available(&self) -> usize;

    /// Removes `count` elements and replies with each, a pair as an array of its own if `nests`.
    fn pop_to(&mut self, reply: &mut Reply, end: End, count: usize, nests: bool, node: &Node);
}

/// Pops `count` elements, which are there, after the caller has replied with their header.
#[inline]
pub fn take<T: Pop>(
    mut source: Writer<T>,
    reply: &mut Reply,
    node: &Node,
    (end, count): (End, usize),
    nests: bool,
) {
    source.pop_to(reply, end, count, nests, node);
    source.changed(count, T::event(end));
}

/// `BLPOP`, `BRPOP`, `BZPOPMIN` and `BZPOPMAX`.
pub fn one_or_wait<T: Pop>(ctx: &mut Ctx, mut args: Args, end: End) -> CommandResult {
    let keys = args.split_off(args.len() - 1).ok_or(errors::SYNTAX)?;
    let timeout = args.timeout_in_secs(ctx.db.now())?;
    for key in keys.keys() {
        let Some(source) = ctx.db.write::<T>(key)? else { continue };
        ctx.reply.array(1 + T::ELEMENT_WIDTH);
        ctx.reply.bulk(key.bytes);
        take(source, ctx.reply, ctx.node, (end, 1), false);
        ctx.db.propagate(&[T::event(end).name.as_bytes(), key.bytes]);
        return Ok(Done);
    }
    ctx.block(ctx.wait_for(keys, T::KIND, timeout))
}

/// `LMPOP` and `ZMPOP`.
pub fn many<T: Pop>(ctx: &mut Ctx, args: Args) -> CommandResult {
    if !MultiPop::parse::<T>(args)?.run::<T>(ctx)? {
        ctx.reply.null_array();
    }
    Ok(Done)
}

/// `BLMPOP` and `BZMPOP`.
pub fn many_or_wait<T: Pop>(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let request = MultiPop::parse::<T>(args.skip(1))?;
    let timeout = args.timeout_in_secs(ctx.db.now())?;
    if request.run::<T>(ctx)? {
        return Ok(Done);
    }
    ctx.block(ctx.wait_for(request.keys, T::KIND, timeout))
}

struct MultiPop<'a> {
    keys: Args<'a>,
    end: End,
    count: usize,
}

impl<'a> MultiPop<'a> {
    fn parse<T: Pop>(mut args: Args<'a>) -> Result<Self, Error> {
        let key_count = args.count_or(1, errors::NO_KEYS)?;
        let keys = args.split_off(key_count).ok_or(errors::SYNTAX)?;
        let end = args.choice(&T::ENDS)?;
        let count = match args.take_token("COUNT") {
            true => args.count_or(1, Error::new("ERR count should be greater than 0"))?,
            false => 1,
        };
        args.finish()?;
        Ok(Self { keys, end, count })
    }

    /// Replies, and returns true, if one of the keys exists.
    fn run<T: Pop>(&self, ctx: &mut Ctx) -> Result<bool, Error> {
        for key in self.keys.keys() {
            let Some(source) = ctx.db.write::<T>(key)? else { continue };
            let count = self.count.min(source.available());
            ctx.reply.array(2);
            ctx.reply.bulk(key.bytes);
            ctx.reply.array(count);
            take(source, ctx.reply, ctx.node, (self.end, count), true);
            ctx.db.propagate(&[
                T::event(self.end).name.as_bytes(),
                key.bytes,
                &Decimal::new(count),
            ]);
            return Ok(true);
        }
        Ok(false)
    }
}
