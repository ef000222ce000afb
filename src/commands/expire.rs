//! When keys expire.

use super::deadline::{Conditions, TimeForm, invalid_time};
use super::prelude::*;

pub fn commands() -> Vec<Command> {
    let setter = |name, handler| {
        Command::new(name, -3, handler).flags(WRITE | FAST).keys(KeySpec::at(1, RW | UPDATE))
    };
    let getter = |name, handler| {
        Command::new(name, 2, handler).flags(READONLY | FAST).keys(KeySpec::at(1, RO | ACCESS))
    };
    vec![
        setter("expire", |ctx, args| expire(ctx, args, TimeForm::Secs)).doc(
            "1.0.0",
            "key seconds:int [NX | XX | GT | LT]",
            "Lets a key expire after some seconds.",
        ),
        setter("pexpire", |ctx, args| expire(ctx, args, TimeForm::Ms)).doc(
            "2.6.0",
            "key milliseconds:int [NX | XX | GT | LT]",
            "Lets a key expire after some milliseconds.",
        ),
        setter("expireat", |ctx, args| expire(ctx, args, TimeForm::UnixSecs)).doc(
            "1.2.0",
            "key unix-time-seconds:time [NX | XX | GT | LT]",
            "Lets a key expire at a Unix time in seconds.",
        ),
        setter("pexpireat", |ctx, args| expire(ctx, args, TimeForm::UnixMs)).doc(
            "2.6.0",
            "key unix-time-milliseconds:time [NX | XX | GT | LT]",
            "Lets a key expire at a Unix time in milliseconds.",
        ),
        getter("ttl", |ctx, args| ttl(ctx, args, TimeForm::Secs)).tips(NONDETERMINISTIC).doc(
            "1.0.0",
            "key",
            "Tells the seconds that a key has left.",
        ),
        getter("pttl", |ctx, args| ttl(ctx, args, TimeForm::Ms)).tips(NONDETERMINISTIC).doc(
            "2.6.0",
            "key",
            "Tells the milliseconds that a key has left.",
        ),
        getter("expiretime", |ctx, args| ttl(ctx, args, TimeForm::UnixSecs)).doc(
            "7.0.0",
            "key",
            "Tells when a key expires, in Unix seconds.",
        ),
        getter("pexpiretime", |ctx, args| ttl(ctx, args, TimeForm::UnixMs)).doc(
            "7.0.0",
            "key",
            "Tells when a key expires, in Unix milliseconds.",
        ),
        Command::new("persist", 2, persist)
            .flags(WRITE | FAST)
            .keys(KeySpec::at(1, RW | UPDATE))
            .doc("2.2.0", "key", "Keeps a key from expiring."),
    ]
}

fn expire(ctx: &mut Ctx, mut args: Args, form: TimeForm) -> CommandResult {
    let (key, conditions) = (args.key()?, Conditions::parse(args.skip(1))?);
    let deadline = form.deadline(args.int()?, ctx.db.now()).ok_or_else(|| invalid_time(ctx))?;
    let is_allowed =
        ctx.db.find(key).is_some_and(|view| conditions.allow(view.deadline(), deadline));
    if is_allowed {
        ctx.db.set_deadline(key, Some(deadline));
    }
    ctx.reply.flag(is_allowed);
    Ok(Done)
}

fn ttl(ctx: &mut Ctx, mut args: Args, form: TimeForm) -> CommandResult {
    let now = ctx.db.now();
    match ctx.db.inspect(args.key()?).map(|view| view.deadline()) {
        None => ctx.reply.int(-2),
        Some(None) => ctx.reply.int(-1),
        Some(Some(deadline)) => ctx.reply.int(form.amount(deadline, now)),
    }
    Ok(Done)
}

fn persist(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    let has_deadline = ctx.db.find(key).is_some_and(|view| view.deadline().is_some());
    if has_deadline {
        ctx.db.set_deadline(key, None);
    }
    ctx.reply.flag(has_deadline);
    Ok(Done)
}
