//! Changing an array.

use super::index::{self, IndexRange};
use crate::collections::packed::Item;
use crate::commands::prelude::*;
use crate::config::EventClasses;
use crate::keyspace::Feature;
use crate::types::array::value::Array;

const fn event(name: &'static str) -> Event {
    Event { class: EventClasses::ARRAY, name }
}

pub fn commands() -> Vec<Command> {
    let key = |flags| KeySpec::at(1, RW | flags);
    vec![
        Command::new("arset", -4, arset).flags(WRITE | DENY_OOM | FAST).keys(key(UPDATE)).doc(
            "8.8.0",
            "key index:int value...",
            "Sets the elements of an array from an index on.",
        ),
        Command::new("armset", -4, armset).flags(WRITE | DENY_OOM | FAST).keys(key(UPDATE)).doc(
            "8.8.0",
            "key <index:int value>...",
            "Sets elements, each at an index of its own.",
        ),
        Command::new("arinsert", -3, arinsert)
            .flags(WRITE | DENY_OOM | FAST)
            .keys(key(UPDATE))
            .doc("8.8.0", "key value...", "Sets elements at an array's cursor, and moves it on."),
        Command::new("arring", -4, arring).flags(WRITE | DENY_OOM).keys(key(UPDATE)).doc(
            "8.8.0",
            "key size:int value...",
            "Sets elements at a cursor that goes round, over the oldest.",
        ),
        Command::new("arseek", 3, arseek).flags(WRITE | FAST).keys(key(UPDATE)).doc(
            "8.8.0",
            "key index:int",
            "Moves an array's cursor.",
        ),
        Command::new("ardel", -3, ardel).flags(WRITE | FAST).keys(key(DELETE)).doc(
            "8.8.0",
            "key index:int...",
            "Removes the elements at some indexes.",
        ),
        Command::new("ardelrange", -4, ardelrange).flags(WRITE).keys(key(DELETE)).doc(
            "8.8.0",
            "key <start:int end:int>...",
            "Removes the elements between pairs of indexes.",
        ),
    ]
}

fn arset(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, first) = (args.key()?, index::parse(args.bytes()?)?);
    first.checked_add(args.len() as u64).ok_or(Error::new("ERR array index overflow"))?;
    ctx.admit_feature(Feature::Arrays)?;
    let mut array = ctx.db.write_or_create::<Array>(key)?;
    ctx.reply.int(array.set_run(first, args.iter()));
    array.changed(args.len(), event("arset"));
    Ok(Done)
}

fn armset(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    args.check_pairs().map_err(|_| errors::wrong_arity("armset"))?;
    let elements = args.pairs().map(|(word, value)| Ok((index::parse(word)?, Item::new(value))));
    let elements = elements.collect::<Result<Vec<_>, Error>>()?;
    ctx.admit_feature(Feature::Arrays)?;
    let mut array = ctx.db.write_or_create::<Array>(key)?;
    let added = elements.iter().filter(|&&(index, value)| array.elements.set(index, value));
    ctx.reply.int(added.count());
    array.changed(elements.len(), event("armset"));
    Ok(Done)
}

fn arinsert(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.admit_feature(Feature::Arrays)?;
    let mut array = ctx.db.write_or_create::<Array>(args.key()?)?;
    let first = array.cursor;
    array.cursor =
        first.checked_add(args.len() as u64).ok_or(Error::new("ERR insert index overflow"))?;
    array.set_run(first, args.iter());
    array.changed(args.len(), event("arinsert"));
    index::reply(ctx.reply, array.newest_index());
    Ok(Done)
}

fn arring(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, size) = (args.key()?, args.int_or(Error::new("ERR invalid size"))?);
    if size <= 0 {
        return Err(Error::new("ERR size must be positive"));
    }
    ctx.admit_feature(Feature::Arrays)?;
    let mut array = ctx.db.write_or_create::<Array>(key)?;
    ctx.reply.int(array.push_to_ring(size.cast_unsigned(), args.iter()));
    array.changed(args.len(), event("arring"));
    Ok(Done)
}

fn arseek(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, cursor) = (args.key()?, index::parse_cursor(args.bytes()?)?);
    let array = ctx.db.write::<Array>(key)?;
    ctx.reply.flag(array.is_some());
    if let Some(mut array) = array {
        array.cursor = cursor;
        array.changed(1, event("arseek"));
    }
    Ok(Done)
}

fn ardel(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, indexes) = (args.key()?, index::parse_all(args)?);
    remove(ctx, key, indexes.iter().map(|&it| IndexRange { from: it, to: it }), event("ardel"))
}

fn ardelrange(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    args.check_pairs().map_err(|_| errors::wrong_arity("ardelrange"))?;
    let indexes = index::parse_all(args)?;
    let ranges = indexes.as_chunks().0.iter().map(|&[from, to]| IndexRange { from, to });
    remove(ctx, key, ranges, event("ardelrange"))
}

fn remove(
    ctx: &mut Ctx,
    key: Key,
    ranges: impl Iterator<Item = IndexRange>,
    event: Event,
) -> CommandResult {
    let removed = ctx.db.write::<Array>(key)?.map_or(0, |mut array| {
        let removed = ranges.map(|range| array.elements.remove(range.ascending())).sum();
        array.changed(removed, event);
        removed
    });
    ctx.reply.int(removed);
    Ok(Done)
}
