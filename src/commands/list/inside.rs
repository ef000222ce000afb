//! Reading and changing a list by index and by value.

use super::limits;
use crate::collections::End;
use crate::commands::indices::{self, IndexRange};
use crate::commands::prelude::*;
use crate::value::List;

pub fn commands() -> Vec<Command> {
    let key = |flags| KeySpec::at(1, flags);
    vec![
        Command::new("llen", 2, llen).flags(READONLY | FAST).keys(key(RO)).doc(
            "1.0.0",
            "key",
            "Counts the elements of a list.",
        ),
        Command::new("lindex", 3, lindex).flags(READONLY).keys(key(RO | ACCESS)).doc(
            "1.0.0",
            "key index:int",
            "Reads the element at an index.",
        ),
        Command::new("lrange", 4, lrange).flags(READONLY).keys(key(RO | ACCESS)).doc(
            "1.0.0",
            "key start:int stop:int",
            "Reads the elements between two indices.",
        ),
        Command::new("lpos", -3, lpos).flags(READONLY).keys(key(RO | ACCESS)).doc(
            "6.0.6",
            "key element [RANK rank:int] [COUNT num-matches:int] [MAXLEN len:int]",
            "Finds the indices at which an element occurs.",
        ),
        Command::new("lset", 4, lset).flags(WRITE | DENY_OOM).keys(key(RW | UPDATE)).doc(
            "1.0.0",
            "key index:int element",
            "Replaces the element at an index.",
        ),
        Command::new("linsert", 5, linsert).flags(WRITE | DENY_OOM).keys(key(RW | INSERT)).doc(
            "2.2.0",
            "key <BEFORE | AFTER> pivot element",
            "Puts an element next to the first that equals a pivot.",
        ),
        Command::new("lrem", 4, lrem).flags(WRITE).keys(key(RW | DELETE)).doc(
            "1.0.0",
            "key count:int element",
            "Removes occurrences of an element.",
        ),
        Command::new("ltrim", 4, ltrim).flags(WRITE).keys(key(RW | DELETE)).doc(
            "1.0.0",
            "key start:int stop:int",
            "Keeps only the elements between two indices.",
        ),
    ]
}

fn llen(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.int(ctx.db.read(args.key()?)?.map_or(0, List::len));
    Ok(Done)
}

fn lindex(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if let Some(list) = ctx.db.read::<List>(args.key()?)?
        && let Some(index) = indices::resolve(args.int()?, list.len())
    {
        list.for_each_in(index..index + 1, |element| ctx.reply.item(element));
    } else {
        ctx.reply.null();
    }
    Ok(Done)
}

fn lrange(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, range) = (args.key()?, IndexRange::parse(&mut args)?);
    let Some(list) = ctx.db.read::<List>(key)? else {
        ctx.reply.array(0);
        return Ok(Done);
    };
    let range = range.within(list.len());
    ctx.reply.array(range.len());
    list.for_each_in(range, |element| ctx.reply.item(element));
    Ok(Done)
}

/// A number whose sign chooses the end to start from.
fn directed_count(args: &mut Args) -> Result<(End, usize), Error> {
    let count = args.int_within(-i64::MAX..=i64::MAX)?;
    Ok((if count < 0 { End::Back } else { End::Front }, count.unsigned_abs() as usize))
}

fn all_if_zero(count: usize) -> usize {
    if count == 0 { usize::MAX } else { count }
}

fn lpos(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const ZERO_RANK: Error = Error::new(
        "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... \
         or use negative to start from the end of the list",
    );
    let (key, wanted) = (args.key()?, args.bytes()?);
    let (mut end, mut skipped, mut count, mut max_len) = (End::Front, 0, None, 0);
    while let Some(option) = args.keyword() {
        match &*option {
            b"RANK" => {
                let (from, rank) = directed_count(&mut args)?;
                (end, skipped) = (from, rank.checked_sub(1).ok_or(ZERO_RANK)?);
            }
            b"COUNT" => count = Some(args.count_or(0, Error::new("ERR COUNT can't be negative"))?),
            b"MAXLEN" => max_len = args.count_or(0, Error::new("ERR MAXLEN can't be negative"))?,
            _ => return Err(errors::SYNTAX),
        }
    }
    let mut found = Vec::new();
    if let Some(list) = ctx.db.read::<List>(key)? {
        list.find(end, wanted, all_if_zero(max_len), |index| {
            match skipped {
                0 => found.push(index),
                _ => skipped -= 1,
            }
            found.len() == count.map_or(1, all_if_zero)
        });
    }
    match count {
        Some(_) => ctx.reply.array(found.len()),
        None if found.is_empty() => ctx.reply.null(),
        None => {}
    }
    found.into_iter().for_each(|index| ctx.reply.int(index));
    Ok(Done)
}

fn lset(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let mut list = ctx.db.write::<List>(args.key()?)?.ok_or(errors::NO_SUCH_KEY)?;
    let index =
        indices::resolve(args.int()?, list.len()).ok_or(Error::new("ERR index out of range"))?;
    list.set(index, args.bytes()?, limits(ctx.node));
    list.changed(1, Event::list("lset"));
    ctx.reply.ok();
    Ok(Done)
}

fn linsert(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, offset) = (args.key()?, args.choice(&[("BEFORE", 0), ("AFTER", 1)])?);
    let (pivot, element) = (args.bytes()?, args.bytes()?);
    let Some(mut list) = ctx.db.write::<List>(key)? else {
        ctx.reply.int(0);
        return Ok(Done);
    };
    let Some(index) = list.find(End::Front, pivot, usize::MAX, |_| true) else {
        ctx.reply.int(-1);
        return Ok(Done);
    };
    list.insert(index + offset, element, limits(ctx.node));
    list.changed(1, Event::list("linsert"));
    ctx.reply.int(list.len());
    Ok(Done)
}

fn lrem(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, (end, most), element) = (args.key()?, directed_count(&mut args)?, args.bytes()?);
    let mut removed = 0;
    if let Some(mut list) = ctx.db.write::<List>(key)? {
        removed = list.remove(end, element, all_if_zero(most), limits(ctx.node));
        list.changed(removed, Event::list("lrem"));
    }
    ctx.reply.int(removed);
    Ok(Done)
}

fn ltrim(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const EVENT: Event = Event::list("ltrim");
    let (key, range) = (args.key()?, IndexRange::parse(&mut args)?);
    let removed = ctx.db.write::<List>(key)?.map(|mut list| {
        let kept = range.within(list.len());
        let removed = list.len() - kept.len();
        list.trim(kept, limits(ctx.node));
        list.changed(removed, EVENT);
        removed
    });
    // Subscribers hear of a trim even if it removed nothing.
    if removed == Some(0) {
        ctx.db.notify(key, EVENT);
    }
    ctx.ok()
}
