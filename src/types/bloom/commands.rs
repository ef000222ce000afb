//! The commands of a Bloom filter.

use super::codec;
use super::filter::{Bloom, Options, Plan, Refusal};
use crate::commands::Family;
use crate::commands::prelude::*;
use crate::types::common::{event, reader, with_significant_digits, wrong_arity};
use crate::types::sketch::*;

const RESERVED: Event = event("bf.reserve");
const ADDED: Event = event("bf.add");
const LOADED: Event = event("bf.loadchunk");

const BAD_DATA: Error = Error::new("ERR received bad data");

pub fn commands() -> Family {
    let commands = vec![
        writer("bf.reserve", -4, reserve).flags(FAST).doc(
            "1.0.0",
            "key error_rate:float capacity:int [EXPANSION expansion:int] [NONSCALING]",
            "Creates an empty Bloom filter.",
        ),
        writer("bf.add", 3, add).doc("1.0.0", "key item", "Adds an item to a Bloom filter."),
        writer("bf.madd", -3, madd).doc("1.0.0", "key item...", "Adds items to a Bloom filter."),
        writer("bf.insert", -4, insert).doc(
            "1.0.0",
            "key [CAPACITY capacity:int] [ERROR error:float] [EXPANSION expansion:int] [NOCREATE] \
             [NONSCALING] ITEMS item...",
            "Adds items to a Bloom filter, and says how to create it.",
        ),
        reader("bf.exists", 3, contains).doc(
            "1.0.0",
            "key item",
            "Tells whether an item may have been added.",
        ),
        reader("bf.mexists", -3, mexists).doc(
            "1.0.0",
            "key item...",
            "Tells which items may have been added.",
        ),
        reader("bf.card", 2, card).flags(FAST).doc(
            "2.4.4",
            "key",
            "Counts the items that a Bloom filter took for new.",
        ),
        reader("bf.info", -2, info).flags(FAST).doc(
            "1.0.0",
            "key [CAPACITY | SIZE | FILTERS | ITEMS | EXPANSION]",
            "Describes a Bloom filter.",
        ),
        reader("bf.debug", 2, debug).doc("1.0.0", "key", "Describes each layer of a Bloom filter."),
        reader("bf.scandump", 3, scandump).doc(
            "1.0.0",
            "key iterator:int",
            "Gives the next chunk of a Bloom filter.",
        ),
        writer("bf.loadchunk", 4, loadchunk).doc(
            "1.0.0",
            "key iterator:int data",
            "Takes in a chunk that BF.SCANDUMP gave.",
        ),
    ];
    Family::new("bf", Some("bloom"), commands)
}

fn reserve(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, plan) = (args.key()?, Plan::of_reserve(ctx, args)?);
    if exists::<Bloom>(ctx, key)? {
        return Err(ITEM_EXISTS);
    }
    let filter = plan.create(&Allowance::of(ctx))?;
    ctx.db.store(key, filter, RESERVED);
    plan.propagate(ctx, key, None);
    ctx.ok()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Items {
    One,
    Many,
}

fn add(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    add_to_key(ctx, args.key()?, Some(Plan::by_default(ctx)), args, Items::One)
}

fn madd(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    add_to_key(ctx, args.key()?, Some(Plan::by_default(ctx)), args, Items::Many)
}

fn insert(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, plan) = (args.key()?, Plan::of_insert(ctx, &mut args)?);
    add_to_key(ctx, key, plan, args, Items::Many)
}

#[inline]
fn add_to_key(
    ctx: &mut Ctx,
    key: Key,
    plan: Option<Plan>,
    items: Args,
    form: Items,
) -> CommandResult {
    let allowance = Allowance::of(ctx);
    if let Some(mut filter) = ctx.db.write::<Bloom>(key)? {
        let added = add_all(&mut filter, items, form, allowance, ctx.reply)?;
        filter.changed(added, ADDED);
        return Ok(Done);
    }
    let plan = plan.ok_or(NOT_FOUND)?;
    let mut filter = plan.create(&allowance)?;
    add_all(&mut filter, items, form, allowance, ctx.reply)?;
    ctx.db.store(key, filter, ADDED);
    plan.propagate(ctx, key, Some(items));
    Ok(Done)
}

/// Returns how many of the items were new. The reply for many ends with the first that finds the filter full.
#[inline]
fn add_all(
    filter: &mut Bloom,
    mut items: Args,
    form: Items,
    mut allowance: Allowance,
    reply: &mut Reply,
) -> Result<usize, Error> {
    allowance.take_memory(|| filter.growth_bytes(items.len()))?;
    if form == Items::One {
        let is_new = match filter.add(items.bytes()?) {
            // Redis propagates a `BF.ADD` that has found the filter full, so a replay must not fail on it.
            Err(Refusal::Full) if allowance.is_replayed() => false,
            outcome => outcome?,
        };
        reply.boolean(is_new);
        return Ok(is_new.into());
    }
    allowance.check_work(items.len(), filter.steps_per_addition(items.len()))?;
    let (start, mut answered, mut added) = (reply.mark(), 0, 0);
    for item in items.iter() {
        answered += 1;
        match filter.add(item) {
            Ok(is_new) => {
                reply.boolean(is_new);
                added += usize::from(is_new);
            }
            // The first run has refused the item too, and an error would end a move of slots.
            Err(_) if allowance.is_replayed() => reply.boolean(false),
            Err(Refusal::Full) => {
                reply.error(&Refusal::Full.into());
                break;
            }
            Err(refusal) => reply.error(&refusal.into()),
        }
    }
    reply.insert_at(start, |reply| reply.array(answered));
    Ok(added)
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::new(match refusal {
            Refusal::Full => "ERR non scaling filter is full",
            Refusal::CannotGrow => "ERR problem inserting into filter",
        })
    }
}

/// As in Redis, a key of another type has no items.
fn contains(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (filter, item) = (ctx.db.read::<Bloom>(args.key()?).ok().flatten(), args.bytes()?);
    ctx.reply.boolean(filter.is_some_and(|filter| filter.contains(item)));
    Ok(Done)
}

fn mexists(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let allowance = Allowance::of(ctx);
    let filter = ctx.db.read::<Bloom>(args.key()?).ok().flatten();
    allowance.check_work(args.len(), filter.map_or(0, Bloom::steps_per_item))?;
    ctx.reply.array(args.len());
    args.iter().for_each(|item| ctx.reply.boolean(filter.is_some_and(|it| it.contains(item))));
    Ok(Done)
}

fn card(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.int(ctx.db.read::<Bloom>(args.key()?)?.map_or(0, |it| it.items.cast_signed()));
    Ok(Done)
}

fn info(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if args.len() > 2 {
        return Err(wrong_arity(ctx.request));
    }
    let filter = ctx.db.read::<Bloom>(args.key()?)?.ok_or(NOT_FOUND)?;
    let capacity = filter.layers.iter().map(|it| it.shape.capacity).fold(0, u64::wrapping_add);
    // What it takes in Redis, whose headers are of these sizes.
    let size_bytes = 32 + 64 * filter.layers.len() + filter.size_bytes();
    let all = [
        ("CAPACITY", "Capacity", Some(capacity)),
        ("SIZE", "Size", Some(size_bytes as u64)),
        ("FILTERS", "Number of filters", Some(filter.layers.len() as u64)),
        ("ITEMS", "Number of items inserted", Some(filter.items)),
        ("EXPANSION", "Expansion rate", filter.is_scaling().then_some(filter.expansion)),
    ];
    let has_names = args.is_empty() || ctx.reply.is_resp3();
    let facts = match args.keyword() {
        None => &all[..],
        Some(word) => {
            let fact = all.iter().find(|(option, ..)| option.as_bytes() == &*word);
            std::slice::from_ref(fact.ok_or(Error::new("Invalid information value"))?)
        }
    };
    if has_names {
        ctx.reply.map(facts.len())
    } else {
        ctx.reply.array(facts.len())
    }
    for (_, name, number) in facts {
        if has_names {
            ctx.reply.status(name);
        }
        match number {
            Some(number) => ctx.reply.int(number.cast_signed()),
            None => ctx.reply.null(),
        }
    }
    Ok(Done)
}

fn debug(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let filter = ctx.db.read::<Bloom>(args.key()?)?.ok_or(NOT_FOUND)?;
    let width = if filter.options.contains(Options::WIDE_HASHES) { 64 } else { 32 };
    let layers = filter.layers.iter().map(|layer| {
        let (shape, bytes, items) = (layer.shape, layer.bytes.len(), layer.items);
        format!(
            "bytes:{bytes} bits:{} hashes:{} hashwidth:{width} capacity:{} size:{items} ratio:{}",
            shape.bits,
            shape.hashes,
            shape.capacity,
            with_significant_digits(shape.error_rate, 6)
        )
    });
    ctx.reply.bulks([format!("size:{}", filter.items)].into_iter().chain(layers));
    Ok(Done)
}

fn scandump(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let filter = ctx.db.read::<Bloom>(args.key()?)?.ok_or(NOT_FOUND)?;
    let (next, chunk) = match args.int_or(Error::new("Second argument must be numeric"))? {
        0 => (1, codec::header(filter)),
        cursor => chunk_at(filter.layers.iter().map(|it| &it.bytes), cursor).unwrap_or_default(),
    };
    ctx.reply.array(2);
    ctx.reply.int(next);
    ctx.reply.shared_bulk(&chunk.into());
    Ok(Done)
}

fn loadchunk(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    let cursor = args.int_or(Error::new("ERR Second argument must be numeric"))?;
    let (chunk, mut allowance) = (args.bytes()?, Allowance::of(ctx));
    if cursor == 1 && !exists::<Bloom>(ctx, key)? {
        let filter = codec::from_header(chunk).ok_or(BAD_DATA)?;
        if !allowance.can_reserve(filter.size_bytes()) {
            return Err(NO_ROOM_FOR_FILTER);
        }
        ctx.db.store(key, filter, LOADED);
        return ctx.ok();
    }
    let mut filter = ctx.db.write::<Bloom>(key)?.ok_or(NOT_FOUND)?;
    if cursor < chunk.len().max(1) as i64 {
        return Err(BAD_DATA);
    }
    let (index, at) = locate(filter.layers.iter().map(|it| &it.bytes), cursor - chunk.len() as i64)
        .ok_or(Error::new("ERR invalid offset - no link found"))?;
    let bytes = &mut filter.layers[index].bytes;
    if at + chunk.len() > bytes.len() {
        return Err(Error::new("ERR invalid chunk - Too big for current filter"));
    }
    allowance.take_memory(|| bytes.growth_bytes(chunk.len().div_ceil(PAGE_BYTES) + 1))?;
    bytes.write(at, chunk);
    filter.changed(1, LOADED);
    ctx.reply.ok();
    Ok(Done)
}
