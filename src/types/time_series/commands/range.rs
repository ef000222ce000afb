//! What the range commands share: their options, and the writing of rows within the limits.

use std::ops::RangeInclusive;

use super::options::parse_non_negative;
use super::refusal;
use crate::base::number::{parse_f64, parse_i64};
use crate::commands::prelude::*;
use crate::config::time_series::{Aggregator, named};
use crate::types::common::{after_token, has_token, position_of, wrong_arity};
use crate::types::time_series::number;
use crate::types::time_series::query::{Aggregation, Query, Reading, Row};
use crate::types::time_series::sample::{Buckets, Order, Span};

pub const TOO_LONG: Error = refusal!("the reply would be longer than proto-max-bulk-len");

const MAX_AGGREGATORS: usize = 16;
/// The rows that `EMPTY` may add to one reply beyond one for each sample.
const MAX_ADDED_ROWS: usize = 1_000_000;

/// Reads the next two words.
pub fn parse_span(mut args: Args) -> Result<Span, Error> {
    let mut bound = |open: &[u8], ms| {
        args.next_word().and_then(|it| if it == open { Some(ms) } else { parse_non_negative(it) })
    };
    Ok(Span {
        from_ms: bound(b"-", 0).ok_or(refusal!("wrong fromTimestamp"))?,
        to_ms: bound(b"+", i64::MAX.cast_unsigned()).ok_or(refusal!("wrong toTimestamp"))?,
    })
}

/// `args` begin with the span.
pub fn parse_query(ctx: &Ctx, args: Args, order: Order) -> Result<Query, Error> {
    let (span, max_rows) = (parse_span(args)?, parse_count(args)?);
    let mut aggregation =
        after_token(args, "AGGREGATION").map(|_| parse_aggregation(ctx, args)).transpose()?;
    if let Some(rest) = after_token(args, "ALIGN") {
        let word = rest.get(0).ok_or_else(|| wrong_arity(ctx.request))?;
        let alignment_ms =
            parse_alignment(word, args).ok_or(refusal!("unknown ALIGN parameter"))?;
        let aggregation = aggregation.as_mut();
        let aggregation =
            aggregation.ok_or(refusal!("ALIGN parameter can only be used with AGGREGATION"))?;
        aggregation.buckets.alignment_ms = alignment_ms?;
    }
    let values = after_token(args, "FILTER_BY_VALUE").map(parse_values).transpose()?;
    let times_ms = after_token(args, "FILTER_BY_TS").map(parse_times).transpose()?;
    Ok(Query { span, order, max_rows, times_ms, values, aggregation })
}

/// `None` for a word that is no alignment; an error for an end of the span that is open.
fn parse_alignment(word: &[u8], span: Args) -> Option<Result<u64, Error>> {
    let end = |index, error| Some(span.get(index).and_then(parse_non_negative).ok_or(error));
    match &word.to_ascii_lowercase()[..] {
        b"-" | b"start" => {
            end(0, refusal!("start alignment can only be used with explicit start timestamp"))
        }
        b"+" | b"end" => {
            end(1, refusal!("end alignment can only be used with explicit end timestamp"))
        }
        _ => parse_non_negative(word).map(Ok),
    }
}

fn parse_count(args: Args) -> Result<usize, Error> {
    let is = |word: &[u8], token: &str| word.eq_ignore_ascii_case(token.as_bytes());
    let mut neighbours = args.iter().zip(args.skip(1).iter());
    let is_option =
        |(before, word)| is(word, "COUNT") && !is(before, "AGGREGATION") && !is(before, "REDUCE");
    let Some(index) = neighbours.position(is_option) else { return Ok(usize::MAX) };
    let word = args.get(index + 2).ok_or(refusal!("COUNT argument is missing"))?;
    match parse_i64(word).ok_or(refusal!("Couldn't parse COUNT"))? {
        count @ 1.. => Ok(count as usize),
        _ => Err(refusal!("Invalid COUNT value")),
    }
}

/// Reads the two words after `AGGREGATION`.
pub fn parse_aggregators(args: Args) -> Result<(Vec<Aggregator>, u64), Error> {
    let words = args.get(0).zip(args.get(1).and_then(parse_i64));
    let (list, duration_ms) = words.ok_or(refusal!("Couldn't parse AGGREGATION"))?;
    let aggregator = |(index, name): (usize, &[u8])| match name {
        [] if !list.is_empty() => Err(refusal!("Empty aggregation type in list")),
        _ if index == MAX_AGGREGATORS => Err(refusal!("Too many aggregation types")),
        _ => named(name).ok_or(refusal!("Unknown aggregation type")),
    };
    let aggregators =
        list.split(|&byte| byte == b',').enumerate().map(aggregator).collect::<Result<_, _>>()?;
    match duration_ms {
        1.. => Ok((aggregators, duration_ms.cast_unsigned())),
        _ => Err(refusal!("bucketDuration must be greater than zero")),
    }
}

fn parse_aggregation(ctx: &Ctx, args: Args) -> Result<Aggregation, Error> {
    let start = position_of(args, "AGGREGATION").unwrap_or_default();
    let (aggregators, duration_ms) = parse_aggregators(args.skip(start + 1))?;
    let distance = |token| position_of(args, token).map(|index| index.wrapping_sub(start));
    if !matches!(distance("EMPTY"), None | Some(3 | 5)) {
        return Err(refusal!("EMPTY flag should be the 3rd or 5th flag after AGGREGATION flag"));
    }
    if !matches!(distance("BUCKETTIMESTAMP"), None | Some(3 | 4)) {
        return Err(refusal!(
            "BUCKETTIMESTAMP flag should be the 3rd or 4th flag after AGGREGATION flag"
        ));
    }
    let place = after_token(args, "BUCKETTIMESTAMP").map_or(Some(&b"-"[..]), |rest| rest.get(0));
    let offset_ms = match &place.ok_or_else(|| wrong_arity(ctx.request))?.to_ascii_lowercase()[..] {
        b"-" | b"start" => 0,
        b"~" | b"mid" => duration_ms / 2,
        b"+" | b"end" => duration_ms,
        _ => return Err(refusal!("unknown BUCKETTIMESTAMP parameter")),
    };
    let buckets = Buckets { duration_ms, alignment_ms: 0 };
    Ok(Aggregation { aggregators, buckets, reports_empty: has_token(args, "EMPTY"), offset_ms })
}

fn parse_values(args: Args) -> Result<RangeInclusive<f64>, Error> {
    let words = args.get(0).zip(args.get(1));
    let (min, max) = words.ok_or(refusal!("FILTER_BY_VALUE one or more arguments are missing"))?;
    let min = parse_f64(min).ok_or(refusal!("Couldn't parse MIN"))?;
    Ok(min..=parse_f64(max).ok_or(refusal!("Couldn't parse MAX"))?)
}

fn parse_times(args: Args) -> Result<Vec<u64>, Error> {
    let mut times_ms: Vec<_> = args.iter().map_while(parse_non_negative).collect();
    times_ms.sort_unstable();
    match times_ms.is_empty() {
        true => Err(refusal!("FILTER_BY_TS one or more arguments are missing")),
        false => Ok(times_ms),
    }
}

pub fn check_added_rows<'a>(readings: impl IntoIterator<Item = Reading<'a>>) -> Result<(), Error> {
    match readings.into_iter().map(Reading::added_rows).fold(0, usize::saturating_add) {
        ..=MAX_ADDED_ROWS => Ok(()),
        _ => Err(format!(
            "ERR TSDB: EMPTY would add more than {MAX_ADDED_ROWS} buckets to the reply"
        )
        .into()),
    }
}

/// The length that the output must not pass: one reply takes at most `proto-max-bulk-len`.
pub fn output_limit_bytes(ctx: &Ctx) -> usize {
    ctx.reply.len().saturating_add(ctx.node.config.proto_max_bulk_len_bytes)
}

pub fn check_output(reply: &Reply, limit_bytes: usize) -> Result<(), Error> {
    match reply.len() > limit_bytes || reply.is_overflowed() {
        true => Err(TOO_LONG),
        false => Ok(()),
    }
}

pub fn reply_with_rows(
    reply: &mut Reply,
    rows: impl Iterator<Item = Row>,
    limit_bytes: usize,
) -> Result<(), Error> {
    let (start, mut count) = (reply.mark(), 0);
    for row in rows {
        reply_with_row(reply, row.at_ms, &row.values);
        check_output(reply, limit_bytes)?;
        count += 1;
    }
    reply.insert_at(start, |reply| reply.array(count));
    Ok(())
}

pub fn reply_with_row(reply: &mut Reply, at_ms: u64, values: &[f64]) {
    reply.array(1 + values.len());
    reply.int(at_ms.cast_signed());
    values.iter().for_each(|&value| number::reply(reply, value));
}
