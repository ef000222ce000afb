//! `SCRIPT`: the cache behind `EVALSHA`.

use super::{ANY_SHARD, NO_DEBUGGER, is_flush_mode, kill};
use crate::commands::prelude::*;
use crate::lua::Kind;

#[rustfmt::skip]
pub fn command() -> Command {
    let row = |name, arity, handler| Command::new(name, arity, handler).flags(NO_SCRIPT);
    Command::container("script").doc("2.6.0", "", "Manages the cache of scripts.").subcommands([
        row("load", 3, load).flags(STALE | PREPARES_WRITES).tips(EVERY_NODE).doc("2.6.0", "script", "Caches a script, and tells its SHA-1."),
        row("exists", -3, exists).tips("request_policy:all_shards response_policy:agg_logical_and")
            .doc("2.6.0", "sha1...", "Tells which of these scripts are cached."),
        row("show", 3, show).flags(STALE).doc("8.0.0", "sha1", "Gives the source of a cached script."),
        row("flush", -2, flush).tips(EVERY_NODE).doc("2.6.0", "[ASYNC | SYNC]", "Empties the cache."),
        row("kill", 2, |ctx, _| kill(ctx, Kind::Eval)).flags(ALLOW_BUSY).tips(ANY_SHARD)
            .doc("2.6.0", "", "Ends a busy script that has not written."),
        row("debug", 3, debug).doc("3.2.0", "<YES | SYNC | NO>", "There is no debugger: after YES or SYNC, this connection's scripts are not run."),
    ])
    .flags_throughout(SKIPPED_IN_LOG)
}

fn load(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.bulk(&ctx.node.scripts.cache_mut().load(args.bytes()?)?.name);
    Ok(Done)
}

fn exists(ctx: &mut Ctx, args: Args) -> CommandResult {
    ctx.reply.array(args.len());
    args.iter().for_each(|sha| ctx.reply.flag(ctx.node.scripts.cache().find(sha).is_some()));
    Ok(Done)
}

fn show(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let source = ctx.node.scripts.cache().source_of(args.bytes()?);
    ctx.reply.bulk(source.ok_or(Error::new("NOSCRIPT No matching script."))?);
    Ok(Done)
}

fn flush(ctx: &mut Ctx, args: Args) -> CommandResult {
    if !is_flush_mode(args) {
        return Err(Error::new("ERR SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    ctx.node.scripts.cache_mut().flush();
    ctx.ok()
}

/// An error here would not be enough: `redis-cli --ldb` ignores it, and sends a script that it takes for a dry run.
fn debug(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let mode = args.choice(&[("YES", true), ("SYNC", true), ("NO", false)]);
    ctx.session.expects_debugger = mode.or(Err(Error::new("ERR Use SCRIPT DEBUG YES/SYNC/NO")))?;
    ctx.reply.status(if ctx.session.expects_debugger { NO_DEBUGGER } else { "OK" });
    Ok(Done)
}
