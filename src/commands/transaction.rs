//! `MULTI`, `EXEC` and the watches that guard them.

use super::Outcome;
use super::prelude::*;

pub fn commands() -> Vec<Command> {
    let (anytime, quick) = (NO_SCRIPT | LOADING | STALE, FAST | ALLOW_BUSY);
    vec![
        Command::new("multi", 1, multi).flags(anytime | quick | NOT_QUEUED).doc(
            "1.2.0",
            "",
            "Starts queueing commands.",
        ),
        Command::new("exec", 1, exec).flags(anytime | SKIP_SLOWLOG | NOT_QUEUED | RUNS_QUEUE).doc(
            "1.2.0",
            "",
            "Runs the queued commands with nothing in between.",
        ),
        Command::new("discard", 1, discard).flags(anytime | quick | NOT_QUEUED).doc(
            "2.0.0",
            "",
            "Drops the queued commands.",
        ),
        Command::new("watch", -2, watch)
            .flags(anytime | quick | NOT_QUEUED)
            .keys(KeySpec::at(1, RO).through(-1))
            .doc("2.2.0", "key...", "Makes the next EXEC fail if one of these keys changes."),
        Command::new("unwatch", 1, unwatch).flags(anytime | quick).doc(
            "2.2.0",
            "",
            "Ends all watches.",
        ),
    ]
}

fn multi(ctx: &mut Ctx, _: Args) -> CommandResult {
    if ctx.session.transaction.is_some() {
        return Err(Error::new("ERR MULTI calls can not be nested"));
    }
    ctx.session.transaction = Some(Box::default());
    ctx.ok()
}

fn exec(ctx: &mut Ctx, _: Args) -> CommandResult {
    let transaction = ctx.session.transaction.take().ok_or(Error::new("ERR EXEC without MULTI"))?;
    let is_overtaken = ctx.node.clients.watches().is_broken(ctx.session.conn, ctx.db);
    ctx.end_transaction();
    if transaction.is_doomed {
        return Err(Error::new("EXECABORT Transaction discarded because of previous errors."));
    }
    if is_overtaken {
        ctx.reply.null_array();
        return Ok(Done);
    }
    Ok(Outcome::Run(transaction))
}

fn discard(ctx: &mut Ctx, _: Args) -> CommandResult {
    if ctx.session.transaction.is_none() {
        return Err(Error::new("ERR DISCARD without MULTI"));
    }
    ctx.end_transaction();
    ctx.ok()
}

fn watch(ctx: &mut Ctx, args: Args) -> CommandResult {
    if ctx.session.transaction.is_some() {
        return Err(Error::new("ERR WATCH inside MULTI is not allowed"));
    }
    for key in args.keys() {
        ctx.node.clients.watches_mut().watch(
            ctx.session.conn,
            ctx.session.database,
            key,
            ctx.db.peek(key).is_some(),
        );
    }
    ctx.ok()
}

fn unwatch(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.node.clients.watches_mut().forget(ctx.session.conn);
    ctx.ok()
}
