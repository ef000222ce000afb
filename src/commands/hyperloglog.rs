//! Counting distinct elements in a few kilobytes.

use super::prelude::*;
use crate::keyspace::{KeyView, Keyspace, Ttl};
use crate::value::hyperloglog::{self, Corrupt, HyperLogLog, Observation, Run, Union};

const PFADD: Event = Event::string("pfadd");

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("pfadd", -2, pfadd)
            .flags(WRITE | DENY_OOM | FAST)
            .keys(KeySpec::at(1, RW | INSERT))
            .doc("2.8.9", "key [element...]", "Shows elements to a HyperLogLog."),
        Command::new("pfcount", -2, pfcount)
            .flags(READONLY | MAY_REPLICATE)
            .keys(KeySpec::at(1, RW | ACCESS).through(-1))
            .doc("2.8.9", "key...", "Estimates how many distinct elements HyperLogLogs have seen."),
        Command::new("pfmerge", -2, pfmerge)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, RW | ACCESS | INSERT))
            .keys(KeySpec::at(2, RO | ACCESS).through(-1))
            .doc(
                "2.8.9",
                "destkey:key [sourcekey:key...]",
                "Adds to a HyperLogLog all that others have seen.",
            ),
        Command::new("pfdebug", 3, pfdebug)
            .flags(WRITE | DENY_OOM | ADMIN | FROM_MASTER)
            .keys(KeySpec::at(2, RW | ACCESS))
            .doc("2.8.9", "subcommand key", "Shows or converts the encoding of a HyperLogLog."),
        Command::new("pfselftest", 1, pfselftest).flags(ADMIN).doc(
            "2.8.9",
            "",
            "Checks the HyperLogLog encodings on random data.",
        ),
    ]
}

impl From<Corrupt> for Error {
    fn from(_: Corrupt) -> Self {
        Self::new("INVALIDOBJ Corrupted HLL object detected")
    }
}

fn sketch_of(view: Option<KeyView<'_>>) -> Result<Option<HyperLogLog<&[u8]>>, Error> {
    const INVALID: Error = Error::new("WRONGTYPE Key is not a valid HyperLogLog string value.");
    view.map(|view| HyperLogLog::parse(view.string()?.as_bytes()).ok_or(INVALID)).transpose()
}

/// Changes a key that is known to hold a HyperLogLog, without changing its length.
fn edit_in_place(
    db: &mut Keyspace,
    key: Key,
    event: Option<Event>,
    edit: impl FnOnce(HyperLogLog<&mut [u8]>) -> bool,
) -> Result<bool, Error> {
    let mut has_changed = false;
    let len = db.peek(key).map_or(0, |view| view.outline().len);
    db.edit_string(key, Some(0..len), event, |bytes| {
        has_changed = HyperLogLog::parse(bytes).is_some_and(edit);
        has_changed
    })?;
    Ok(has_changed)
}

fn pfadd(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, observations) = (args.key()?, args.iter().map(Observation::of));
    let old = sketch_of(ctx.db.find(key))?;
    if old.is_some_and(|old| old.is_dense()) {
        ctx.reply.flag(edit_in_place(ctx.db, key, Some(PFADD), |mut sketch| {
            observations.filter(|&seen| sketch.add_to_dense(seen)).count() > 0
        })?);
        return Ok(Done);
    }
    let mut has_changed = old.is_none();
    let mut sketch = old.map(|old| old.to_owned()).unwrap_or_default();
    for seen in observations {
        has_changed |= sketch.add(seen, ctx.node.config.hll_sparse_max_bytes)?;
    }
    if has_changed {
        sketch.mark_stale();
        ctx.db.set_built_string(key, sketch.into_bytes(), Ttl::Keep, PFADD);
    }
    ctx.reply.flag(has_changed);
    Ok(Done)
}

fn union_of(db: &mut Keyspace, keys: Args) -> Result<Union, Error> {
    let mut union = Union::default();
    for key in keys.keys() {
        if let Some(sketch) = sketch_of(db.lookup(key))? {
            union.include(&sketch)?;
        }
    }
    Ok(union)
}

fn pfcount(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let count = match args.len() {
        1 => count_and_cache(ctx.db, args.key()?)?,
        _ => union_of(ctx.db, args)?.count(),
    };
    ctx.reply.int(count);
    Ok(Done)
}

fn count_and_cache(db: &mut Keyspace, key: Key) -> Result<u64, Error> {
    let Some(sketch) = sketch_of(db.lookup(key))? else { return Ok(0) };
    if let Some(count) = sketch.cached_count() {
        return Ok(count);
    }
    let count = sketch.count()?;
    edit_in_place(db, key, None, |mut sketch| {
        sketch.cache_count(count);
        true
    })?;
    Ok(count)
}

fn pfmerge(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (union, key) = (union_of(ctx.db, args)?, args.key()?);
    let mut sketch = sketch_of(ctx.db.peek(key))?.map(|old| old.to_owned()).unwrap_or_default();
    sketch.absorb(union, ctx.node.config.hll_sparse_max_bytes)?;
    ctx.db.set_built_string(key, sketch.into_bytes(), Ttl::Keep, PFADD);
    ctx.ok()
}

fn pfdebug(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (subcommand, key) = (args.keyword().ok_or(errors::SYNTAX)?, args.key()?);
    let sketch = sketch_of(ctx.db.find(key))?;
    let mut sketch = sketch.ok_or(Error::new("ERR The specified key does not exist"))?.to_owned();
    let was_dense = sketch.is_dense();
    match &*subcommand {
        b"ENCODING" => ctx.reply.status(if was_dense { "dense" } else { "sparse" }),
        b"DECODE" => {
            let runs = sketch.runs().ok_or(Error::new("ERR HLL encoding is not sparse"))?;
            ctx.reply.bulk(runs.map(describe).collect::<Vec<_>>().join(" "));
        }
        b"TODENSE" => {
            sketch.make_dense()?;
            ctx.reply.flag(!was_dense);
        }
        b"GETREG" => {
            let mut union = Union::default();
            sketch.make_dense().and_then(|()| union.include(&sketch))?;
            ctx.reply.array(union.ranks().len());
            union.ranks().iter().for_each(|&rank| ctx.reply.int(rank));
        }
        _ => return Err(errors::about("ERR Unknown PFDEBUG subcommand '", subcommand.word, "'")),
    }
    if sketch.is_dense() != was_dense {
        ctx.db.set_built_string(key, sketch.into_bytes(), Ttl::Keep, None);
    }
    Ok(Done)
}

fn describe(run: Run) -> String {
    match run {
        Run { rank: 0, len, size_bytes: 1 } => format!("z:{len}"),
        Run { rank: 0, len, .. } => format!("Z:{len}"),
        Run { rank, len, .. } => format!("v:{rank},{len}"),
    }
}

fn pfselftest(ctx: &mut Ctx, _: Args) -> CommandResult {
    hyperloglog::self_test(&mut ctx.db.rng, ctx.node.config.hll_sparse_max_bytes)
        .map_err(|failure| format!("TESTFAILED {failure}"))?;
    ctx.ok()
}
