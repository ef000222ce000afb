//! `FT.PROFILE`.

use super::access;
use super::aggregate::Aggregation;
use super::hybrid::Hybrid;
use super::search::Search;
use crate::commands::prelude::*;
use crate::types::search::profile::Profile;

type Run = fn(&mut Ctx, &[u8], Args) -> CommandResult;

pub fn commands() -> Vec<Command> {
    vec![Command::new("ft.profile", -5, profile).flags(READONLY).doc(
        "2.2.0",
        "index <SEARCH | AGGREGATE | HYBRID> [LIMITED] QUERY query...",
        "Runs a query, and tells the time and the rows of each of its steps.",
    )]
}

fn profile(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let name = args.bytes()?;
    let run =
        args.choice(&[("SEARCH", search as Run), ("AGGREGATE", aggregate), ("HYBRID", hybrid)]);
    let run = run.map_err(|_| Error::new("No `SEARCH`, `AGGREGATE`, or `HYBRID` provided"))?;
    // `LIMITED` leaves out the terms that a pattern expands to, which are never listed here.
    args.take_token("LIMITED");
    if !args.take_token("QUERY") {
        return Err(Error::new("The QUERY keyword is expected"));
    }
    run(ctx, name, args)
}

fn search(ctx: &mut Ctx, name: &[u8], args: Args) -> CommandResult {
    let search = Search::parse(args, &ctx.node.config)?;
    if let Some(wait) = access::prepare(ctx, name, &search.request)? {
        return Ok(wait);
    }
    with_profile(ctx, |ctx, profile| {
        search.run(access::index(ctx.db, name)?, ctx.db, ctx.reply, profile)
    })
}

fn aggregate(ctx: &mut Ctx, name: &[u8], args: Args) -> CommandResult {
    let aggregation = Aggregation::parse(args, &ctx.node.config)?;
    if aggregation.cursor.is_some() {
        return Err(Error::new("FT.PROFILE does not support cursor"));
    }
    if let Some(wait) = access::prepare(ctx, name, &aggregation.request)? {
        return Ok(wait);
    }
    with_profile(ctx, |ctx, profile| aggregation.run(ctx, name, profile))
}

fn with_profile<T>(
    ctx: &mut Ctx,
    run: impl FnOnce(&mut Ctx, &mut Profile) -> Result<T, Error>,
) -> CommandResult {
    if ctx.reply.is_resp3() {
        ctx.reply.map(2);
        ctx.reply.status("Results");
    } else {
        ctx.reply.array(2);
    }
    let mut profile = Profile::start();
    run(ctx, &mut profile)?;
    reply_up_to_shard(ctx.reply);
    profile.reply(ctx.reply);
    ctx.reply.status("Coordinator");
    ctx.reply.map(0);
    Ok(Done)
}

/// The profile is one more entry of the usual reply.
fn hybrid(ctx: &mut Ctx, name: &[u8], args: Args) -> CommandResult {
    let hybrid = Hybrid::parse(args, &ctx.node.config)?;
    if let Some(wait) = access::prepare(ctx, name, &hybrid.request)? {
        return Ok(wait);
    }
    match ctx.reply.is_resp3() {
        true => ctx.reply.map(Hybrid::ENTRIES + 1),
        false => ctx.reply.array(2 * Hybrid::ENTRIES + 1),
    }
    let mut merger = Profile::start();
    let sides = hybrid.run(ctx, name, &mut merger)?;
    reply_up_to_shard(ctx.reply);
    ctx.reply.map(sides.len());
    for (name, side) in ["SEARCH", "VSIM"].iter().zip(sides) {
        ctx.reply.status(name);
        side.reply(ctx.reply);
    }
    ctx.reply.status("Coordinator");
    merger.reply(ctx.reply);
    Ok(Done)
}

fn reply_up_to_shard(reply: &mut Reply) {
    if reply.is_resp3() {
        reply.status("Profile");
    }
    reply.map(2);
    reply.status("Shards");
    reply.array(1);
}
