//! `MONITOR` and `SLOWLOG`: which commands run, and which of them are slow.

use super::prelude::*;

pub fn commands() -> Vec<Command> {
    let row =
        |name, arity, handler| Command::new(name, arity, handler).flags(ADMIN | LOADING | STALE);
    vec![
        row("monitor", 1, monitor).flags(NO_SCRIPT).doc(
            "1.0.0",
            "",
            "Shows every command as it runs.",
        ),
        Command::container("slowlog")
            .doc("2.2.12", "", "Looks at the commands that were slow.")
            .subcommands([
                row("get", -2, get).tips("request_policy:all_nodes nondeterministic_output").doc(
                    "2.2.12",
                    "[count:int]",
                    "Lists the latest entries: 10 by default, and all for -1.",
                ),
                row("len", 2, len)
                    .tips(
                        "request_policy:all_nodes response_policy:agg_sum nondeterministic_output",
                    )
                    .doc("2.2.12", "", "Counts the entries."),
                row("reset", 2, reset).tips(EVERY_NODE).doc("2.2.12", "", "Empties the log."),
            ]),
    ]
}

/// As in Redis, a second `MONITOR` is not answered.
fn monitor(ctx: &mut Ctx, _: Args) -> CommandResult {
    if !ctx.stands_alone() {
        return Err(Error::new("ERR MONITOR isn't allowed for DENY BLOCKING client"));
    }
    if ctx.session.is_monitor {
        return Ok(Done);
    }
    ctx.node.clients.set_monitoring(ctx.session, true);
    ctx.node.choose_what_to_observe();
    ctx.ok()
}

fn get(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const BAD_COUNT: Error = Error::new("ERR count should be greater than or equal to -1");
    let count = match args.len() {
        0 => 10,
        1 if args.take_token("-1") => usize::MAX,
        1 => args.count_or(0, BAD_COUNT)?,
        _ => return Err(errors::bad_subcommand(ctx.request)),
    };
    let entries = ctx.node.observers.slow_log().iter().take(count);
    ctx.reply.array(entries.len());
    for (number, entry) in entries {
        ctx.reply.array(6);
        ctx.reply.int(*number);
        ctx.reply.int(entry.at.secs());
        ctx.reply.int(entry.duration_us);
        ctx.reply.bulks(entry.words.args().iter());
        ctx.reply.bulk(&entry.client_address);
        ctx.reply.bulk(&entry.client_name);
    }
    Ok(Done)
}

fn len(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.int(ctx.node.observers.slow_log().iter().len());
    Ok(Done)
}

fn reset(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.node.observers.slow_log_mut().clear();
    ctx.ok()
}
