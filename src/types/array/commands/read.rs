//! Reading an array by index.

use super::index::{self, IndexRange};
use crate::collections::End;
use crate::collections::packed::Item;
use crate::commands::prelude::*;
use crate::types::array::value::{Array, MAX_INDEX};
use crate::types::common::reader;

/// Vacant indexes are in the reply too, so its size would otherwise be the client's to choose.
const MAX_RANGE_WIDTH: u64 = 1_000_000;

pub fn commands() -> Vec<Command> {
    vec![
        reader("arget", 3, arget).flags(FAST).doc(
            "8.8.0",
            "key index:int",
            "Reads the element at an index of an array.",
        ),
        reader("armget", -3, armget).flags(FAST).doc(
            "8.8.0",
            "key index:int...",
            "Reads the elements at several indexes.",
        ),
        reader("argetrange", 4, argetrange).doc(
            "8.8.0",
            "key start:int end:int",
            "Reads every index from one to another, with a null for each that is vacant.",
        ),
        reader("arscan", -4, arscan).doc(
            "8.8.0",
            "key start:int end:int [LIMIT limit:int]",
            "Lists the elements from one index to another, each with its index.",
        ),
        reader("arlastitems", -3, arlastitems).doc(
            "8.8.0",
            "key count:int [REV]",
            "Reads the indexes that lead up to an array's cursor.",
        ),
        reader("arcount", 2, arcount).flags(FAST).doc(
            "8.8.0",
            "key",
            "Counts the elements of an array.",
        ),
        reader("arlen", 2, arlen).flags(FAST).doc(
            "8.8.0",
            "key",
            "Gives the index after an array's highest.",
        ),
        reader("arnext", 2, arnext).flags(FAST).doc(
            "8.8.0",
            "key",
            "Gives an array's cursor, at which the next insertion goes.",
        ),
    ]
}

fn reply_value(reply: &mut Reply, array: Option<&Array>, index: u64) {
    reply.bulk_or_null(array.and_then(|array| array.elements.get(index)).map(Item::text));
}

/// A value or a null for each index.
fn reply_range(reply: &mut Reply, array: Option<&Array>, range: IndexRange) {
    let mut elements = range.elements(array).peekable();
    for index in range.start().walk(range.ascending()) {
        reply.bulk_or_null(elements.next_if(|it| it.0 == index).map(|(_, value)| value.text()));
    }
}

fn arget(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let array = ctx.db.read(args.key()?)?;
    reply_value(ctx.reply, array, index::parse(args.bytes()?)?);
    Ok(Done)
}

fn armget(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let array = ctx.db.read(args.key()?)?;
    ctx.reply.array(args.len());
    for word in args.iter() {
        reply_value(ctx.reply, array, index::parse(word)?);
    }
    Ok(Done)
}

fn argetrange(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, range) = (args.key()?, IndexRange::parse(&mut args)?);
    let array = ctx.db.read(key)?;
    if range.width() > MAX_RANGE_WIDTH {
        return Err(format!("ERR range exceeds maximum of {MAX_RANGE_WIDTH} items").into());
    }
    ctx.reply.array(range.width() as usize);
    reply_range(ctx.reply, array, range);
    Ok(Done)
}

fn arscan(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, range) = (args.key()?, IndexRange::parse(&mut args)?);
    let limit = match args.len() {
        0 => usize::MAX,
        2 if args.take_token("LIMIT") => index::parse_limit(&mut args)?,
        2 => return Err(errors::SYNTAX),
        _ => return Err(errors::wrong_arity("arscan")),
    };
    index::reply_elements(ctx.reply, range.elements(ctx.db.read(key)?).take(limit), true);
    Ok(Done)
}

fn arlastitems(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, count) = (args.key()?, args.int_or(Error::new("ERR invalid COUNT"))?);
    if count <= 0 {
        ctx.reply.array(0);
        return Ok(Done);
    }
    if args.len() > 1 {
        return Err(errors::wrong_arity("arlastitems"));
    }
    let start = if args.take_token("REV") { End::Back } else { End::Front };
    args.finish()?;
    let Some(array) = ctx.db.read::<Array>(key)? else {
        ctx.reply.array(0);
        return Ok(Done);
    };
    let count = count.cast_unsigned().min(array.elements.count() as u64);
    // What would lie below index 0 is taken from the top, as in a ring.
    let (end, span) = (array.newest_index() + 1, array.elements.span());
    let runs = [span - count.saturating_sub(end)..span, end.saturating_sub(count)..end];
    ctx.reply.array(count as usize);
    for run in start.walk(runs.into_iter()).filter(|run| !run.is_empty()) {
        let range = match start {
            End::Front => IndexRange { from: run.start, to: run.end - 1 },
            End::Back => IndexRange { from: run.end - 1, to: run.start },
        };
        reply_range(ctx.reply, Some(array), range);
    }
    Ok(Done)
}

fn arcount(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.int(ctx.db.read::<Array>(args.key()?)?.map_or(0, |array| array.elements.count()));
    Ok(Done)
}

fn arlen(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let array = ctx.db.read::<Array>(args.key()?)?;
    index::reply(ctx.reply, array.map_or(0, |array| array.elements.span()));
    Ok(Done)
}

fn arnext(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    match ctx.db.read::<Array>(args.key()?)?.map_or(0, |array| array.cursor) {
        cursor @ ..=MAX_INDEX => index::reply(ctx.reply, cursor),
        _ => ctx.reply.null(),
    }
    Ok(Done)
}
