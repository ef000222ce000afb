//! When fields expire.

use super::field_list::{self, check_type};
use super::options::{Assignment, Expiry, Retrieval};
use super::replay::{log_deadline, log_hsetex, log_plain, may_use_hsetex};
use super::{HDEL, HSET, reply_with_value};
use crate::base::clock::UnixMs;
use crate::commands::deadline::TimeForm;
use crate::commands::prelude::*;
use crate::keyspace::{Keyspace, Reach, Ttl};
use crate::value::{Field, HashLimits};

/// What is answered for a field.
const NO_FIELD: i64 = -2;
const NO_DEADLINE: i64 = -1;
const REFUSED: i64 = 0;
const CHANGED: i64 = 1;
const DELETED: i64 = 2;

pub fn commands() -> Vec<Command> {
    let writer = |name, arity, handler, access| {
        Command::new(name, arity, handler).flags(WRITE | FAST).keys(KeySpec::at(1, RW | access))
    };
    let setter = |name, handler| writer(name, -6, handler, UPDATE);
    let getter = |name, handler, summary| {
        let command = Command::new(name, -5, handler).flags(READONLY | FAST);
        command.keys(KeySpec::at(1, RO | ACCESS)).doc(
            "7.4.0",
            "key FIELDS <numfields:int field...>",
            summary,
        )
    };
    vec![
        setter("hexpire", |ctx, args| hexpire(ctx, args, TimeForm::Secs)).doc(
            "7.4.0",
            "key seconds:int [NX | XX | GT | LT] FIELDS <numfields:int field...>",
            "Lets fields expire after some seconds.",
        ),
        setter("hpexpire", |ctx, args| hexpire(ctx, args, TimeForm::Ms)).doc(
            "7.4.0",
            "key milliseconds:int [NX | XX | GT | LT] FIELDS <numfields:int field...>",
            "Lets fields expire after some milliseconds.",
        ),
        setter("hexpireat", |ctx, args| hexpire(ctx, args, TimeForm::UnixSecs)).doc(
            "7.4.0",
            "key unix-time-seconds:time [NX | XX | GT | LT] FIELDS <numfields:int field...>",
            "Lets fields expire at a Unix time in seconds.",
        ),
        setter("hpexpireat", |ctx, args| hexpire(ctx, args, TimeForm::UnixMs)).doc(
            "7.4.0",
            "key unix-time-milliseconds:time [NX | XX | GT | LT] FIELDS <numfields:int field...>",
            "Lets fields expire at a Unix time in milliseconds.",
        ),
        getter(
            "httl",
            |ctx, args| httl(ctx, args, TimeForm::Secs),
            "Tells the seconds that fields have left.",
        )
        .tips(NONDETERMINISTIC),
        getter(
            "hpttl",
            |ctx, args| httl(ctx, args, TimeForm::Ms),
            "Tells the milliseconds that fields have left.",
        )
        .tips(NONDETERMINISTIC),
        getter(
            "hexpiretime",
            |ctx, args| httl(ctx, args, TimeForm::UnixSecs),
            "Tells when fields expire, in Unix seconds.",
        ),
        getter(
            "hpexpiretime",
            |ctx, args| httl(ctx, args, TimeForm::UnixMs),
            "Tells when fields expire, in Unix milliseconds.",
        ),
        writer("hpersist", -5, hpersist, UPDATE).doc(
            "7.4.0",
            "key FIELDS <numfields:int field...>",
            "Keeps fields from expiring.",
        ),
        writer("hgetex", -5, hgetex, ACCESS | UPDATE).doc(
            "8.0.0",
            "key [EX seconds:int | PX milliseconds:int | EXAT unix-time-seconds:time \
             | PXAT unix-time-milliseconds:time | PERSIST] FIELDS <numfields:int field...>",
            "Reads fields and changes when they expire.",
        ),
        setter("hsetex", hsetex).flags(DENY_OOM).doc(
            "8.0.0",
            "key [NX | XX] [FNX | FXX] [EX seconds:int | PX milliseconds:int \
             | EXAT unix-time-seconds:time | PXAT unix-time-milliseconds:time | KEEPTTL] \
             FIELDS <numfields:int <field value>...>",
            "Gives fields their values with one condition and one expiry.",
        ),
    ]
}

fn has_come(db: &Keyspace, deadline: Option<UnixMs>) -> bool {
    deadline.is_some_and(|deadline| deadline <= db.expiry_cutoff())
}

/// Gives `deadline` to each of the fields that `visit` accepts, and returns their names for the caller to log.
/// A deadline that has come deletes them instead, which is logged here.
fn retime<'a>(
    db: &mut Keyspace,
    key: Key,
    fields: Reach<'a>,
    deadline: Option<UnixMs>,
    mut visit: impl FnMut(Option<Field>) -> bool,
) -> Result<Vec<&'a [u8]>, Error> {
    let (has_come, mut changed) = (has_come(db, deadline), Vec::new());
    let Some(mut hash) = db.write_hash(key, fields)? else {
        fields.names().for_each(|_| _ = visit(None));
        return Ok(changed);
    };
    for name in fields.names() {
        if visit(hash.get(name)) {
            changed.push(name);
            if has_come { _ = hash.remove(name) } else { hash.set_deadline(name, deadline) }
        }
    }
    let event = match deadline {
        Some(_) if has_come => HDEL,
        Some(_) => Event::hash("hexpire"),
        None => Event::hash("hpersist"),
    };
    hash.changed_fields(changed.iter().copied(), event);
    drop(hash);
    if has_come {
        db.propagate_field_deletions(key, &changed);
        changed.clear();
    }
    Ok(changed)
}

fn hexpire(ctx: &mut Ctx, mut args: Args, form: TimeForm) -> CommandResult {
    let key = args.key()?;
    check_type(ctx, key)?;
    let Expiry { deadline, conditions, names } = Expiry::parse(ctx, args, form)?;
    let success = if has_come(ctx.db, Some(deadline)) { DELETED } else { CHANGED };
    ctx.reply.array(names.len());
    let changed = retime(ctx.db, key, Reach::Fields(names), Some(deadline), |field| {
        let answer = match field {
            None => NO_FIELD,
            Some(field) if conditions.allow(field.deadline, deadline) => success,
            Some(_) => REFUSED,
        };
        ctx.reply.int(answer);
        answer == success
    })?;
    if !changed.is_empty() {
        log_deadline(ctx.db, key, Some(deadline), conditions.first_name(), &changed);
    }
    Ok(Done)
}

fn hpersist(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    check_type(ctx, key)?;
    let names = field_list::names(args)?;
    ctx.reply.array(names.len());
    retime(ctx.db, key, Reach::Fields(names), None, |field| {
        let answer = answer_about(field, |_| CHANGED);
        ctx.reply.int(answer);
        answer == CHANGED
    })?;
    Ok(Done)
}

fn httl(ctx: &mut Ctx, mut args: Args, form: TimeForm) -> CommandResult {
    let (key, now) = (args.key()?, ctx.db.now());
    check_type(ctx, key)?;
    let names = field_list::names(args)?;
    let hash = ctx.db.read_hash(key, Reach::Fields(names))?;
    ctx.reply.array(names.len());
    for name in names.iter() {
        let field = hash.and_then(|hash| hash.get(name));
        ctx.reply.int(answer_about(field, |deadline| form.amount_rounded_up(deadline, now) as i64));
    }
    Ok(Done)
}

fn answer_about(field: Option<Field>, with_deadline: impl FnOnce(UnixMs) -> i64) -> i64 {
    field.map_or(NO_FIELD, |field| field.deadline.map_or(NO_DEADLINE, with_deadline))
}

fn hgetex(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    check_type(ctx, key)?;
    let Retrieval { ttl, names } = Retrieval::parse(ctx, args)?;
    let deadline = ttl.deadline();
    ctx.reply.array(names.len());
    let changed = retime(ctx.db, key, Reach::Fields(names), deadline, |field| {
        reply_with_value(ctx.reply, field);
        field.is_some_and(|field| ttl != Ttl::Keep && field.deadline.or(deadline).is_some())
    })?;
    if !changed.is_empty() {
        log_deadline(ctx.db, key, deadline, None, &names.iter().collect::<Vec<_>>());
    }
    Ok(Done)
}

fn hsetex(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, limits) = (args.key()?, HashLimits::of(&ctx.node.config));
    let Assignment { key_must_exist, fields_must_exist, ttl, pairs } =
        Assignment::parse(ctx, args)?;
    let mut names = pairs.iter().step_by(2);
    let mut hash = ctx.db.write_or_create_hash(key, Reach::Pairs(pairs))?;
    let is_allowed = key_must_exist.is_none_or(|must_exist| (hash.len() > 0) == must_exist)
        && fields_must_exist
            .is_none_or(|must_exist| names.all(|name| hash.get(name).is_some() == must_exist));
    ctx.reply.flag(is_allowed);
    if !is_allowed {
        return Ok(Done);
    }
    hash.prepare(pairs.len() / 2, limits);
    let mut kept = Vec::new();
    for (name, value) in pairs.pairs() {
        let deadline =
            if ttl == Ttl::Keep { hash.get(name).and_then(|field| field.deadline) } else { None };
        hash.insert_until(name, value, deadline, limits);
        kept.extend(deadline.map(|deadline| (name, deadline)));
    }
    hash.changed_fields(pairs.iter().step_by(2), HSET);
    drop(hash);
    let timed = match ttl.deadline() {
        None => Vec::new(),
        deadline => retime(ctx.db, key, Reach::Pairs(pairs), deadline, |field| field.is_some())?,
    };
    if has_come(ctx.db, ttl.deadline()) || !ctx.db.journal.is_kept() {
        return Ok(Done);
    }
    if may_use_hsetex(&ctx.node.config) {
        log_hsetex(ctx.db, key, fields_must_exist, ttl, &pairs.iter().collect::<Vec<_>>());
        return Ok(Done);
    }
    log_plain(ctx.db, "HSET", key, pairs.iter());
    for (name, deadline) in kept {
        log_deadline(ctx.db, key, Some(deadline), None, &[name]);
    }
    if !timed.is_empty() {
        log_deadline(ctx.db, key, ttl.deadline(), None, &timed);
    }
    Ok(Done)
}
