//! The server process itself.

use super::Origin;
use super::prelude::*;
use crate::node::{Node, Shutdown, Stopping};

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("time", 1, time).flags(LOADING | STALE | FAST).tips(NONDETERMINISTIC).doc(
            "2.6.0",
            "",
            "Tells the server's time, in Unix seconds and microseconds.",
        ),
        Command::new("shutdown", -1, shutdown)
            .flags(ADMIN | NO_SCRIPT | LOADING | STALE | NO_MULTI | ALLOW_BUSY)
            .doc(
                "1.0.0",
                "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT] [SAFE] [FAILOVER]",
                "Stops the server.",
            ),
        Command::new("lolwut", -1, lolwut).flags(READONLY | FAST).doc(
            "5.0.0",
            "[VERSION version:int]",
            "Names the server and its version.",
        ),
    ]
}

fn time(ctx: &mut Ctx, _: Args) -> CommandResult {
    let now = match ctx.origin {
        Origin::Script => ctx.node.scripts.started_at(),
        _ => ctx.node.clock.since_epoch(),
    };
    ctx.reply.bulks([&*Decimal::new(now.as_secs()), &Decimal::new(now.subsec_micros())]);
    Ok(Done)
}

fn shutdown(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (mut how, is_lone) = (Shutdown::default(), args.len() == 1);
    while let Some(option) = args.keyword() {
        match &*option {
            b"SAVE" if how.saves != Some(false) => how.saves = Some(true),
            b"NOSAVE" if how.saves != Some(true) => how.saves = Some(false),
            b"FORCE" => how.is_forced = true,
            b"NOW" => how.is_now = true,
            b"SAFE" => how.is_safe = true,
            b"FAILOVER" if ctx.node.cluster.is_some() => how.fails_over = true,
            b"FAILOVER" => {
                return Err(Error::new("ERR SHUTDOWN FAILOVER is only supported in cluster mode."));
            }
            b"ABORT" if is_lone && ctx.node.abort_shutdown(ctx.db) => {
                tracing::info!("Shutdown manually aborted.");
                return ctx.ok();
            }
            b"ABORT" if is_lone => return Err(Error::new("ERR No shutdown in progress.")),
            _ => return Err(errors::SYNTAX),
        }
    }
    if let Some(busy) = ctx.node.scripts.busy().as_ref().filter(|_| how.saves != Some(false)) {
        return Err(busy.refusal());
    }
    tracing::warn!("User requested shutdown...");
    match ctx.node.shut_down(ctx.db, how) {
        Stopping::Now => Ok(Done),
        Stopping::Later => ctx.block(ctx.wait_for_server(None)),
        Stopping::Refused => Err(Node::SHUTDOWN_FAILED),
    }
}

fn lolwut(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if args.len() >= 2 && args.take_token("VERSION") {
        args.int()?;
    }
    ctx.reply.verbatim(format!(
        "Spindle {}, for Redis ver. {}\n",
        env!("CARGO_PKG_VERSION"),
        ctx.node.config.announced_version
    ));
    Ok(Done)
}
