//! `LATENCY`: what has held up the server, and how long commands take.

use super::introspection;
use super::prelude::*;
use crate::monitoring::latency::{Histogram, report};

pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler| {
        Command::new(name, arity, handler)
            .flags(ADMIN | NO_SCRIPT | LOADING | STALE)
            .tips("nondeterministic_output request_policy:all_nodes response_policy:special")
    };
    vec![
        Command::container("latency")
            .doc("2.8.13", "", "Looks at what has taken long.")
            .subcommands([
                row("latest", 2, latest).doc(
                    "2.8.13",
                    "",
                    "Gives the last and the longest spike of each event.",
                ),
                row("history", 3, history).doc("2.8.13", "event", "Lists an event's spikes."),
                row("graph", 3, graph).doc("2.8.13", "event", "Draws an event's spikes."),
                row("doctor", 2, doctor).doc(
                    "2.8.13",
                    "",
                    "Sums up the spikes in words, with advice.",
                ),
                row("reset", -2, reset)
                    .tips("request_policy:all_nodes response_policy:agg_sum")
                    .doc("2.8.13", "[event...]", "Forgets the spikes of these events, or of all."),
                row("histogram", -2, histogram).doc(
                    "7.0.0",
                    "[command...]",
                    "Counts the calls of these commands, or of all, by their duration.",
                ),
            ]),
    ]
}

fn latest(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.array(ctx.node.observers.spikes().iter().len());
    for (event, history) in ctx.node.observers.spikes().iter() {
        let last = history.samples.back().copied().unwrap_or_default();
        ctx.reply.array(4);
        ctx.reply.bulk(event.name());
        ctx.reply.int(last.at_secs);
        ctx.reply.int(last.duration_ms);
        ctx.reply.int(history.max_ms);
    }
    Ok(Done)
}

fn history(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let samples =
        ctx.node.observers.spikes().find(args.bytes()?).map(|(_, history)| &history.samples);
    ctx.reply.array(samples.map_or(0, |samples| samples.len()));
    for sample in samples.into_iter().flatten() {
        ctx.reply.array(2);
        ctx.reply.int(sample.at_secs);
        ctx.reply.int(sample.duration_ms);
    }
    Ok(Done)
}

fn graph(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let name = args.bytes()?;
    let (event, history) = (ctx.node.observers.spikes().find(name))
        .ok_or_else(|| errors::about("ERR No samples available for event '", name, "'"))?;
    ctx.reply.verbatim(report::graph(event, history, ctx.db.now().secs()));
    Ok(Done)
}

fn doctor(ctx: &mut Ctx, _: Args) -> CommandResult {
    let threshold_ms = ctx.node.config.latency_monitor_threshold_ms;
    ctx.reply.verbatim(report::diagnosis(ctx.node.observers.spikes(), threshold_ms));
    Ok(Done)
}

fn reset(ctx: &mut Ctx, args: Args) -> CommandResult {
    ctx.reply.int(ctx.node.observers.spikes_mut().forget(|event| {
        args.is_empty() || args.iter().any(|name| name == event.name().as_bytes())
    }));
    Ok(Done)
}

fn histogram(ctx: &mut Ctx, args: Args) -> CommandResult {
    let named = introspection::named(args).into_iter().flatten();
    let found: Vec<_> = named
        .flat_map(|command| [command].into_iter().chain(&command.subcommands))
        .filter_map(|command| Some((command, ctx.node.stats.histogram_of(command.id)?)))
        .collect();
    ctx.reply.map(found.len());
    for (command, histogram) in found {
        ctx.reply.bulk(&command.spec.name);
        reply_with_histogram(ctx.reply, histogram);
    }
    Ok(Done)
}

fn reply_with_histogram(reply: &mut Reply, histogram: &Histogram) {
    let steps = histogram.by_doublings();
    reply.map(2);
    reply.bulk("calls");
    reply.int(histogram.count());
    reply.bulk("histogram_usec");
    reply.map(steps.len());
    for (limit_ns, total) in steps {
        // Redis's limits lie this much above the powers of two, and dashboards know them by value.
        reply.int((limit_ns + limit_ns / 128 - 1) / 1000);
        reply.int(total);
    }
}
