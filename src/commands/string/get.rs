//! Reading whole strings.

use super::comparison::{Comparison, digest_of};
use crate::commands::deadline::TtlOption;
use crate::commands::prelude::*;
use crate::keyspace::Ttl;
use crate::spec::FoundKeys;

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("get", 2, get).flags(READONLY | FAST).keys(KeySpec::at(1, RO | ACCESS)).doc(
            "1.0.0",
            "key",
            "Reads a string.",
        ),
        Command::new("mget", -2, mget)
            .flags(READONLY | FAST)
            .keys(KeySpec::at(1, RO | ACCESS).through(-1))
            .tips("request_policy:multi_shard")
            .doc("1.0.0", "key...", "Reads several strings at once."),
        Command::new("getdel", 2, getdel)
            .flags(WRITE | FAST)
            .keys(KeySpec::at(1, RW | ACCESS | DELETE))
            .doc("6.2.0", "key", "Reads a string and deletes its key."),
        Command::new("getex", -2, getex)
            .flags(WRITE | FAST)
            .keys(KeySpec::at(1, RW | ACCESS | UPDATE))
            .doc(
                "6.2.0",
                "key [EX seconds:int | PX milliseconds:int | EXAT unix-time-seconds:time | \
                 PXAT unix-time-milliseconds:time | PERSIST]",
                "Reads a string and changes when it expires.",
            ),
        Command::new("delifeq", 3, delifeq)
            .flags(WRITE | FAST)
            .keys(KeySpec::at(1, RM | DELETE))
            .doc("9.0.0", "key value", "Deletes a key if it holds this string."),
        Command::new("delex", -2, delex)
            .flags(WRITE | FAST)
            .keys(KeySpec::at(1, RW | DELETE | VARIABLE_FLAGS))
            .find_keys(key_of_delex)
            .doc(
                "8.4.0",
                "key [IFEQ ifeq-value | IFNE ifne-value | IFDEQ ifdeq-digest | \
                 IFDNE ifdne-digest]",
                "Deletes a key, or only if its string or that string's digest is, or is not, \
                 the given one.",
            ),
        Command::new("digest", 2, digest)
            .flags(READONLY | FAST)
            .keys(KeySpec::at(1, RO | ACCESS))
            .doc("8.4.0", "key", "Gives the XXH3 hash of a string."),
    ]
}

fn get(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.string_or_null(ctx.db.read_string(args.key()?)?);
    Ok(Done)
}

fn mget(ctx: &mut Ctx, args: Args) -> CommandResult {
    ctx.reply.array(args.len());
    for key in args.keys() {
        ctx.reply.string_or_null(ctx.db.read_string(key).unwrap_or(None));
    }
    Ok(Done)
}

fn getdel(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    ctx.reply.string_or_null(ctx.db.read_string(key)?);
    delete(ctx, key);
    Ok(Done)
}

fn getex(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, mut ttl) = (args.key()?, TtlOption::default());
    while let Some(option) = args.keyword() {
        ttl.read(&option, &mut args, ("PERSIST", Ttl::Clear))?;
    }
    let Some(entry) = ctx.db.lookup(key) else {
        ctx.reply.null();
        return Ok(Done);
    };
    ctx.reply.string_or_null(Some(entry.string()?));
    let has_deadline = entry.deadline().is_some();
    match ttl.resolve(ctx, Ttl::Keep)? {
        Ttl::Until(deadline) => ctx.db.set_deadline(key, Some(deadline)),
        Ttl::Clear if has_deadline => ctx.db.set_deadline(key, None),
        Ttl::Clear | Ttl::Keep => {}
    }
    Ok(Done)
}

fn delifeq(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, expected) = (args.key()?, args.bytes()?);
    let is_equal = ctx.db.find_string(key)?.as_deref() == Some(expected);
    if is_equal {
        delete(ctx, key);
    }
    ctx.reply.flag(is_equal);
    Ok(Done)
}

fn key_of_delex(request: Args) -> FoundKeys {
    let compares =
        request.skip(2).keyword().is_some_and(|option| Comparison::named(&option).is_some());
    vec![(1, if compares { RW | DELETE } else { RM | DELETE })]
}

fn delex(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    if !matches!(args.len(), 0 | 2) {
        return Err(errors::wrong_arity("delex"));
    }
    let is_doomed = match (ctx.db.find(key), args.keyword()) {
        (None, _) => false,
        (Some(_), None) => true,
        (Some(view), Some(option)) => {
            let string = view.string().or(Err(Error::new(
                "ERR Key should be of string type if conditions are specified",
            )))?;
            let comparison = Comparison::named(&option)
                .ok_or(Error::new("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE"))?;
            comparison.holds(Some(&string), args.bytes()?)?
        }
    };
    if is_doomed {
        delete(ctx, key);
    }
    ctx.reply.flag(is_doomed);
    Ok(Done)
}

fn digest(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let digest = ctx.db.read_string(args.key()?)?.map(|string| digest_of(&string));
    ctx.reply.bulk_or_null(digest.as_ref().map(String::as_bytes));
    Ok(Done)
}

fn delete(ctx: &mut Ctx, key: Key) {
    if ctx.db.delete(key) {
        ctx.db.propagate(&[b"DEL", key.bytes]);
    }
}
