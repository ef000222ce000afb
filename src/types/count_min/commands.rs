//! The commands of a count-min sketch.

use super::{COUNTER_BYTES, CountMin, Counters};
use crate::base::number::parse_i64;
use crate::commands::Family;
use crate::commands::prelude::*;
use crate::types::common::{after_token, event, reader, wrong_arity};
use crate::types::sketch::*;

const CREATED: Event = event("cms.init");
const COUNTED: Event = event("cms.incrby");
const MERGED: Event = event("cms.merge");

const NO_SUCH_KEY: Error = Error::new("CMS: key does not exist");
const BAD_DIMENSIONS: Error = Error::new("CMS: invalid init arguments");
const BAD_DEPTH: Error = Error::new("CMS: invalid depth");

pub fn commands() -> Family {
    let commands = vec![
        writer("cms.initbydim", 4, |ctx, args| create(ctx, args, given_dimensions))
            .flags(FAST)
            .doc("2.0.0", "key width:int depth:int", "Creates a count-min sketch of a given size."),
        writer("cms.initbyprob", 4, |ctx, args| create(ctx, args, dimensions_for_error))
            .flags(FAST)
            .doc(
                "2.0.0",
                "key error:float probability:float",
                "Creates a count-min sketch of a given accuracy.",
            ),
        writer("cms.incrby", -4, incrby).doc(
            "2.0.0",
            "key <item increment:int>...",
            "Adds to the counts of items.",
        ),
        reader("cms.query", -3, query).doc(
            "2.0.0",
            "key item...",
            "Estimates the counts of items.",
        ),
        writer("cms.merge", -4, merge).keys(KeySpec::at(2, RO | ACCESS).counted()).doc(
            "2.0.0",
            "destination:key numkeys:int source:key... [WEIGHTS weight:int...]",
            "Replaces a count-min sketch by the sum of others.",
        ),
        reader("cms.info", 2, info).flags(FAST).doc(
            "2.0.0",
            "key",
            "Describes a count-min sketch.",
        ),
    ];
    Family::new("cms", Some("cms"), commands)
}

fn create(
    ctx: &mut Ctx,
    mut args: Args,
    dimensions: fn(Args) -> Result<[u64; 2], Error>,
) -> CommandResult {
    let (key, allowance) = (args.key()?, Allowance::of(ctx));
    if ctx.db.find(key).is_some() {
        return Err(Error::new("CMS: key already exists"));
    }
    let [width, depth] = dimensions(args)?;
    width
        .checked_mul(depth)
        .and_then(|it| it.checked_mul(COUNTER_BYTES as u64))
        .ok_or(BAD_DIMENSIONS)?;
    let sketch = CountMin::new(width, depth)
        .filter(|sketch| allowance.can_reserve(sketch.counters.cells.len()))
        .ok_or(Error::new("CMS: Insufficient memory to create the key"))?;
    if depth > Counters::MAX_NEW_DEPTH && !allowance.is_replayed() {
        return Err(BAD_DEPTH);
    }
    ctx.db.store(key, sketch, CREATED);
    ctx.db.propagate(&[b"CMS.INITBYDIM", key.bytes, &Decimal::new(width), &Decimal::new(depth)]);
    ctx.ok()
}

fn given_dimensions(mut args: Args) -> Result<[u64; 2], Error> {
    let width = args.count_or(1, Error::new("CMS: invalid width"))?;
    Ok([width as u64, args.count_or(1, BAD_DEPTH)? as u64])
}

/// The width and depth at which an estimate is too high by more than a given share of the total only with a given
/// probability.
fn dimensions_for_error(mut args: Args) -> Result<[u64; 2], Error> {
    let mut fraction = |error: Error| {
        Some(args.float_or(error.clone())?).filter(|&it| it > 0.0 && it < 1.0).ok_or(error)
    };
    let share = fraction(Error::new("CMS: invalid overestimation value"))?;
    let probability = fraction(Error::new("CMS: invalid prob value"))?;
    // Redis rounds the logarithms to single precision, which can make a difference of one row.
    let halvings = (probability as f32).log10() / 0.5_f32.log10();
    let dimensions = [2.0 / share, halvings.into()].map(|it: f64| it.ceil() as u64);
    if dimensions.contains(&0) { Err(BAD_DIMENSIONS) } else { Ok(dimensions) }
}

fn incrby(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, mut allowance) = (args.key()?, Allowance::of(ctx));
    args.check_pairs().map_err(|_| wrong_arity(ctx.request))?;
    let mut sketch = ctx.db.write::<CountMin>(key)?.ok_or(NO_SUCH_KEY)?;
    args.pairs().try_for_each(|(_, word)| increment(word).map(drop))?;
    allowance.check_work(hashing_steps(args), sketch.counters.depth as usize)?;
    allowance.take_memory(|| sketch.counters.growth_bytes(args.len() / 2))?;
    ctx.reply.array(args.len() / 2);
    for (item, word) in args.pairs() {
        match sketch.add(item, increment(word)?) {
            // An error would end a move of slots, although the first run has met it too.
            u32::MAX if !allowance.is_replayed() => {
                ctx.reply.error(&Error::new("CMS: INCRBY overflow"))
            }
            estimate => ctx.reply.int(estimate),
        }
    }
    sketch.changed(args.len() / 2, COUNTED);
    Ok(Done)
}

fn increment(word: &[u8]) -> Result<u64, Error> {
    let number = parse_i64(word).ok_or(Error::new("CMS: Cannot parse number"))?;
    number.try_into().or(Err(Error::new("CMS: Number cannot be negative")))
}

fn query(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let allowance = Allowance::of(ctx);
    let sketch = ctx.db.read::<CountMin>(args.key()?)?.ok_or(NO_SUCH_KEY)?;
    allowance.check_work(hashing_steps(args), sketch.counters.depth as usize)?;
    ctx.reply.array(args.len());
    args.iter().for_each(|item| ctx.reply.int(sketch.estimate(item)));
    Ok(Done)
}

fn merge(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, mut allowance) = (args.key()?, Allowance::of(ctx));
    let dimensions = ctx.db.write::<CountMin>(key)?.ok_or(NO_SUCH_KEY)?.dimensions();
    let (sources, mut weights) = sources_and_weights(args)?;
    let mut terms = Vec::new();
    for view in ctx.db.lookup_all(sources.keys()) {
        let weight = weights.next_word().map_or(Some(1), parse_i64);
        let weight = weight.ok_or(Error::new("CMS: invalid weight value"))?;
        let source = view.ok_or(NO_SUCH_KEY)?.get::<CountMin>()?;
        if source.dimensions() != dimensions {
            return Err(Error::new("CMS: width/depth is not equal"));
        }
        terms.push((source, weight));
    }
    let pages = terms.iter().map(|(source, _)| source.counters.cells.written_pages()).sum();
    let blank = Pages::of_len(terms[0].0.counters.cells.len());
    allowance.check_work(terms.len(), blank.page_count())?;
    allowance.check_work(pages, blank.span(0).len() / COUNTER_BYTES)?;
    allowance.take_memory(|| blank.growth_bytes(pages))?;
    let sum = CountMin::weighted_sum(&terms).ok_or(Error::new("CMS: MERGE overflow"))?;
    let mut destination = ctx.db.write::<CountMin>(key)?.ok_or(NO_SUCH_KEY)?;
    *destination = sum;
    destination.changed(1, MERGED);
    ctx.reply.ok();
    Ok(Done)
}

/// There is at least one source, and a weight for each or for none.
fn sources_and_weights(mut args: Args) -> Result<(Args, Args), Error> {
    let count = match args.int_or(Error::new("CMS: invalid numkeys"))? {
        ..=0 => return Err(Error::new("CMS: Number of keys must be positive")),
        count => count as usize,
    };
    let weights = after_token(args, "WEIGHTS");
    let (sources, rest) = (args.split_off(count), args);
    match (sources, weights) {
        (Some(sources), None) if rest.is_empty() => Ok((sources, rest)),
        (_, None) => Err(Error::new("CMS: wrong number of keys")),
        (Some(sources), Some(weights)) if weights.len() == count && rest.len() == count + 1 => {
            Ok((sources, weights))
        }
        _ => Err(Error::new("CMS: wrong number of keys/weights")),
    }
}

fn info(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let sketch = ctx.db.read::<CountMin>(args.key()?)?.ok_or(NO_SUCH_KEY)?;
    let [width, depth] = sketch.dimensions();
    reply_with_numbers(ctx.reply, &[("width", width), ("depth", depth), ("count", sketch.total)]);
    Ok(Done)
}
