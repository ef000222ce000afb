//! Adds and removes samples. What is logged has neither `*` nor anything that a directive decides.

use smallvec::SmallVec;

use super::access::{self, wrong_type};
use super::{create, options, range, refusal, rules, with_settings};
use crate::base::number::{parse_f64, parse_i64, parse_u64};
use crate::commands::prelude::*;
use crate::config::Keyword;
use crate::config::time_series::DuplicatePolicy;
use crate::keyspace::Keyspace;
use crate::types::common::{after_token, event, wrong_arity};
use crate::types::time_series::chunk::Chunk;
use crate::types::time_series::number;
use crate::types::time_series::sample::Sample;
use crate::types::time_series::series::{Refusal, Series};

const ADDED: Event = event("ts.add");
const NOT_A_SERIES: Error = refusal!("the key is not a TSDB key");
const BAD_TIME: Error = refusal!("invalid timestamp");

pub fn commands() -> Vec<Command> {
    let counter = |name, handler, summary| {
        Command::new(name, -3, handler).flags(WRITE | DENY_OOM).keys(KeySpec::at(1, RW)).doc(
            "1.0.0",
            with_settings!("key amount:float [TIMESTAMP timestamp]", ""),
            summary,
        )
    };
    vec![
        Command::new("ts.add", -4, add)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, RW | INSERT))
            .doc(
                "1.0.0",
                with_settings!("key timestamp value:float", "[ON_DUPLICATE policy] "),
                "Adds a sample to a time series, which it creates if need be.",
            ),
        Command::new("ts.madd", -4, add_many)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, RW | INSERT).through(-1).step(3))
            .doc(
                "1.0.0",
                "<key timestamp value:float>...",
                "Adds samples to time series that exist.",
            ),
        counter(
            "ts.incrby",
            |ctx, args| count(ctx, args, "ts.incrby", 1.0),
            "Adds a sample that is higher than the last by an amount.",
        ),
        counter(
            "ts.decrby",
            |ctx, args| count(ctx, args, "ts.decrby", -1.0),
            "Adds a sample that is lower than the last by an amount.",
        ),
        Command::new("ts.del", 4, delete).flags(WRITE).keys(KeySpec::at(1, RW)).doc(
            "1.6.0",
            "key from:int to:int",
            "Deletes the samples from one time to another.",
        ),
        Command::new("ts.loadchunk", 7, load_chunk)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, RW | INSERT))
            .doc(
                "8.8.0",
                "key size:int count:int timestamp:int value-bits:int data",
                "Appends a chunk to a time series, for a rewritten AOF.",
            ),
    ]
}

fn add(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, time, value) = (args.key()?, args.bytes()?, args.bytes()?);
    let sample = parse_sample(ctx.db, time, value)?;
    // The option is of no use to a new series, which overlooks a mistake in it.
    let policy = options::policy(args, "ON_DUPLICATE").or_else(|error| match ctx.db.find(key) {
        Some(view) => Err(view.get::<Series>().map_or(NOT_A_SERIES, |_| error)),
        None => Ok(None),
    })?;
    let (mut stored, mut is_created) = (store(ctx, key, sample, policy)?, false);
    if stored.is_none() {
        create::create_for_sample(ctx, key, args)?;
        (stored, is_created) = (store(ctx, key, sample, policy)?, true);
    }
    ctx.db.notify(key, ADDED);
    let Stored { outcome, policy, is_by_directive } = stored.ok_or(NOT_A_SERIES)?;
    if outcome.is_ok() && (is_created || is_by_directive || time == b"*") {
        log_sample(ctx.db, key, sample.at_ms, value, policy);
    }
    ctx.reply.int(reported_time(sample, outcome)?);
    Ok(Done)
}

fn add_many(ctx: &mut Ctx, args: Args) -> CommandResult {
    if !args.len().is_multiple_of(3) {
        return Err(wrong_arity(ctx.request));
    }
    let (mut rest, mut taken, mut needs_policies) = (args, SmallVec::<[_; 8]>::new(), false);
    ctx.reply.array(args.len() / 3);
    while let Some(key) = rest.next_key() {
        let (time, value) = (rest.bytes()?, rest.bytes()?);
        let at_ms = parse_sample(ctx.db, time, value).and_then(|sample| {
            let stored = store(ctx, key, sample, None)?.ok_or(NOT_A_SERIES)?;
            if stored.outcome.is_ok() && ctx.db.journal.is_kept() {
                taken.push((key, sample.at_ms, value, stored.policy));
                needs_policies |= stored.is_by_directive;
            }
            reported_time(sample, stored.outcome)
        });
        match at_ms {
            Ok(at_ms) => ctx.reply.int(at_ms),
            Err(error) => ctx.reply.error(&error),
        }
    }
    args.keys().step_by(3).for_each(|key| ctx.db.notify(key, ADDED));
    if needs_policies {
        taken
            .iter()
            .for_each(|&(key, at_ms, value, policy)| log_sample(ctx.db, key, at_ms, value, policy));
    } else if !taken.is_empty() {
        let times: Vec<_> = taken.iter().map(|&(_, at_ms, ..)| Decimal::new(at_ms)).collect();
        let words = taken
            .iter()
            .zip(&times)
            .flat_map(|(&(key, _, value, _), time)| [key.bytes, time, value]);
        ctx.db.propagate_all([&b"TS.MADD"[..]].into_iter().chain(words));
    }
    Ok(Done)
}

/// `TS.INCRBY` and `TS.DECRBY`.
fn count(ctx: &mut Ctx, mut args: Args, name: &'static str, sign: f64) -> CommandResult {
    let (key, amount_text) = (args.key()?, args.bytes()?);
    access::check_writing(ctx, key.bytes)?;
    let series =
        ctx.db.find(key).map(|view| view.get::<Series>()).transpose().map_err(wrong_type)?;
    let (is_new, last) = (series.is_none(), series.and_then(|series| series.samples.last()));
    let amount = parse_f64(amount_text).ok_or(refusal!("invalid increase/decrease value"))?;
    let time = after_token(args, "TIMESTAMP").map_or(Some(&b"*"[..]), |rest| rest.get(0));
    let (at_ms, last) = (parse_time(ctx.db, time.ok_or(BAD_TIME)?)?, last.unwrap_or_default());
    if at_ms < last.at_ms {
        return Err(Error::new(
            "TSDB: timestamp must be equal to or higher than the maximum existing timestamp",
        ));
    }
    if !last.is_number() {
        return Err(refusal!("cannot increment/decrement NaN value"));
    }
    if is_new {
        create::create_for_sample(ctx, key, args)?;
    }
    let sample = Sample { at_ms, value: last.value + sign * amount };
    let stored = store(ctx, key, sample, Some(DuplicatePolicy::Last))?.ok_or(NOT_A_SERIES)?;
    if stored.outcome.is_ok() {
        ctx.db.propagate(&[
            name.as_bytes(),
            key.bytes,
            amount_text,
            b"TIMESTAMP",
            &Decimal::new(at_ms),
        ]);
    }
    ctx.db.notify(key, Event::generic(name));
    ctx.reply.int(reported_time(sample, stored.outcome)?);
    Ok(Done)
}

fn delete(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, span) = (args.key()?, range::parse_span(args)?);
    access::check_writing(ctx, key.bytes)?;
    rules::check_destinations(ctx, key)?;
    rules::expire_peers(ctx.db, key)?;
    let series = access::peek(ctx.db, key.bytes).ok_or(access::NO_SERIES)?;
    let is_lost = |at_ms| at_ms < series.retention_start_ms();
    if rules::live(ctx.db, series).any(|rule| is_lost(rule.buckets.around(span.from_ms).from_ms)) {
        return Err(refusal!(
            "When a series has compactions, deleting samples or compaction buckets beyond the series \
             retention period is not possible"
        ));
    }
    let mut series = access::open(ctx.db, key)?;
    let (count, updates) = series.remove(span);
    // The rules work out the buckets at both ends anew, even if no sample has gone.
    if count > 0 || !series.rules.is_empty() {
        series.changed_quietly();
    }
    drop(series);
    rules::update_destinations(ctx.db, key, updates);
    ctx.db.notify(key, event("ts.del"));
    ctx.reply.int(count);
    Ok(Done)
}

/// `TS.LOADCHUNK` bypasses the compaction rules, whose saved state already includes these samples.
fn load_chunk(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const BAD_CHUNK: Error = refusal!("the chunk is damaged, or not later than the series");
    let key = args.key()?;
    let mut number = || args.next_word().and_then(parse_u64).ok_or(BAD_CHUNK);
    let (size_bytes, len) = (number()? as usize, number()? as usize);
    let first = Sample { at_ms: number()?, value: f64::from_bits(number()?) };
    let latest_ms = if ctx.has_run_before() { u64::MAX } else { i64::MAX as u64 };
    let mut series = access::open(ctx.db, key)?;
    let chunk =
        Chunk::from_bytes(series.settings.encoding, size_bytes, (len, first), args.bytes()?);
    let chunk =
        chunk.filter(|it| it.last().is_none_or(|last| last.at_ms <= latest_ms)).ok_or(BAD_CHUNK)?;
    if chunk.len() > 0 {
        series.samples.push_chunk(chunk).then_some(()).ok_or(BAD_CHUNK)?;
        series.changed_quietly();
    }
    drop(series);
    ctx.ok()
}

#[inline]
fn parse_sample(db: &Keyspace, time: &[u8], value: &[u8]) -> Result<Sample, Error> {
    let value = number::parse(value).ok_or(refusal!("invalid value"))?;
    Ok(Sample { at_ms: parse_time(db, time)?, value })
}

#[inline]
fn parse_time(db: &Keyspace, word: &[u8]) -> Result<u64, Error> {
    let ms = if word == b"*" { db.now().0 } else { parse_i64(word).ok_or(BAD_TIME)? };
    ms.try_into().or(Err(refusal!("invalid timestamp, must be a nonnegative integer")))
}

/// What has become of a sample.
struct Stored {
    outcome: Result<(), Refusal>,
    policy: DuplicatePolicy,
    /// Whether neither the command nor the series has named the policy.
    is_by_directive: bool,
}

/// Adds a sample to a series, and updates the destinations of its rules. `None` if the key is missing.
#[inline]
fn store(
    ctx: &mut Ctx,
    key: Key,
    sample: Sample,
    policy: Option<DuplicatePolicy>,
) -> Result<Option<Stored>, Error> {
    rules::check_destinations(ctx, key)?;
    let Some(mut writer) = ctx.db.write::<Series>(key).or(Err(NOT_A_SERIES))? else {
        return Ok(None);
    };
    let series = &mut *writer;
    let own = policy.or(series.settings.duplicates);
    let policy = own.unwrap_or(ctx.node.config.ts_duplicate_policy);
    let updates = series.admit(sample, policy).map(|sample| series.put(sample));
    if updates.is_ok() {
        writer.changed_quietly();
    }
    drop(writer);
    let outcome = updates.map(|updates| rules::update_destinations(ctx.db, key, updates));
    Ok(Some(Stored { outcome, policy, is_by_directive: own.is_none() }))
}

#[inline]
fn reported_time(sample: Sample, outcome: Result<(), Refusal>) -> Result<i64, Error> {
    match outcome {
        Ok(()) => Ok(sample.at_ms.cast_signed()),
        Err(Refusal::Ignored(last_ms)) => Ok(last_ms.cast_signed()),
        Err(Refusal::TooOld) => Err(refusal!("Timestamp is older than retention")),
        Err(Refusal::Duplicate) => Err(refusal!(
            "Error at upsert, update is not supported when DUPLICATE_POLICY is set to BLOCK mode, or either \
             current or new value is NaN and DUPLICATE_POLICY is MAX/MIN/SUM"
        )),
    }
}

fn log_sample(db: &mut Keyspace, key: Key, at_ms: u64, value: &[u8], policy: DuplicatePolicy) {
    let policy = policy.keyword().as_bytes();
    db.propagate(&[b"TS.ADD", key.bytes, &Decimal::new(at_ms), value, b"ON_DUPLICATE", policy]);
}
