//! The commands of a top-k sketch.

use super::keeper::{Cells, TopK};
use super::leaders::Leader;
use crate::base::number::{parse_f64, parse_i64};
use crate::commands::Family;
use crate::commands::prelude::*;
use crate::types::common::{event, reader, wrong_arity};
use crate::types::sketch::*;

const RESERVED: Event = event("topk.reserve");
const ADDED: Event = event("topk.add");

/// Each addition may search all leaders.
const MAX_NEW_K: u64 = 1_000_000;
const MAX_INCREMENT: u64 = 100_000;

const NO_SUCH_KEY: Error = Error::new("TopK: key does not exist");
const BAD_INCREMENT: Error = Error::new(
    "TopK: increment must be an integer greater or equal to 0                            \
     and smaller or equal to 100,000",
);

pub fn commands() -> Family {
    let commands = vec![
        writer("topk.reserve", -3, reserve).flags(FAST).doc(
            "2.0.0",
            "key topk:int [width:int depth:int decay:float]",
            "Creates a sketch of the most frequent items.",
        ),
        writer("topk.add", -3, add).doc(
            "2.0.0",
            "key item...",
            "Counts items once each, and gives those that they expel.",
        ),
        writer("topk.incrby", -4, incrby).doc(
            "2.0.0",
            "key <item increment:int>...",
            "Adds to the counts of items, and gives those that they expel.",
        ),
        reader("topk.query", -3, |ctx, args| {
            answer(ctx, args, |it, item, reply| reply.boolean(it.is_leader(item)))
        })
        .doc("2.0.0", "key item...", "Tells which items are among the most frequent."),
        reader("topk.count", -3, |ctx, args| {
            answer(ctx, args, |it, item, reply| reply.int(it.estimate(item)))
        })
        .doc("2.0.0", "key item...", "Estimates the counts of items, never too high."),
        reader("topk.list", -2, list).doc(
            "2.0.0",
            "key [WITHCOUNT]",
            "Lists the most frequent items.",
        ),
        reader("topk.info", 2, info).flags(FAST).doc("2.0.0", "key", "Describes a top-k sketch."),
    ];
    Family::new("topk", Some("topk"), commands)
}

fn reserve(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if ![2, 5].contains(&args.len()) {
        return Err(wrong_arity(ctx.request));
    }
    let (key, mut allowance) = (args.key()?, Allowance::of(ctx));
    if ctx.db.find(key).is_some() {
        return Err(Error::new("TopK: key already exists"));
    }
    let mut size = |name, default: i64, most: u64| {
        let most = if allowance.is_replayed() { u32::MAX.into() } else { most };
        let size = args.next_word().map_or(Some(default), parse_i64);
        size.and_then(|it| within(it, &(1..=most))).ok_or_else(|| format!("TopK: invalid {name}"))
    };
    let k = size("k", 0, MAX_NEW_K)? as usize;
    let (width, depth) =
        (size("width", 8, u32::MAX.into())?, size("depth", 7, Cells::MAX_NEW_DEPTH)?);
    let decay = args.next_word().map_or(Some(0.9), parse_f64).filter(|&it| it > 0.0 && it <= 1.0);
    let decay = decay.ok_or(Error::new("TopK: invalid decay value. must be '<= 1' & '> 0'"))?;
    let heap_bytes = k * size_of::<Leader>();
    let cells = Cells::new(width, depth)
        .filter(|it| {
            heap_bytes <= Pages::MAX_LEN && allowance.can_reserve(it.cells.len() + heap_bytes)
        })
        .ok_or(Error::new("ERR Insufficient memory to create topk data structure"))?;
    allowance.take_memory(|| heap_bytes)?;
    ctx.db.store(key, TopK::new(k, cells, decay), RESERVED);
    ctx.ok()
}

fn add(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    add_all(ctx, args.key()?, args.iter().map(|item| (item, Some(1))))
}

fn incrby(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    args.check_pairs().map_err(|_| wrong_arity(ctx.request))?;
    let count = |word| parse_i64(word).and_then(|it| within(it, &(0..=MAX_INCREMENT)));
    add_all(ctx, key, args.pairs().map(|(item, word)| (item, count(word).map(|it| it as u32))))
}

/// The reply ends at the first item that has no valid count.
fn add_all<'a>(
    ctx: &mut Ctx,
    key: Key,
    items: impl Iterator<Item = (&'a [u8], Option<u32>)> + Clone,
) -> CommandResult {
    let mut allowance = Allowance::of(ctx);
    let mut sketch = ctx.db.write::<TopK>(key)?.ok_or(NO_SUCH_KEY)?;
    let valid = items.clone().map_while(|(item, count)| Some((item, count?)));
    let len = valid.clone().count();
    // An error would end a move of slots, although the first run has met it too.
    let is_cut_short = !allowance.is_replayed() && items.clone().any(|it| it.1.is_none());
    let steps = valid.clone().map(|(item, count)| sketch.steps(item, count));
    allowance.check_work(1, steps.fold(0, usize::saturating_add))?;
    allowance.take_memory(|| sketch.cells.growth_bytes(len))?;
    ctx.reply.array(len + usize::from(is_cut_short));
    valid.for_each(|(item, count)| ctx.reply.bulk_or_null(sketch.add(item, count)));
    if is_cut_short {
        ctx.reply.error(&BAD_INCREMENT);
    }
    sketch.changed(len, ADDED);
    Ok(Done)
}

fn answer(ctx: &mut Ctx, mut args: Args, for_item: fn(&TopK, &[u8], &mut Reply)) -> CommandResult {
    let allowance = Allowance::of(ctx);
    let sketch = ctx.db.read::<TopK>(args.key()?)?.ok_or(NO_SUCH_KEY)?;
    let steps = args.iter().map(|item| sketch.steps(item, 1));
    allowance.check_work(1, steps.fold(0, usize::saturating_add))?;
    ctx.reply.array(args.len());
    args.iter().for_each(|item| for_item(sketch, item, ctx.reply));
    Ok(Done)
}

fn list(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if args.len() > 2 {
        return Err(wrong_arity(ctx.request));
    }
    let (key, option) = (args.key()?, args.next_word());
    // Redis takes any beginning of the word.
    if option.is_some_and(|word| !b"WITHCOUNT".starts_with(&word.to_ascii_uppercase())) {
        return Err(Error::new("WITHCOUNT keyword expected"));
    }
    let ranking = ctx.db.read::<TopK>(key)?.ok_or(NO_SUCH_KEY)?.leaders.ranking();
    ctx.reply.array(ranking.len() * if option.is_some() { 2 } else { 1 });
    for (item, count) in ranking {
        ctx.reply.bulk(item);
        if option.is_some() {
            ctx.reply.int(count);
        }
    }
    Ok(Done)
}

fn info(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let sketch = ctx.db.read::<TopK>(args.key()?)?.ok_or(NO_SUCH_KEY)?;
    let k = sketch.leaders.all().len() as u64;
    ctx.reply.map(4);
    for (name, number) in [("k", k), ("width", sketch.cells.width), ("depth", sketch.cells.depth)] {
        ctx.reply.status(name);
        ctx.reply.int(number);
    }
    ctx.reply.status("decay");
    ctx.reply.double(sketch.decay);
    Ok(Done)
}
