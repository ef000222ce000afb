//! Setting and deleting fields.

use smallvec::SmallVec;

use super::field_list::{self, check_type};
use super::replay::{log_deadline, log_hsetex, log_plain, may_use_hsetex};
use super::{HDEL, HSET, reply_with_value};
use crate::base::long_double::LongDouble;
use crate::base::number::parse_i64;
use crate::commands::prelude::*;
use crate::keyspace::{Reach, Ttl};
use crate::value::{Hash, HashLimits};

pub fn commands() -> Vec<Command> {
    let writer = |name, arity, handler, access| {
        Command::new(name, arity, handler)
            .flags(WRITE | FAST)
            .keys(KeySpec::at(1, RW | access))
            .member(2)
    };
    let setter =
        |name, arity, handler, access| writer(name, arity, handler, access).flags(DENY_OOM);
    vec![
        setter("hset", -4, hset, UPDATE).doc(
            "2.0.0",
            "key <field value>...",
            "Gives fields their values.",
        ),
        setter("hmset", -4, hmset, UPDATE).deprecated("4.0.0", "`HSET`").doc(
            "2.0.0",
            "key <field value>...",
            "Gives fields their values.",
        ),
        setter("hsetnx", 4, hsetnx, INSERT).doc(
            "2.0.0",
            "key field value",
            "Adds a field that a hash does not have yet.",
        ),
        setter("hincrby", 4, hincrby, ACCESS | UPDATE).doc(
            "2.0.0",
            "key field increment:int",
            "Adds to a field's integer, which starts at 0.",
        ),
        setter("hincrbyfloat", 4, hincrbyfloat, ACCESS | UPDATE).doc(
            "2.6.0",
            "key field increment:float",
            "Adds to a field's decimal number, which starts at 0.",
        ),
        writer("hdel", -3, hdel, DELETE).doc("2.0.0", "key field...", "Deletes fields."),
        writer("hgetdel", -5, hgetdel, ACCESS | DELETE).doc(
            "8.0.0",
            "key FIELDS <numfields:int field...>",
            "Reads fields and deletes them.",
        ),
    ]
}

fn hset(ctx: &mut Ctx, args: Args) -> CommandResult {
    let added = set_pairs(ctx, args, "hset")?;
    ctx.reply.int(added);
    Ok(Done)
}

fn hmset(ctx: &mut Ctx, args: Args) -> CommandResult {
    set_pairs(ctx, args, "hmset")?;
    ctx.ok()
}

/// Returns the number of new fields.
#[inline]
fn set_pairs(ctx: &mut Ctx, mut args: Args, command: &str) -> Result<usize, Error> {
    let (key, limits) = (args.key()?, HashLimits::of(&ctx.node.config));
    if !args.len().is_multiple_of(2) {
        return Err(errors::wrong_arity(command));
    }
    let mut writer = ctx.db.write_or_create_hash(key, Reach::Pairs(args))?;
    let hash = &mut *writer;
    hash.prepare(args.len() / 2, limits);
    let added = args.pairs().filter(|(name, value)| hash.insert(name, value, limits)).count();
    writer.changed_fields(args.iter().step_by(2), HSET);
    Ok(added)
}

fn hsetnx(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, name, value, limits) =
        (args.key()?, args.bytes()?, args.bytes()?, HashLimits::of(&ctx.node.config));
    let mut hash = ctx.db.write_or_create_hash(key, Reach::Field(name))?;
    let is_added = hash.get(name).is_none() && hash.insert(name, value, limits);
    hash.changed_fields(is_added.then_some(name), HSET);
    ctx.reply.flag(is_added);
    Ok(Done)
}

fn hincrby(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, name, step, limits) =
        (args.key()?, args.bytes()?, args.int()?, HashLimits::of(&ctx.node.config));
    let mut hash = ctx.db.write_or_create_hash(key, Reach::Field(name))?;
    let field = hash.get(name);
    let old = field.map_or(Some(0), |field| parse_i64(&field.value.text()));
    let old = old.ok_or(Error::new("ERR hash value is not an integer"))?;
    let new = old.checked_add(step).ok_or(errors::OVERFLOW)?;
    let deadline = field.and_then(|field| field.deadline);
    hash.insert_until(name, &Decimal::new(new), deadline, limits);
    hash.changed_fields([name], Event::hash("hincrby"));
    ctx.reply.int(new);
    Ok(Done)
}

fn hincrbyfloat(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, name, limits) = (args.key()?, args.bytes()?, HashLimits::of(&ctx.node.config));
    let step = LongDouble::parse(args.bytes()?).ok_or(errors::NOT_A_FLOAT)?;
    if step.is_infinite() {
        return Err(Error::new("ERR value is NaN or Infinity"));
    }
    let mut hash = ctx.db.write_or_create_hash(key, Reach::Field(name))?;
    let field = hash.get(name);
    let old = field.map_or(Some(LongDouble::ZERO), |field| LongDouble::parse(&field.value.text()));
    let old = old.ok_or(Error::new("ERR hash value is not a float"))?;
    let text = old.checked_add(step).ok_or(errors::NOT_FINITE)?.to_text();
    let deadline = field.and_then(|field| field.deadline);
    hash.insert_until(name, &text, deadline, limits);
    hash.changed_fields([name], Event::hash("hincrbyfloat"));
    let has_deadlines = hash.earliest_deadline().is_some();
    drop(hash);
    // Another machine may round differently. Without deadlines, a replica of any age can follow.
    if has_deadlines && may_use_hsetex(&ctx.node.config) {
        log_hsetex(ctx.db, key, None, Ttl::Keep, &[name, &text]);
    } else {
        log_plain(ctx.db, "HSET", key, [name, &text]);
        if deadline.is_some() {
            log_deadline(ctx.db, key, deadline, None, &[name]);
        }
    }
    ctx.reply.bulk(text);
    Ok(Done)
}

/// As in Redis, a field that has expired and is not yet removed counts as deleted.
fn hdel(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let mut removed = SmallVec::<[_; 8]>::new();
    if let Some(mut hash) = ctx.db.write::<Hash>(args.key()?)? {
        removed.extend(args.iter().filter(|name| hash.remove(name)));
        hash.changed_fields(removed.iter().copied(), HDEL);
    }
    ctx.reply.int(removed.len());
    Ok(Done)
}

fn hgetdel(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    check_type(ctx, key)?;
    let (names, mut removed) = (field_list::names(args)?, Vec::new());
    ctx.reply.array(names.len());
    let Some(mut hash) = ctx.db.write_hash(key, Reach::Fields(names))? else {
        names.iter().for_each(|_| ctx.reply.null());
        return Ok(Done);
    };
    for name in names.iter() {
        reply_with_value(ctx.reply, hash.get(name));
        removed.extend(hash.remove(name).then_some(name));
    }
    hash.changed_fields(removed.iter().copied(), HDEL);
    drop(hash);
    if !removed.is_empty() {
        log_plain(ctx.db, "HDEL", key, names.iter());
    }
    Ok(Done)
}
