//! Saving the data on request.

use super::prelude::*;

const ALREADY_SAVING: Error = Error::new("ERR Background save already in progress");

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("save", 1, save).flags(ADMIN | NO_SCRIPT | NO_ASYNC_LOADING | NO_MULTI).doc(
            "1.0.0",
            "",
            "Writes a snapshot while all clients wait.",
        ),
        Command::new("bgsave", -1, bgsave).flags(ADMIN | NO_SCRIPT | NO_ASYNC_LOADING).doc(
            "1.0.0",
            "[SCHEDULE | CANCEL]",
            "Writes a snapshot in the background.",
        ),
        Command::new("bgrewriteaof", 1, bgrewriteaof)
            .flags(ADMIN | NO_SCRIPT | NO_ASYNC_LOADING)
            .doc("1.0.0", "", "Replaces the append-only file by a snapshot, in the background."),
        Command::new("lastsave", 1, lastsave)
            .flags(LOADING | STALE | FAST | ADMIN_CATEGORY)
            .tips(NONDETERMINISTIC)
            .doc("1.0.0", "", "Tells when the last snapshot was saved, in Unix seconds."),
    ]
}

fn save(ctx: &mut Ctx, _: Args) -> CommandResult {
    if ctx.node.persistence.dumps().running().is_some() {
        return Err(ALREADY_SAVING);
    }
    ctx.node.save(ctx.db).map_err(|error| format!("ERR {error}"))?;
    ctx.ok()
}

fn bgsave(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if args.len() == 1 && args.take_token("CANCEL") {
        return cancel_save(ctx);
    }
    let may_wait = args.take_token("SCHEDULE");
    args.finish()?;
    let (stands_alone, node) = (ctx.stands_alone(), &mut *ctx.node);
    if node.persistence.dumps().running().is_some() {
        return Err(ALREADY_SAVING);
    }
    // A snapshot from inside a transaction would hold half of it.
    if !stands_alone || (may_wait && node.persistence.is_snapshotting()) {
        node.persistence.dumps_mut().schedule();
        ctx.reply.status("Background saving scheduled");
    } else if node.persistence.is_snapshotting() {
        return Err(Error::new(
            "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE in \
             order to schedule a BGSAVE whenever possible.",
        ));
    } else {
        node.start_save(ctx.db).map_err(|error| format!("ERR {error}"))?;
        ctx.reply.status("Background saving started");
    }
    Ok(Done)
}

fn cancel_save(Ctx { node, reply, .. }: &mut Ctx) -> CommandResult {
    let dumps = node.persistence.dumps_mut();
    if dumps.running().is_some() {
        dumps.cancel();
        reply.status("Background saving cancelled");
    } else if dumps.unschedule() {
        reply.status("Scheduled background saving cancelled");
    } else {
        return Err(Error::new("ERR Background saving is currently not in progress or scheduled"));
    }
    Ok(Done)
}

fn bgrewriteaof(ctx: &mut Ctx, _: Args) -> CommandResult {
    if ctx.node.persistence.aof().rewrites().is_running() {
        return Err(Error::new("ERR Background append only file rewriting already in progress"));
    }
    if !ctx.stands_alone() || ctx.node.persistence.is_snapshotting() {
        ctx.node.persistence.aof_mut().rewrites_mut().schedule();
        ctx.reply.status("Background append only file rewriting scheduled");
    } else {
        ctx.node.persistence.aof_mut().start_rewrite(ctx.db, &ctx.node.config).or(Err(Error::new(
            "ERR Can't execute an AOF background rewriting. Please check the server logs for more \
             information.",
        )))?;
        ctx.reply.status("Background append only file rewriting started");
    }
    Ok(Done)
}

fn lastsave(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.int(ctx.node.persistence.dumps().saved_at().secs());
    Ok(Done)
}
