//! When fields expire.

use super::field_list::{self, BAD_COUNT, check_type};
use super::{HDEL, HSET, propagate, propagate_deadline, reply_with_value};
use crate::base::clock::UnixMs;
use crate::commands::deadline::{Conditions, TimeForm, invalid_time};
use crate::commands::prelude::*;
use crate::keyspace::{Keyspace, Reach, Ttl};
use crate::value::{Field, Hash, HashLimits};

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
        .tips("nondeterministic_output"),
        getter(
            "hpttl",
            |ctx, args| httl(ctx, args, TimeForm::Ms),
            "Tells the milliseconds that fields have left.",
        )
        .tips("nondeterministic_output"),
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
            "key [FNX | FXX] [EX seconds:int | PX milliseconds:int | EXAT unix-time-seconds:time \
             | PXAT unix-time-milliseconds:time | KEEPTTL] FIELDS <numfields:int <field value>...>",
            "Gives fields their values with one condition and one expiry.",
        ),
    ]
}

fn parse_deadline(ctx: &Ctx, args: &mut Args, form: TimeForm) -> Result<UnixMs, Error> {
    let amount = args.int()?;
    if amount < 0 {
        return Err(Error::new("ERR invalid expire time, must be >= 0"));
    }
    let deadline = form.deadline(amount, ctx.db.now());
    deadline.filter(|&deadline| deadline <= Hash::MAX_DEADLINE).ok_or_else(|| invalid_time(ctx))
}

/// Gives `deadline` to each of the fields that `visit` accepts. A deadline that has come deletes them.
fn retime(
    db: &mut Keyspace,
    key: Key,
    fields: Reach,
    deadline: Option<UnixMs>,
    mut visit: impl FnMut(Option<Field>) -> bool,
) -> CommandResult {
    let has_come = deadline.is_some_and(|deadline| deadline <= db.expiry_cutoff());
    let Some(mut hash) = db.write_hash(key, fields)? else {
        fields.names().for_each(|_| _ = visit(None));
        return Ok(Done);
    };
    let mut changed = Vec::new();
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
    hash.changed(changed.len(), event);
    drop(hash);
    match changed[..] {
        [] => {}
        _ if has_come => propagate(db, "HDEL", key, changed.into_iter()),
        _ => propagate_deadline(db, key, deadline, &changed),
    }
    Ok(Done)
}

fn hexpire(ctx: &mut Ctx, mut args: Args, form: TimeForm) -> CommandResult {
    let key = args.key()?;
    check_type(ctx, key)?;
    let deadline = parse_deadline(ctx, &mut args, form)?;
    let conditions = Conditions::take_one(&mut args);
    let names =
        field_list::names(args, Error::new("ERR Parameter `numFields` should be greater than 0"))?;
    let success = if deadline <= ctx.db.expiry_cutoff() { DELETED } else { CHANGED };
    ctx.reply.array(names.len());
    retime(ctx.db, key, Reach::Fields(names), Some(deadline), |field| {
        let answer = match field {
            None => NO_FIELD,
            Some(field) if conditions.allow(field.deadline, deadline) => success,
            Some(_) => REFUSED,
        };
        ctx.reply.int(answer);
        answer == success
    })
}

fn hpersist(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    check_type(ctx, key)?;
    let names = field_list::names(args, BAD_COUNT)?;
    ctx.reply.array(names.len());
    retime(ctx.db, key, Reach::Fields(names), None, |field| {
        let answer = answer_about(field, |_| CHANGED);
        ctx.reply.int(answer);
        answer == CHANGED
    })
}

fn httl(ctx: &mut Ctx, mut args: Args, form: TimeForm) -> CommandResult {
    let (key, now) = (args.key()?, ctx.db.now());
    check_type(ctx, key)?;
    let names = field_list::names(args, BAD_COUNT)?;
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
    let (mut rest, mut ttl) = (args, Ttl::Keep);
    if let Some(form) = rest.keyword().and_then(|option| TimeForm::of_option(&option)) {
        ttl = Ttl::Until(parse_deadline(ctx, &mut rest, form)?);
        args = rest;
    } else if args.take_token("PERSIST") {
        ttl = Ttl::Clear;
    }
    if args.len() < 2 {
        return Err(errors::wrong_arity("hgetex"));
    }
    let names = field_list::names(args, BAD_COUNT)?;
    let deadline = if let Ttl::Until(deadline) = ttl { Some(deadline) } else { None };
    ctx.reply.array(names.len());
    retime(ctx.db, key, Reach::Fields(names), deadline, |field| {
        reply_with_value(ctx.reply, field);
        field.is_some_and(|field| ttl != Ttl::Keep && field.deadline.or(deadline).is_some())
    })
}

/// What follows the key of `HSETEX`.
struct Assignment<'a> {
    /// Whether all the fields must exist, or none of them.
    must_exist: Option<bool>,
    ttl: Ttl,
    pairs: Args<'a>,
}

impl<'a> Assignment<'a> {
    fn parse(ctx: &Ctx, mut args: Args<'a>) -> Result<Self, Error> {
        const TWO_CONDITIONS: Error =
            Error::new("ERR Only one of FXX or FNX arguments can be specified");
        const TWO_EXPIRIES: Error =
            Error::new("ERR Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified");
        let (mut must_exist, mut ttl) = (None, Ttl::Clear);
        while let Some(option) = args.keyword() {
            match (&*option, TimeForm::of_option(&option)) {
                (b"FIELDS", _) if args.len() >= 3 => {
                    return Ok(Self { must_exist, ttl, pairs: Self::pairs(args)? });
                }
                (b"FIELDS", _) => break,
                (b"FNX" | b"FXX", _) if must_exist.is_some() => return Err(TWO_CONDITIONS),
                (b"FNX" | b"FXX", _) => must_exist = Some(&*option == b"FXX"),
                (b"KEEPTTL", _) | (_, Some(_)) if ttl != Ttl::Clear => return Err(TWO_EXPIRIES),
                (b"KEEPTTL", _) => ttl = Ttl::Keep,
                (_, Some(form)) => ttl = Ttl::Until(parse_deadline(ctx, &mut args, form)?),
                (_, None) => return Err(errors::about("ERR unknown argument: ", option.word, "")),
            }
        }
        Err(errors::wrong_arity("hsetex"))
    }

    fn pairs(mut args: Args<'a>) -> Result<Args<'a>, Error> {
        const INVALID: Error = Error::new("ERR invalid number of fields");
        let count = i32::try_from(args.count_or(1, INVALID)?).map_err(|_| INVALID)?;
        if args.len() == 2 * count as usize { Ok(args) } else { Err(errors::wrong_arity("hsetex")) }
    }
}

fn hsetex(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, limits) = (args.key()?, HashLimits::of(&ctx.node.config));
    let Assignment { must_exist, ttl, pairs } = Assignment::parse(ctx, args)?;
    let names = pairs.iter().step_by(2);
    let mut hash = ctx.db.write_or_create_hash(key, Reach::Pairs(pairs))?;
    let is_allowed = must_exist
        .is_none_or(|must_exist| names.clone().all(|name| hash.get(name).is_some() == must_exist));
    ctx.reply.flag(is_allowed);
    if !is_allowed {
        return Ok(Done);
    }
    hash.prepare(names.len(), limits);
    let mut kept = Vec::new();
    for (name, value) in pairs.pairs() {
        let deadline =
            if ttl == Ttl::Keep { hash.get(name).and_then(|field| field.deadline) } else { None };
        hash.insert_until(name, value, deadline, limits);
        kept.extend(deadline.map(|deadline| (name, deadline)));
    }
    hash.changed(names.len(), HSET);
    drop(hash);
    propagate(ctx.db, "HSET", key, pairs.iter());
    for (name, deadline) in kept {
        propagate_deadline(ctx.db, key, Some(deadline), &[name]);
    }
    match ttl {
        Ttl::Until(deadline) => {
            retime(ctx.db, key, Reach::Pairs(pairs), Some(deadline), |field| field.is_some())
        }
        Ttl::Keep | Ttl::Clear => Ok(Done),
    }
}
