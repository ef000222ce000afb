//! The server process itself.

use super::REDIS_VERSION;
use super::prelude::*;

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("time", 1, time)
            .flags(LOADING | STALE | FAST)
            .tips("nondeterministic_output")
            .doc("2.6.0", "", "Tells the server's time, in Unix seconds and microseconds."),
        Command::new("shutdown", -1, shutdown)
            .flags(ADMIN | NO_SCRIPT | LOADING | STALE | NO_MULTI | ALLOW_BUSY)
            .doc("1.0.0", "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]", "Stops the server."),
        Command::new("lolwut", -1, lolwut).flags(READONLY | FAST).doc(
            "5.0.0",
            "[VERSION version:int]",
            "Names the server and its version.",
        ),
    ]
}

fn time(ctx: &mut Ctx, _: Args) -> CommandResult {
    let now = ctx.server.clock.since_epoch();
    ctx.reply.bulks([&*Decimal::new(now.as_secs()), &Decimal::new(now.subsec_micros())]);
    Ok(Done)
}

fn shutdown(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (mut save, mut is_forced, is_lone) = (None, false, args.len() == 1);
    while let Some(option) = args.keyword() {
        match &*option {
            b"SAVE" if save != Some(false) => save = Some(true),
            b"NOSAVE" if save != Some(true) => save = Some(false),
            b"FORCE" => is_forced = true,
            b"NOW" => {}
            b"ABORT" if is_lone => return Err(Error::new("ERR No shutdown in progress.")),
            _ => return Err(errors::SYNTAX),
        }
    }
    if save == Some(true) && !is_forced {
        return Err(Error::new("ERR Errors trying to SHUTDOWN: snapshots are not supported yet"));
    }
    tracing::warn!("User requested shutdown...");
    ctx.server.is_stopping = true;
    Ok(Done)
}

fn lolwut(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.verbatim(format!(
        "Spindle {}, for Redis ver. {REDIS_VERSION}\n",
        env!("CARGO_PKG_VERSION")
    ));
    Ok(Done)
}
