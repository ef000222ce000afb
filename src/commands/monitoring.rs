//! `MONITOR`, `SLOWLOG` and `COMMANDLOG`: which commands run, and which of them are slow or large.

use super::prelude::*;
use crate::monitoring::command_log::Excess;

const EACH_NODE_LISTS: &str = "request_policy:all_nodes nondeterministic_output";
const EACH_NODE_COUNTS: &str =
    "request_policy:all_nodes response_policy:agg_sum nondeterministic_output";

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler| Command::new(name, arity, handler).flags(ADMIN | LOADING | STALE);
    vec![
        row("monitor", 1, monitor).flags(NO_SCRIPT).doc("1.0.0", "", "Shows every command as it runs."),
        Command::container("slowlog").doc("2.2.12", "", "Looks at the commands that were slow.").subcommands([
            row("get", -2, get_slow).tips(EACH_NODE_LISTS)
                .doc("2.2.12", "[count:int]", "Lists the latest entries: 10 by default, and all for -1."),
            row("len", 2, len).tips(EACH_NODE_COUNTS).doc("2.2.12", "", "Counts the entries."),
            row("reset", 2, reset).tips(EVERY_NODE).doc("2.2.12", "", "Empties the log."),
        ]),
        Command::container("commandlog").doc("8.1.0", "", "Looks at the commands that were slow or large.").subcommands([
            row("get", 4, get).tips(EACH_NODE_LISTS)
                .doc("8.1.0", "count:int <SLOW | LARGE-REQUEST | LARGE-REPLY>", "Lists the latest entries, or all for -1."),
            row("len", 3, len).tips(EACH_NODE_COUNTS).doc("8.1.0", "<SLOW | LARGE-REQUEST | LARGE-REPLY>", "Counts the entries."),
            row("reset", 3, reset).tips(EVERY_NODE).doc("8.1.0", "<SLOW | LARGE-REQUEST | LARGE-REPLY>", "Empties a log."),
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

/// `SLOWLOG` names no log, and means that of slow commands.
fn which_log(mut args: Args) -> Result<Excess, Error> {
    let logs = [
        ("SLOW", Excess::Slow),
        ("LARGE-REQUEST", Excess::LargeRequest),
        ("LARGE-REPLY", Excess::LargeReply),
    ];
    if args.is_empty() {
        return Ok(Excess::Slow);
    }
    args.choice(&logs).or(Err(Error::new(
        "ERR type should be one of the following: slow, large-request, large-reply",
    )))
}

fn get_slow(ctx: &mut Ctx, args: Args) -> CommandResult {
    if args.len() > 1 { Err(errors::bad_subcommand(ctx.request)) } else { get(ctx, args) }
}

fn get(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const BAD_COUNT: Error = Error::new("ERR count should be greater than or equal to -1");
    let count = match args.is_empty() {
        true => 10,
        false if args.take_token("-1") => usize::MAX,
        false => args.count_or(0, BAD_COUNT)?,
    };
    let entries = ctx.node.observers.log(which_log(args)?).iter().take(count);
    ctx.reply.array(entries.len());
    for (number, entry) in entries {
        ctx.reply.array(6);
        ctx.reply.int(*number);
        ctx.reply.int(entry.at.secs());
        ctx.reply.int(entry.amount);
        ctx.reply.bulks(entry.words.args().iter());
        ctx.reply.bulk(&entry.client_address);
        ctx.reply.bulk(&entry.client_name);
    }
    Ok(Done)
}

fn len(ctx: &mut Ctx, args: Args) -> CommandResult {
    ctx.reply.int(ctx.node.observers.log(which_log(args)?).iter().len());
    Ok(Done)
}

fn reset(ctx: &mut Ctx, args: Args) -> CommandResult {
    ctx.node.observers.log_mut(which_log(args)?).clear();
    ctx.ok()
}
