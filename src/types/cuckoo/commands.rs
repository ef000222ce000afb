//! The commands of a cuckoo filter.

use super::adding::{Adding, add, insert, reserve};
use super::codec;
use super::filter::{Cuckoo, Shape};
use super::table::HashedItem;
use crate::commands::Family;
use crate::commands::prelude::*;
use crate::types::common::{event, reader};
use crate::types::sketch::*;

const DELETED: Event = event("cf.del");
const COMPACTED: Event = event("cf.compact");
const LOADED: Event = event("cf.loadchunk");

const BAD_CURSOR: Error = Error::new("Invalid position");

pub fn commands() -> Family {
    const INSERTION: &str = "key [CAPACITY capacity:int] [NOCREATE] ITEMS item...";
    let remover = |name, arity, handler| {
        Command::new(name, arity, handler).flags(WRITE).keys(KeySpec::at(1, RW | DELETE))
    };
    let commands = vec![
        writer("cf.reserve", -3, reserve).flags(FAST).doc(
            "1.0.0",
            "key capacity:int [BUCKETSIZE bucketsize:int] [MAXITERATIONS maxiterations:int] \
             [EXPANSION expansion:int]",
            "Creates an empty cuckoo filter.",
        ),
        writer("cf.add", 3, |ctx, args| add(ctx, args, Adding::Add)).doc(
            "1.0.0",
            "key item",
            "Adds an item to a cuckoo filter.",
        ),
        writer("cf.addnx", 3, |ctx, args| add(ctx, args, Adding::AddIfNew)).doc(
            "1.0.0",
            "key item",
            "Adds an item, unless it seems to be there.",
        ),
        writer("cf.insert", -4, |ctx, args| insert(ctx, args, Adding::Insert)).doc(
            "1.0.0",
            INSERTION,
            "Adds items to a cuckoo filter, and says how to create it.",
        ),
        writer("cf.insertnx", -4, |ctx, args| insert(ctx, args, Adding::InsertIfNew)).doc(
            "1.0.0",
            INSERTION,
            "As CF.INSERT, but for the items that seem to be there.",
        ),
        reader("cf.exists", 3, contains).doc(
            "1.0.0",
            "key item",
            "Tells whether an item may be in a cuckoo filter.",
        ),
        reader("cf.mexists", -3, mexists).doc(
            "1.0.0",
            "key item...",
            "Tells which items may be in a cuckoo filter.",
        ),
        reader("cf.count", 3, count).doc(
            "1.0.0",
            "key item",
            "Tells how often an item may be in a cuckoo filter.",
        ),
        remover("cf.del", 3, del).doc("1.0.0", "key item", "Removes an item once."),
        remover("cf.compact", 2, compact).doc(
            "1.0.0",
            "key",
            "Moves items to older tables, and frees those that it can.",
        ),
        reader("cf.info", 2, info).flags(FAST).doc("1.0.0", "key", "Describes a cuckoo filter."),
        reader("cf.debug", 2, debug).doc("1.0.0", "key", "Describes a cuckoo filter in one line."),
        reader("cf.scandump", 3, scandump).doc(
            "1.0.0",
            "key iterator:int",
            "Gives the next chunk of a cuckoo filter.",
        ),
        writer("cf.loadchunk", 4, loadchunk).doc(
            "1.0.0",
            "key iterator:int data",
            "Takes in a chunk that CF.SCANDUMP gave.",
        ),
    ];
    Family::new("cf", Some("cuckoo"), commands)
}

/// As in Redis, a key of another type has no items.
fn contains(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (filter, item) = (ctx.db.read::<Cuckoo>(args.key()?).ok().flatten(), args.bytes()?);
    ctx.reply.boolean(filter.is_some_and(|filter| filter.contains(HashedItem::of(item))));
    Ok(Done)
}

fn mexists(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let allowance = Allowance::of(ctx);
    let filter = ctx.db.read::<Cuckoo>(args.key()?).ok().flatten();
    allowance.check_work(args.len(), filter.map_or(0, Cuckoo::steps_per_lookup))?;
    ctx.reply.array(args.len());
    for item in args.iter() {
        ctx.reply.boolean(filter.is_some_and(|filter| filter.contains(HashedItem::of(item))));
    }
    Ok(Done)
}

fn count(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (filter, item) = (ctx.db.read::<Cuckoo>(args.key()?).ok().flatten(), args.bytes()?);
    ctx.reply.int(filter.map_or(0, |filter| filter.count(HashedItem::of(item))));
    Ok(Done)
}

fn del(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let filter = ctx.db.write::<Cuckoo>(args.key()?).ok().flatten();
    let mut filter = filter.ok_or(Error::new("Not found"))?;
    let was_there = filter.remove(HashedItem::of(args.bytes()?));
    filter.changed(was_there.into(), DELETED);
    ctx.reply.boolean(was_there);
    Ok(Done)
}

fn compact(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let allowance = Allowance::of(ctx);
    let filter = ctx.db.write::<Cuckoo>(args.key()?).ok().flatten();
    let mut filter = filter.ok_or(Error::new("Cuckoo filter was not found"))?;
    allowance.check_work(1, filter.steps_to_compact())?;
    filter.compact();
    filter.changed(1, COMPACTED);
    ctx.reply.ok();
    Ok(Done)
}

fn info(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let filter = ctx.db.read::<Cuckoo>(args.key()?)?.ok_or(NOT_FOUND)?;
    // What it takes in Redis, whose headers are of these sizes.
    let size_bytes = 40 + 16 * filter.tables.len() + filter.size_bytes();
    let facts = [
        ("Size", size_bytes as u64),
        ("Number of buckets", filter.shape.buckets),
        ("Number of filters", filter.tables.len() as u64),
        ("Number of items inserted", filter.items),
        ("Number of items deleted", filter.deletions),
        ("Bucket size", filter.shape.bucket_size),
        ("Expansion rate", filter.shape.expansion),
        ("Max iterations", filter.shape.max_iterations),
    ];
    reply_with_numbers(ctx.reply, &facts);
    Ok(Done)
}

fn debug(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let Cuckoo { shape, tables, items, deletions } = ctx.db.read(args.key()?)?.ok_or(NOT_FOUND)?;
    let (Shape { buckets, bucket_size, max_iterations, expansion }, tables) = (shape, tables.len());
    ctx.reply.bulk(format!(
        "bktsize:{bucket_size} buckets:{buckets} items:{items} deletes:{deletions} filters:{tables} \
         max_iterations:{max_iterations} expansion:{expansion}"
    ));
    Ok(Done)
}

/// As in Redis, a filter without items has no chunks, not even a header.
fn scandump(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, cursor) = (args.key()?, args.count_or(0, BAD_CURSOR)? as i64);
    let filter = ctx.db.read::<Cuckoo>(key)?.ok_or(NOT_FOUND)?;
    let found = match cursor {
        _ if filter.items == 0 => None,
        0 => Some((1, codec::header(filter))),
        _ => chunk_at(filter.tables.iter().map(|table| &table.slots), cursor),
    };
    ctx.reply.array(2);
    ctx.reply.int(found.as_ref().map_or(0, |(next, _)| *next));
    match found {
        Some((_, chunk)) => ctx.reply.shared_bulk(&chunk.into()),
        None => ctx.reply.null(),
    }
    Ok(Done)
}

fn loadchunk(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, cursor, chunk) = (args.key()?, args.int_or(BAD_CURSOR)?, args.bytes()?);
    match cursor {
        0 => return Err(BAD_CURSOR),
        1 => return load_header(ctx, key, chunk),
        _ => {}
    }
    let mut allowance = Allowance::of(ctx);
    let mut filter = ctx.db.write::<Cuckoo>(key)?.ok_or(NOT_FOUND)?;
    let start = cursor.saturating_sub(chunk.len() as i64);
    let (index, at) = locate(filter.tables.iter().map(|table| &table.slots), start)
        .filter(|&(index, at)| (1..=filter.tables[index].slots.len() - at).contains(&chunk.len()))
        .ok_or(Error::new("Couldn't load chunk!"))?;
    let slots = &mut filter.tables[index].slots;
    allowance.take_memory(|| slots.growth_bytes(chunk.len().div_ceil(PAGE_BYTES) + 1))?;
    slots.write(at, chunk);
    filter.changed(1, LOADED);
    ctx.reply.ok();
    Ok(Done)
}

fn load_header(ctx: &mut Ctx, key: Key, header: &[u8]) -> CommandResult {
    if exists::<Cuckoo>(ctx, key)? {
        return Err(ITEM_EXISTS);
    }
    if header.len() != codec::HEADER_BYTES {
        return Err(Error::new("Invalid header"));
    }
    let filter = codec::from_header(header).ok_or(Error::new("Couldn't create filter!"))?;
    if !Allowance::of(ctx).can_reserve(filter.size_bytes() + size_of_val(&filter.tables[..])) {
        return Err(NO_ROOM_FOR_FILTER);
    }
    ctx.db.store(key, filter, LOADED);
    ctx.ok()
}
