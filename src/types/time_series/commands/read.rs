//! Reads one series.

use super::access::{self, NO_SERIES};
use super::{info, range, refusal, rules, with_range};
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::types::common::{has_token, wrong_arity};
use crate::types::time_series::Series;
use crate::types::time_series::query::Reading;
use crate::types::time_series::sample::Order;

pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler| {
        Command::new(name, arity, handler).flags(READONLY).keys(KeySpec::at(1, RO))
    };
    vec![
        row("ts.get", -2, get).flags(FAST).doc(
            "1.0.0",
            "key [LATEST]",
            "Reads the last sample of a time series.",
        ),
        row("ts.range", -4, |ctx, args| read_range(ctx, args, Order::OldestFirst)).doc(
            "1.0.0",
            with_range!("key ", ""),
            "Reads the samples from one time to another, or aggregates of them.",
        ),
        row("ts.revrange", -4, |ctx, args| read_range(ctx, args, Order::NewestFirst)).doc(
            "1.4.0",
            with_range!("key ", ""),
            "As TS.RANGE, with the newest first.",
        ),
        row("ts.info", -2, info::info).flags(FAST).doc(
            "1.0.0",
            "key [DEBUG]",
            "Shows the settings, rules and size of a time series.",
        ),
    ]
}

fn get(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    if args.len() > 1 {
        return Err(wrong_arity(ctx.request));
    }
    access::look_up(ctx, key)?;
    let wants_latest = args.take_token("LATEST");
    args.finish().or(Err(refusal!("wrong 3rd argument")))?;
    let series = access::peek(ctx.db, key.bytes).ok_or(NO_SERIES)?;
    reply_with_last(ctx.reply, ctx.db, series, wants_latest);
    Ok(Done)
}

pub fn reply_with_last(reply: &mut Reply, db: &Keyspace, series: &Series, wants_latest: bool) {
    match rules::latest(db, series, wants_latest).or(series.samples.last()) {
        Some(last) => range::reply_with_row(reply, last.at_ms, &[last.value]),
        None => reply.array(0),
    }
}

fn read_range(ctx: &mut Ctx, mut args: Args, order: Order) -> CommandResult {
    let key = args.key()?;
    access::look_up(ctx, key)?;
    let (query, limit_bytes) =
        (&range::parse_query(ctx, args, order)?, range::output_limit_bytes(ctx));
    let series = access::peek(ctx.db, key.bytes).ok_or(NO_SERIES)?;
    let latest = rules::latest(ctx.db, series, has_token(args, "LATEST"));
    let reading = Reading { query, series, latest };
    range::check_added_rows([reading])?;
    range::reply_with_rows(ctx.reply, reading.rows(), limit_bytes)?;
    Ok(Done)
}
