//! Creates and alters series. A creation is logged with every setting, since a replay may have other directives.

use super::options::GivenSettings;
use super::{access, refusal, rules, with_settings};
use crate::base::number::FloatText;
use crate::commands::prelude::*;
use crate::config::Keyword;
use crate::config::time_series::DefaultRule;
use crate::keyspace::Keyspace;
use crate::types::common::event;
use crate::types::time_series::labels::Label;
use crate::types::time_series::rule::Rule;
use crate::types::time_series::sample::Buckets;
use crate::types::time_series::save;
use crate::types::time_series::series::{Series, Settings, Tolerance};

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("ts.create", -2, create)
            .flags(WRITE | DENY_OOM | FAST)
            .keys(KeySpec::at(1, RW | INSERT))
            .doc("1.0.0", with_settings!("key", ""), "Creates a time series."),
        Command::new("ts.alter", -2, alter).flags(WRITE | DENY_OOM).keys(KeySpec::at(1, RW)).doc(
            "1.0.0",
            "key [RETENTION retention:int] [CHUNK_SIZE size:int] [DUPLICATE_POLICY policy] \
             [IGNORE max-time-diff:int max-value-diff:float] [LABELS [label value]...]",
            "Changes the settings or the labels of a time series.",
        ),
    ]
}

fn create(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    let series = new_series(ctx, key, args)?;
    if ctx.db.find(key).is_some() {
        return Err(refusal!("key already exists"));
    }
    log_creation(ctx.db, &series);
    insert(ctx.db, key, series)?;
    ctx.db.notify(key, event("ts.create"));
    ctx.ok()
}

fn alter(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, given) = (args.key()?, GivenSettings::parse(ctx, args)?);
    access::check_writing(ctx, key.bytes)?;
    let mut series = access::open(ctx.db, key)?;
    series.settings = given.applied_to(series.settings);
    if let Some(labels) = given.labels {
        series.set_labels(labels);
        series.reindex();
    }
    series.changed(1, event("ts.alter"));
    drop(series);
    ctx.ok()
}

/// Creates the series for a sample whose key is missing, with the rules of `ts-compaction-policy`. The caller must
/// log the sample.
#[cold]
pub fn create_for_sample(ctx: &mut Ctx, key: Key, options: Args) -> Result<(), Error> {
    let series = new_series(ctx, key, options)?;
    let rules = ctx.node.config.ts_default_rules.iter();
    let destinations: Vec<_> = rules.map(|&rule| (rule, destination(ctx, &series, rule))).collect();
    for (_, destination) in &destinations {
        access::check_writing(ctx, &destination.key)?;
        if ctx.db.is_clustered()
            && Key::new(&destination.key).slot() != key.slot()
            && !ctx.has_run_before()
        {
            return Err(refusal!("with ts-compaction-policy in a cluster, a key needs a hash tag"));
        }
    }
    log_creation(ctx.db, &series);
    insert(ctx.db, key, series)?;
    for (DefaultRule { aggregator, bucket_ms, alignment_ms, .. }, destination) in destinations {
        let name = destination.key.clone();
        if ctx.db.find(Key::new(&name)).is_some() {
            continue;
        }
        // No command creates a series without a duplicate policy.
        save::rewrite(&destination, &mut |words| ctx.db.propagate(words));
        insert(ctx.db, Key::new(&name), destination)?;
        let [duration, alignment] = [bucket_ms, alignment_ms].map(Decimal::new);
        let kind = aggregator.keyword().as_bytes();
        ctx.db.propagate(&[
            b"TS.CREATERULE",
            key.bytes,
            &name,
            b"AGGREGATION",
            kind,
            &duration,
            &alignment,
        ]);
        let buckets = Buckets { duration_ms: bucket_ms, alignment_ms };
        rules::link(ctx.db, key, Rule::new(name, aggregator, buckets))?;
    }
    Ok(())
}

fn new_series(ctx: &Ctx, key: Key, options: Args) -> Result<Series, Error> {
    let given = GivenSettings::parse(ctx, options)?;
    let settings = given.for_new_series(&ctx.node.config);
    Ok(Series::new(key.bytes, settings, given.labels.unwrap_or_default()))
}

fn destination(ctx: &Ctx, source: &Series, rule: DefaultRule) -> Series {
    let (kind, duration) = (rule.aggregator.keyword().to_uppercase(), rule.bucket_ms.to_string());
    let suffix = match rule.alignment_ms {
        0 => format!("_{kind}_{duration}"),
        alignment_ms => format!("_{kind}_{duration}_{alignment_ms}"),
    };
    let settings = Settings {
        retention_ms: rule.retention_ms,
        chunk_bytes: ctx.node.config.ts_chunk_bytes,
        encoding: ctx.node.config.ts_encoding,
        duplicates: None,
        ignored: Tolerance::default(),
    };
    let own = [Label::new("aggregation", kind), Label::new("time_bucket", duration)];
    let labels = source.labels().iter().cloned().chain(own).collect();
    Series::new(&[&source.key, suffix.as_bytes()].concat(), settings, labels)
}

fn insert(db: &mut Keyspace, key: Key, series: Series) -> Result<(), Error> {
    let mut place = db.write_or_create::<Series>(key)?;
    *place = series;
    place.reindex();
    place.changed_quietly();
    Ok(())
}

fn log_creation(db: &mut Keyspace, series: &Series) {
    let Settings { retention_ms, chunk_bytes, encoding, duplicates, ignored } = series.settings;
    let [retention, size, time] =
        [retention_ms, chunk_bytes as u64, ignored.time_ms].map(Decimal::new);
    let value = FloatText::new(ignored.value);
    #[rustfmt::skip]
    let head: [&[u8]; _] = [
        b"TS.CREATE", &series.key,
        b"RETENTION", &retention,
        b"ENCODING", encoding.keyword().as_bytes(),
        b"CHUNK_SIZE", &size,
        b"DUPLICATE_POLICY", duplicates.unwrap_or_default().keyword().as_bytes(),
        b"IGNORE", &time, value.as_bytes(),
        b"LABELS",
    ];
    let labels = series.labels().iter().flat_map(|label| [&*label.name, &*label.value]);
    db.propagate_all(head.into_iter().chain(labels));
}
