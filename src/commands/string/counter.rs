//! Strings as numbers.

use crate::base::long_double::LongDouble;
use crate::base::number::parse_i64;
use crate::commands::prelude::*;
use crate::keyspace::Ttl;
use crate::value::Str;

pub fn commands() -> Vec<Command> {
    let counter = |name, arity, handler| {
        Command::new(name, arity, handler)
            .flags(WRITE | DENY_OOM | FAST)
            .keys(KeySpec::at(1, RW | ACCESS | UPDATE))
    };
    vec![
        counter("incr", 2, |ctx, mut args| add(ctx, args.key()?, 1)).doc(
            "1.0.0",
            "key",
            "Adds 1 to an integer, which starts at 0.",
        ),
        counter("decr", 2, |ctx, mut args| add(ctx, args.key()?, -1)).doc(
            "1.0.0",
            "key",
            "Takes 1 from an integer, which starts at 0.",
        ),
        counter("incrby", 3, |ctx, mut args| add(ctx, args.key()?, args.int()?)).doc(
            "1.0.0",
            "key increment:int",
            "Adds to an integer, which starts at 0.",
        ),
        counter("decrby", 3, decrby).doc(
            "1.0.0",
            "key decrement:int",
            "Takes from an integer, which starts at 0.",
        ),
        counter("incrbyfloat", 3, incrbyfloat).doc(
            "2.6.0",
            "key increment:float",
            "Adds to a decimal number, which starts at 0.",
        ),
    ]
}

fn decrby(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, step) = (args.key()?, args.int()?);
    add(ctx, key, step.checked_neg().ok_or(Error::new("ERR decrement would overflow"))?)
}

fn add(ctx: &mut Ctx, key: Key, step: i64) -> CommandResult {
    let old = ctx.db.find_string(key)?.map_or(Some(0), |text| parse_i64(&text));
    let new = old.ok_or(errors::NOT_AN_INTEGER)?.checked_add(step).ok_or(errors::OVERFLOW)?;
    ctx.db.set_string(key, Str::Plain(&Decimal::new(new)), Ttl::Keep, Event::string("incrby"));
    ctx.reply.int(new);
    Ok(Done)
}

fn incrbyfloat(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, step) = (args.key()?, LongDouble::parse(args.bytes()?));
    let old =
        ctx.db.find_string(key)?.map_or(Some(LongDouble::ZERO), |text| LongDouble::parse(&text));
    let (old, step) = old.zip(step).ok_or(errors::NOT_A_FLOAT)?;
    let text = old.checked_add(step).ok_or(errors::NOT_FINITE)?.to_text();
    ctx.db.set_decimal(key, &text, Ttl::Keep, Event::string("incrbyfloat"));
    // Another machine may round differently.
    ctx.db.propagate(&[b"SET", key.bytes, &text, b"KEEPTTL"]);
    ctx.reply.bulk(text);
    Ok(Done)
}
