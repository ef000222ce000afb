//! The commands that describe a set, or read its elements by name.

use std::collections::HashMap;
use std::ops::Bound;

use super::vector::similarity;
use crate::commands::prelude::*;
use crate::types::common::reply_with_double;
use crate::types::vector_set::set::VectorSet;

pub fn count(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.int(ctx.db.read::<VectorSet>(args.key()?)?.map_or(0, VectorSet::len));
    Ok(Done)
}

pub fn dimensions(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let set = ctx.db.read::<VectorSet>(args.key()?)?.ok_or(Error::new("ERR key does not exist"))?;
    ctx.reply.int(set.shape().dimensions);
    Ok(Done)
}

pub fn info(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let Some(set) = ctx.db.read::<VectorSet>(args.key()?)? else {
        ctx.reply.null_array();
        return Ok(Done);
    };
    let facts = [
        ("hnsw-m", set.shape().m),
        ("vector-dim", set.shape().dimensions),
        ("projection-input-dim", set.projection().map_or(0, |projection| projection.inputs())),
        ("size", set.len() as usize),
        ("max-level", set.graph().top_level()),
        ("attributes-count", set.with_attributes()),
        ("vset-uid", set.id() as usize),
        ("hnsw-max-node-uid", set.additions() as usize),
    ];
    ctx.reply.map(1 + facts.len());
    ctx.reply.status("quant-type");
    ctx.reply.status(set.shape().quantization.name());
    for (name, number) in facts {
        ctx.reply.status(name);
        ctx.reply.int(number);
    }
    Ok(Done)
}

pub fn is_member(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, name) = (args.key()?, args.bytes()?);
    ctx.reply.boolean(ctx.db.read::<VectorSet>(key)?.is_some_and(|set| set.find(name).is_some()));
    Ok(Done)
}

/// Replies with null unless the key and the element exist.
fn describe(
    ctx: &mut Ctx,
    mut args: Args,
    write: impl FnOnce(&mut Reply, &VectorSet, u32),
) -> CommandResult {
    let (key, name) = (args.key()?, args.bytes()?);
    match ctx.db.read::<VectorSet>(key)?.and_then(|set| Some((set, set.find(name)?))) {
        Some((set, node)) => write(ctx.reply, set, node),
        None => ctx.reply.null(),
    }
    Ok(Done)
}

pub fn attributes(ctx: &mut Ctx, args: Args) -> CommandResult {
    describe(ctx, args, |reply, set, node| {
        reply.bulk_or_null(Some(&set.element(node).attributes).filter(|it| !it.is_empty()));
    })
}

pub fn embedding(ctx: &mut Ctx, args: Args) -> CommandResult {
    if !args.skip(2).iter().all(|option| option.eq_ignore_ascii_case(b"RAW")) {
        return Err(Error::new("ERR invalid option"));
    }
    describe(ctx, args, |reply, set, node| {
        let numbers = if args.len() > 2 {
            let quantization = set.shape().quantization;
            let (vector, range) = quantization.split(set.store().get(node));
            reply.array(3 + usize::from(range.is_some()));
            reply.status(quantization.name());
            reply.bulk(vector);
            [set.element(node).length].into_iter().chain(range).collect()
        } else {
            reply.array(set.shape().dimensions);
            set.vector(node)
        };
        numbers.into_iter().for_each(|number| reply_with_double(reply, number.into()));
    })
}

pub fn links(ctx: &mut Ctx, args: Args) -> CommandResult {
    let mut options = args.skip(2);
    let with_scores = options.take_token("WITHSCORES");
    options.finish().map_err(|_| errors::wrong_arity("vlinks"))?;
    describe(ctx, args, |reply, set, node| {
        let (graph, store) = (set.graph(), set.store());
        reply.array(graph.level(node) + 1);
        for links in (0..=graph.level(node)).rev().map(|layer| graph.links(node, layer)) {
            if with_scores {
                reply.map(links.len())
            } else {
                reply.array(links.len())
            }
            for &link in links {
                reply.bulk(&set.element(link).name);
                if with_scores {
                    reply_with_double(
                        reply,
                        similarity(store.neighbor(store.get(node), link).distance()),
                    );
                }
            }
        }
    })
}

pub fn random(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const NO_COUNT: Error = Error::new("ERR COUNT value is not an integer");
    if args.len() > 2 {
        return Err(errors::wrong_arity("vrandmember"));
    }
    let (key, mut rng) = (args.key()?, ctx.db.rng.fork());
    let count = (!args.is_empty()).then(|| args.int_or(NO_COUNT)).transpose()?;
    let set = if count == Some(0) { None } else { ctx.db.read::<VectorSet>(key)? };
    match (set, count) {
        (_, None) => ctx.reply.bulk_or_null(set.map(|set| &set.element(rng.u32(..set.len())).name)),
        (None, _) => ctx.reply.array(0),
        (Some(set), Some(count @ 0..)) => {
            let nodes = distinct(count.min(set.len().into()) as u32, set.len(), &mut rng);
            ctx.reply.bulks(nodes.into_iter().map(|node| &set.element(node).name));
        }
        (Some(set), Some(count)) => {
            let (count, max_bytes) =
                (count.unsigned_abs() as usize, ctx.node.config.proto_max_bulk_len_bytes);
            reply_with_repeats(ctx.reply, set, count, max_bytes, &mut rng)?;
        }
    }
    Ok(Done)
}

/// The first `count` of a shuffle of the numbers below `len`. Only the places that have been swapped are noted.
fn distinct(count: u32, len: u32, rng: &mut fastrand::Rng) -> Vec<u32> {
    let mut swapped = HashMap::new();
    let draw = |place| {
        let (other, here) = (rng.u32(place..len), swapped.get(&place).copied().unwrap_or(place));
        swapped.insert(other, here).unwrap_or(other)
    };
    (0..count).map(draw).collect()
}

/// The data does not bound this reply, so `max_bytes` does.
fn reply_with_repeats(
    reply: &mut Reply,
    set: &VectorSet,
    count: usize,
    max_bytes: usize,
    rng: &mut fastrand::Rng,
) -> Result<(), Error> {
    const MIN_NAME_BYTES: usize = "$0\r\n\r\n".len();
    let end = reply.len().saturating_add(max_bytes);
    reply.array(count);
    for left in (1..=count).rev() {
        if reply.is_overflowed() {
            break;
        }
        if left > end.saturating_sub(reply.len()) / MIN_NAME_BYTES {
            return Err(errors::REPLY_TOO_LONG);
        }
        reply.bulk(&set.element(rng.u32(..set.len())).name);
    }
    Ok(())
}

pub fn range(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if args.len() > 4 {
        return Err(errors::wrong_arity("vrange"));
    }
    let (key, start, end) = (args.key()?, args.bytes()?, args.bytes()?);
    let count =
        if args.is_empty() { -1 } else { args.int_or(Error::new("ERR invalid COUNT value"))? };
    let bounds = [
        parse_bound(start).ok_or(Error::new("ERR invalid start range format"))?,
        parse_bound(end).ok_or(Error::new("ERR invalid end range format"))?,
    ];
    if start == b"+" || end == b"-" {
        return Err(Error::new("ERR '-' can only be used as first argument, '+' only as second"));
    }
    let Some(set) = ctx.db.read::<VectorSet>(key)? else {
        ctx.reply.array(0);
        return Ok(Done);
    };
    let (len, names) = set.range(bounds, usize::try_from(count).unwrap_or(usize::MAX));
    ctx.reply.array(len);
    names.for_each(|name| ctx.reply.bulk(name));
    Ok(Done)
}

fn parse_bound(word: &[u8]) -> Option<Bound<&[u8]>> {
    match word {
        b"-" | b"+" => Some(Bound::Unbounded),
        [b'[', _, ..] => Some(Bound::Included(&word[1..])),
        [b'(', _, ..] => Some(Bound::Excluded(&word[1..])),
        _ => None,
    }
}
