//! The compaction rules between keys. A rule holds while its source names its destination and that names the source.
//! One that does not is hidden, and is dropped by the next write that meets it.

use super::access::{self, NO_SERIES, peek};
use super::{options, range, refusal};
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::types::common::{after_token, event, wrong_arity};
use crate::types::time_series::rule::{Rule, Update};
use crate::types::time_series::sample::{Buckets, Sample};
use crate::types::time_series::series::{Series, Updates};
use crate::value::registered::Linked;

pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler| {
        Command::new(name, arity, handler).keys(KeySpec::at(1, RO)).keys(KeySpec::at(2, RW))
    };
    vec![
        row("ts.createrule", -5, create).flags(WRITE | FAST).doc(
            "1.0.0",
            "source:key destination:key AGGREGATION aggregator duration:int [alignment:int]",
            "Has one time series keep an aggregate of each bucket of another.",
        ),
        row("ts.deleterule", 3, delete).flags(WRITE | FAST).doc(
            "1.0.0",
            "source:key destination:key",
            "Deletes a compaction rule, and keeps both series.",
        ),
    ]
}

fn create(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (source, destination) = (args.key()?, args.key()?);
    let rest = after_token(args, "AGGREGATION").filter(|_| (3..=4).contains(&args.len()));
    let (aggregators, duration_ms) =
        range::parse_aggregators(rest.ok_or_else(|| wrong_arity(ctx.request))?)?;
    let alignment_ms = args.get(3).map_or(Some(0), options::parse_non_negative);
    let alignment_ms = alignment_ms.ok_or(refusal!("Couldn't parse alignTimestamp"))?;
    let [aggregator] = aggregators[..] else {
        return Err(refusal!("CREATERULE requires exactly one aggregation type"));
    };
    if source == destination {
        return Err(refusal!("the source key and destination key should be different"));
    }
    let (db, series) = open_for_rules(ctx, source)?;
    if source_of(db, series).is_some() {
        return Err(refusal!("the source key already has a source rule"));
    }
    let (db, series) = open_for_rules(ctx, destination)?;
    if live(db, series).next().is_some() {
        return Err(refusal!("the destination key already has a dst rule"));
    }
    if source_of(db, series).is_some() {
        return Err(refusal!("the destination key already has a src rule"));
    }
    let rule =
        Rule::new(destination.bytes.into(), aggregator, Buckets { duration_ms, alignment_ms });
    link(ctx.db, source, rule)?;
    ctx.db.notify(source, event("ts.createrule:src"));
    ctx.db.notify(destination, event("ts.createrule:dest"));
    ctx.ok()
}

fn delete(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (source, destination) = (args.key()?, args.key()?);
    let (db, series) = open_for_rules(ctx, source)?;
    if live(db, series).all(|rule| *rule.destination != *destination.bytes) {
        return Err(refusal!("compaction rule does not exist"));
    }
    access::check_writing(ctx, destination.bytes)?;
    for (own, other, name) in
        [(source, destination, "ts.deleterule:src"), (destination, source, "ts.deleterule:dest")]
    {
        let mut series = access::open(ctx.db, own)?;
        series.retain_peers(&|peer| peer != other.bytes);
        series.changed(1, event(name));
    }
    ctx.ok()
}

/// A series whose rules are to change. Its peers that have expired are deleted first, so that a replica agrees about them.
fn open_for_rules<'a>(ctx: &'a mut Ctx, key: Key) -> Result<(&'a Keyspace, &'a Series), Error> {
    access::check_reading(ctx, key.bytes)?;
    access::check_writing(ctx, key.bytes)?;
    expire_peers(ctx.db, key)?;
    Ok((ctx.db, peek(ctx.db, key.bytes).ok_or(NO_SERIES)?))
}

/// Fails unless the key holds a series.
pub fn expire_peers(db: &mut Keyspace, key: Key) -> Result<(), Error> {
    let peers = access::open(db, key)?.peers();
    peers.iter().for_each(|peer| _ = db.find(Key::new(peer)));
    Ok(())
}

/// Adds a rule. The caller has checked that the source is no destination itself, and that the destination is part of no
/// rule.
pub fn link(db: &mut Keyspace, source: Key, rule: Rule) -> Result<(), Error> {
    let name = rule.destination.clone();
    let mut destination = access::open(db, Key::new(&name))?;
    (destination.source, destination.rules) = (None, Vec::new());
    drop(destination);
    let kept = peek(db, source.bytes).into_iter().flat_map(|series| live(db, series));
    let rules = kept.cloned().chain([rule]).collect();
    let mut series = access::open(db, source)?;
    (series.source, series.rules) = (None, rules);
    series.changed_quietly();
    let source = series.key.clone();
    drop(series);
    let mut destination = access::open(db, Key::new(&name))?;
    destination.source = Some(source);
    destination.changed_quietly();
    Ok(())
}

/// The rules of a series that hold.
pub fn live<'a>(db: &'a Keyspace, series: &'a Series) -> impl Iterator<Item = &'a Rule> {
    let source = |rule: &Rule| peek(db, &rule.destination)?.source.as_ref();
    series.rules.iter().filter(move |rule| source(rule) == Some(&series.key))
}

/// The series that feeds this one, and its rule.
pub fn source_of<'a>(db: &'a Keyspace, series: &Series) -> Option<(&'a Series, &'a Rule)> {
    let source = peek(db, series.source.as_ref()?)?;
    Some((source, source.rule_for(&series.key)?))
}

/// What `LATEST` adds to a destination, if it is asked for.
pub fn latest(db: &Keyspace, series: &Series, is_wanted: bool) -> Option<Sample> {
    let (_, rule) = source_of(db, is_wanted.then_some(series)?)?;
    rule.latest().filter(|open| series.samples.last().is_none_or(|last| last.at_ms < open.at_ms))
}

/// A user who writes to a series writes to its destinations too.
#[inline]
pub fn check_destinations(ctx: &Ctx, key: Key) -> Result<(), Error> {
    if ctx.session.account.is_unrestricted() {
        return Ok(());
    }
    let mut rules = peek(ctx.db, key.bytes).into_iter().flat_map(|series| live(ctx.db, series));
    rules.try_for_each(|rule| access::check_writing(ctx, &rule.destination))
}

#[inline]
pub fn update_destinations(db: &mut Keyspace, source: Key, updates: Updates) {
    let mut broken = Vec::new();
    for (destination, update) in updates {
        if !apply(db, source, Key::new(&destination), update) {
            broken.push(destination);
        }
    }
    if !broken.is_empty()
        && let Ok(mut series) = access::open(db, source)
    {
        broken.sort();
        series.rules.retain(|rule| broken.binary_search(&rule.destination).is_err());
    }
}

/// Returns whether the rule holds.
fn apply(db: &mut Keyspace, source: Key, destination: Key, update: Update) -> bool {
    let Ok(mut series) = access::open(db, destination) else { return false };
    let holds = series.source.as_deref() == Some(source.bytes);
    if holds {
        series.apply(update);
        match update {
            Update::Close(_) => series.changed(1, event("ts.add:dest")),
            Update::Correct(_) | Update::Remove(_) => series.changed_quietly(),
        }
    }
    holds
}
