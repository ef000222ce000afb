//! `TS.INFO`.

use super::access::{self, NO_SERIES};
use super::{layout, rules};
use crate::commands::prelude::*;
use crate::config::Keyword;
use crate::types::time_series::chunk::Chunk;

use crate::types::common::{reply_with_double, wrong_arity};
use crate::types::time_series::rule::Rule;
use crate::types::time_series::sample::{Order, Sample, Span};
use crate::value::registered::AnyValue;

const FIELDS: usize = 14;
const DEBUG_FIELDS: usize = 2;

pub fn info(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    if args.len() > 1 {
        return Err(wrong_arity(ctx.request));
    }
    access::look_up(ctx, key)?;
    let (series, reply) = (access::peek(ctx.db, key.bytes).ok_or(NO_SERIES)?, &mut *ctx.reply);
    let (samples, settings, is_debug) =
        (&series.samples, series.settings, args.take_token("DEBUG"));
    let first = series.within(Span::ALL, Order::OldestFirst).next();
    reply.map(FIELDS + if is_debug { DEBUG_FIELDS } else { 0 });
    field(reply, "totalSamples")
        .int(samples.len() - samples.count_before(series.retention_start_ms()));
    field(reply, "memoryUsage").int(AnyValue::memory_bytes(series));
    field(reply, "firstTimestamp").int(time_or(first, 0));
    field(reply, "lastTimestamp").int(time_or(samples.last(), 0));
    field(reply, "retentionTime").int(settings.retention_ms.cast_signed());
    field(reply, "chunkCount").int(samples.chunks().len());
    field(reply, "chunkSize").int(settings.chunk_bytes);
    field(reply, "chunkType").status(settings.encoding.keyword());
    match settings.duplicates {
        Some(policy) => field(reply, "duplicatePolicy").status(policy.keyword()),
        None => field(reply, "duplicatePolicy").null(),
    }
    layout::reply_with_all_labels(field(reply, "labels"), series.labels());
    field(reply, "sourceKey").bulk_or_null(rules::source_of(ctx.db, series).map(|(it, _)| &it.key));
    reply_with_rules(field(reply, "rules"), &rules::live(ctx.db, series).collect::<Vec<_>>());
    field(reply, "ignoreMaxTimeDiff").int(settings.ignored.time_ms.cast_signed());
    reply_with_double(field(reply, "ignoreMaxValDiff"), settings.ignored.value);
    if is_debug {
        field(reply, "keySelfName").bulk(&series.key);
        field(reply, "Chunks").array(samples.chunks().len());
        samples.chunks().iter().for_each(|chunk| reply_with_chunk(reply, chunk));
    }
    Ok(Done)
}

/// Returns the reply, for the field's value.
fn field<'a>(reply: &'a mut Reply, name: &str) -> &'a mut Reply {
    reply.status(name);
    reply
}

fn time_or(sample: Option<Sample>, missing: i64) -> i64 {
    sample.map_or(missing, |sample| sample.at_ms.cast_signed())
}

fn reply_with_rules(reply: &mut Reply, rules: &[&Rule]) {
    layout::begin_entries(reply, rules.len());
    for rule in rules {
        layout::begin_entry(reply, &rule.destination, 3);
        reply.int(rule.buckets.duration_ms.cast_signed());
        reply.status(rule.accumulator.aggregator.keyword().to_uppercase());
        reply.int(rule.buckets.alignment_ms.cast_signed());
    }
}

fn reply_with_chunk(reply: &mut Reply, chunk: &Chunk) {
    let share_bytes =
        if chunk.len() == 0 { 0.0 } else { chunk.size_bytes() as f32 / chunk.len() as f32 };
    reply.map(5);
    field(reply, "startTimestamp").int(time_or(chunk.first(), -1));
    field(reply, "endTimestamp").int(time_or(chunk.last(), -1));
    field(reply, "samples").int(chunk.len());
    field(reply, "size").int(chunk.size_bytes());
    reply_with_double(field(reply, "bytesPerSample"), share_bytes.into());
}
