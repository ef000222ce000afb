//! Keys, whatever they hold.

use super::database;
use super::prelude::*;
use super::scan::{self, ScanOptions};
use crate::base::slot::Slot;
use crate::keyspace::Freeing;

const SUMMED: &str = "request_policy:multi_shard response_policy:agg_sum";
const SAME_KEY: Error = Error::new("ERR source and destination objects are the same");

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("del", -2, del)
            .flags(WRITE)
            .keys(KeySpec::at(1, RM | DELETE).through(-1))
            .tips(SUMMED)
            .doc("1.0.0", "key...", "Deletes keys."),
        Command::new("unlink", -2, |ctx, args| delete(ctx, args, Freeing::Lazily))
            .flags(WRITE | FAST)
            .keys(KeySpec::at(1, RM | DELETE).through(-1))
            .tips(SUMMED)
            .doc("4.0.0", "key...", "Deletes keys, and frees large values in the background."),
        Command::new("exists", -2, exists)
            .flags(READONLY | FAST)
            .keys(KeySpec::at(1, RO).through(-1))
            .tips(SUMMED)
            .doc("1.0.0", "key...", "Counts how many of these keys exist."),
        Command::new("touch", -2, touch)
            .flags(READONLY | FAST)
            .keys(KeySpec::at(1, RO).through(-1))
            .tips(SUMMED)
            .doc("3.2.1", "key...", "Marks keys as used, and counts those that exist."),
        Command::new("type", 2, type_of).flags(READONLY | FAST).keys(KeySpec::at(1, RO)).doc(
            "1.0.0",
            "key",
            "Names the type that a key holds.",
        ),
        Command::new("rename", 3, rename)
            .flags(WRITE)
            .keys(KeySpec::at(1, RW | ACCESS | DELETE))
            .keys(KeySpec::at(2, OW | UPDATE))
            .doc("1.0.0", "key newkey:key", "Gives a key another name, replacing what is there."),
        Command::new("renamenx", 3, renamenx)
            .flags(WRITE | FAST)
            .keys(KeySpec::at(1, RW | ACCESS | DELETE))
            .keys(KeySpec::at(2, OW | INSERT))
            .doc("1.0.0", "key newkey:key", "Gives a key a name that is free."),
        Command::new("copy", -3, copy)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, RO | ACCESS))
            .keys(KeySpec::at(2, OW | UPDATE))
            .databases(copy_destinations)
            .doc(
                "6.2.0",
                "source:key destination:key [DB destination-db:int] [REPLACE]",
                "Copies a key with its expiry.",
            ),
        Command::new("move", 3, move_to)
            .flags(WRITE | FAST)
            .databases(|_| vec![2])
            .keys(KeySpec::at(1, RW | ACCESS | UPDATE))
            .doc(
                "1.0.0",
                "key db:int",
                "Moves a key to another database, if its name is free there.",
            ),
        Command::new("keys", 2, keys)
            .flags(READONLY)
            .dangerous()
            .tips("request_policy:all_shards nondeterministic_output_order")
            .doc("1.0.0", "pattern", "Lists all keys that match, in one go."),
        Command::new("scan", -2, scan).flags(READONLY | MEETS_ANY_KEY).tips(SPECIAL_POLICY).doc(
            "2.8.0",
            "cursor:int [MATCH pattern] [COUNT count:int] [TYPE type]",
            "Walks the keys, a few at a time.",
        ),
        Command::new("randomkey", 1, randomkey)
            .flags(READONLY | MEETS_ANY_KEY)
            .tips("request_policy:all_shards response_policy:special nondeterministic_output")
            .doc("1.0.0", "", "Picks a key at random."),
    ]
}

fn del(ctx: &mut Ctx, args: Args) -> CommandResult {
    delete(ctx, args, Freeing::lazy_if(ctx.node.config.lazyfree_lazy_user_del))
}

fn delete(ctx: &mut Ctx, args: Args, freeing: Freeing) -> CommandResult {
    ctx.reply.int(args.keys().filter(|&key| ctx.db.delete_freeing(key, freeing)).count());
    Ok(Done)
}

fn exists(ctx: &mut Ctx, args: Args) -> CommandResult {
    ctx.reply.int(args.keys().filter(|&key| ctx.db.inspect(key).is_some()).count());
    Ok(Done)
}

fn touch(ctx: &mut Ctx, args: Args) -> CommandResult {
    // This is the one use that counts after `CLIENT NO-TOUCH`.
    ctx.db.enter(ctx.session.database, true);
    ctx.reply.int(args.keys().filter(|&key| ctx.db.lookup(key).is_some()).count());
    Ok(Done)
}

fn type_of(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.status(
        ctx.db.inspect(args.key()?).map_or("none".into(), |view| view.kind().name()).as_bytes(),
    );
    Ok(Done)
}

fn rename(ctx: &mut Ctx, args: Args) -> CommandResult {
    rename_if(ctx, args, true)?;
    ctx.ok()
}

fn renamenx(ctx: &mut Ctx, args: Args) -> CommandResult {
    let is_renamed = rename_if(ctx, args, false)?;
    ctx.reply.flag(is_renamed);
    Ok(Done)
}

fn rename_if(ctx: &mut Ctx, mut args: Args, may_replace: bool) -> Result<bool, Error> {
    let (from, to) = (args.key()?, args.key()?);
    ctx.db.find(from).ok_or(errors::NO_SUCH_KEY)?;
    let is_possible = from != to && (may_replace || ctx.db.find(to).is_none());
    if is_possible {
        ctx.db.rename(
            from,
            ctx.session.database,
            to,
            ["rename_from", "rename_to"].map(Event::generic),
        );
    }
    Ok(is_possible)
}

fn copy(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (from, to) = (args.key()?, args.key()?);
    let (mut target, mut may_replace) = (ctx.session.database, false);
    while let Some(option) = args.keyword() {
        match &*option {
            b"REPLACE" => may_replace = true,
            b"DB" => target = database::index(ctx, &mut args)?,
            _ => return Err(errors::SYNTAX),
        }
    }
    if target != 0 {
        // Only counted here: a node has refused the number already, unless it has several databases.
        ctx.is_refused_in_cluster();
    }
    if (target, to) == (ctx.session.database, from) {
        return Err(SAME_KEY);
    }
    let is_possible = ctx.db.lookup(from).is_some() && (may_replace || is_free(ctx, target, to));
    if is_possible {
        ctx.db.copy(from, target, to, Event::generic("copy_to"));
    }
    ctx.reply.flag(is_possible);
    Ok(Done)
}

fn copy_destinations(request: Args) -> Vec<usize> {
    let options = request.iter().enumerate().skip(3);
    options
        .filter(|(_, word)| word.eq_ignore_ascii_case(b"DB"))
        .map(|(index, _)| index + 1)
        .collect()
}

fn move_to(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, target) = (args.key()?, database::index_unless_clustered(ctx, &mut args, "MOVE")?);
    if target == ctx.session.database {
        return Err(SAME_KEY);
    }
    let is_possible = ctx.db.find(key).is_some() && is_free(ctx, target, key);
    if is_possible {
        ctx.db.rename(key, target, key, ["move_from", "move_to"].map(Event::generic));
    }
    ctx.reply.flag(is_possible);
    Ok(Done)
}

fn is_free(ctx: &mut Ctx, database: usize, key: Key) -> bool {
    ctx.db.in_database(database, |db| db.find(key).is_none())
}

fn keys(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let pattern = args.bytes()?;
    let names = ctx.db.entries(only_slot(ctx, pattern)).map(|view| view.key());
    ctx.reply.bulks(names.filter(|key| scan::matches(pattern, key)));
    Ok(Done)
}

/// In a cluster, a pattern with a hash tag spares the search of all other slots.
fn only_slot(ctx: &Ctx, pattern: &[u8]) -> Option<Slot> {
    ctx.db.is_clustered().then(|| Slot::of_pattern(pattern))?
}

fn scan(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let cursor = scan::cursor(&mut args)?;
    let options = ScanOptions::parse(args, Some("TYPE"))?;
    let stretch = match only_slot(ctx, options.pattern) {
        Some(slot) if slot == Slot::from_low_bits(cursor) => (cursor, slot),
        Some(slot) => (slot.number().into(), slot),
        None => (cursor, Slot::LAST),
    };
    let (next, keys) = options.scan_keys(ctx.db, stretch);
    scan::reply_with_cursor(ctx.reply, next);
    ctx.reply.bulks(keys);
    Ok(Done)
}

fn randomkey(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.bulk_or_null(ctx.db.random_key());
    Ok(Done)
}
