//! How a key is stored and used.

use super::prelude::*;
use crate::keyspace::{KeyView, Keyspace, Used};

const SWITCH_NOTE: &str = " Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust.";

pub fn commands() -> Vec<Command> {
    let row = |name, handler| {
        Command::new(name, 3, handler)
            .flags(READONLY)
            .keys(KeySpec::at(2, RO))
            .tips(NONDETERMINISTIC)
    };
    vec![
        Command::container("object")
            .doc("2.2.3", "", "Looks at how a key is stored and used.")
            .subcommands([
                row("encoding", |ctx, args| describe(ctx, args, encoding)).doc(
                    "2.2.3",
                    "key",
                    "Names the form in which a value is stored.",
                ),
                row("freq", |ctx, args| describe(ctx, args, frequency)).doc(
                    "4.0.0",
                    "key",
                    "Tells a key's logarithmic use count, under an LFU policy.",
                ),
                row("idletime", |ctx, args| describe(ctx, args, idle_time)).doc(
                    "2.2.3",
                    "key",
                    "Tells the seconds since a key was used, unless the policy is LFU.",
                ),
                row("refcount", |ctx, args| describe(ctx, args, reference_count)).doc(
                    "2.2.3",
                    "key",
                    "Counts the keys that share a value, which is always 1.",
                ),
            ]),
    ]
}

type Description = fn(&mut Reply, &Keyspace, KeyView) -> Result<(), Error>;

fn describe(ctx: &mut Ctx, mut args: Args, description: Description) -> CommandResult {
    let key = args.key()?;
    ctx.db.inspect(key);
    match ctx.db.peek(key) {
        Some(view) => description(ctx.reply, ctx.db, view)?,
        None => ctx.reply.null(),
    }
    Ok(Done)
}

fn encoding(reply: &mut Reply, _: &Keyspace, view: KeyView) -> Result<(), Error> {
    reply.bulk(view.encoding());
    Ok(())
}

fn frequency(reply: &mut Reply, db: &Keyspace, view: KeyView) -> Result<(), Error> {
    let error = || {
        format!(
            "ERR An LFU maxmemory policy is not selected, access frequency not tracked.{SWITCH_NOTE}"
        )
    };
    let Used::Times(frequency) = view.used(db.usage_reader()) else { return Err(error().into()) };
    reply.int(frequency);
    Ok(())
}

fn idle_time(reply: &mut Reply, db: &Keyspace, view: KeyView) -> Result<(), Error> {
    let error =
        || format!("ERR An LFU maxmemory policy is selected, idle time not tracked.{SWITCH_NOTE}");
    let Used::SecsAgo(secs) = view.used(db.usage_reader()) else { return Err(error().into()) };
    reply.int(secs);
    Ok(())
}

fn reference_count(reply: &mut Reply, _: &Keyspace, _: KeyView) -> Result<(), Error> {
    reply.int(1);
    Ok(())
}
