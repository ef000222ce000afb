//! The commands of a t-digest.

use smallvec::SmallVec;

use super::TDigest;
use super::access::{self, NO_SUCH_KEY, WRONG_KEYWORD, error};
use super::centroid::Centroid;
use super::centroids::Centroids;
use super::merge::merge;
use super::queries::{Order, by_rank, cdf, extreme, quantile, rank, trimmed_mean};
use crate::base::number::parse_f64;
use crate::commands::Family;
use crate::commands::prelude::*;
use crate::types::common::{after_token, event, reader, wrong_arity};
use crate::types::sketch::*;

const CREATED: Event = event("tdigest.create");
const RESET: Event = event("tdigest.reset");
const ADDED: Event = event("tdigest.add");

const DEFAULT_COMPRESSION: u64 = 100;

pub fn commands() -> Family {
    const SINCE: &str = "2.4.0";
    let query = |name, arity, handler| reader(name, arity, handler).flags(FAST);
    let commands = vec![
        writer("tdigest.create", -2, create).flags(FAST).doc(SINCE, "key [COMPRESSION compression:int]", "Creates an empty t-digest."),
        writer("tdigest.reset", 2, reset).flags(FAST).doc(SINCE, "key", "Empties a t-digest."),
        writer("tdigest.add", -3, add).doc(SINCE, "key value:float...", "Adds observations to a t-digest."),
        writer("tdigest.merge", -4, merge).keys(KeySpec::at(2, RO | ACCESS).counted()).doc(
            SINCE,
            "destination-key:key numkeys:int source-key:key... [COMPRESSION compression:int] [OVERRIDE]",
            "Adds the observations of other t-digests to one.",
        ),
        query("tdigest.min", 2, |ctx, args| extreme(ctx, args, Order::Ascending)).doc(SINCE, "key", "Gives the lowest observation."),
        query("tdigest.max", 2, |ctx, args| extreme(ctx, args, Order::Descending)).doc(SINCE, "key", "Gives the highest observation."),
        query("tdigest.quantile", -3, quantile).doc(SINCE, "key quantile:float...", "Estimates the values that given shares of the observations are below."),
        query("tdigest.cdf", -3, cdf).doc(SINCE, "key value:float...", "Estimates the shares of the observations that are below given values."),
        query("tdigest.rank", -3, |ctx, args| rank(ctx, args, Order::Ascending)).doc(SINCE, "key value:float...", "Estimates how many observations are below given values."),
        query("tdigest.revrank", -3, |ctx, args| rank(ctx, args, Order::Descending)).doc(SINCE, "key value:float...", "Estimates how many observations are above given values."),
        query("tdigest.byrank", -3, |ctx, args| by_rank(ctx, args, Order::Ascending)).doc(SINCE, "key rank:int...", "Estimates the observations at given ranks, from the lowest."),
        query("tdigest.byrevrank", -3, |ctx, args| by_rank(ctx, args, Order::Descending)).doc(SINCE, "key reverse_rank:int...", "Estimates the observations at given ranks, from the highest."),
        reader("tdigest.trimmed_mean", 4, trimmed_mean).doc(SINCE, "key low_cut_quantile:float high_cut_quantile:float", "Estimates the mean of the observations between two quantiles."),
        query("tdigest.info", 2, info).doc(SINCE, "key", "Describes a t-digest."),
    ];
    Family::new("tdigest", Some("tdigest"), commands)
}

fn create(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    if ![0, 2].contains(&args.len()) {
        return Err(wrong_arity(ctx.request));
    }
    if exists::<TDigest>(ctx, key)? {
        return Err(error("key already exists"));
    }
    let compression = match args.is_empty() {
        true => DEFAULT_COMPRESSION,
        false => access::compression(after_token(args, "COMPRESSION").ok_or(WRONG_KEYWORD)?)?,
    };
    let digest = access::reserve(compression, &Allowance::of(ctx));
    ctx.db.store(key, TDigest::from(digest.ok_or_else(|| error("allocation failed"))?), CREATED);
    ctx.ok()
}

fn reset(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let mut digest = ctx.db.write::<TDigest>(args.key()?)?.ok_or(NO_SUCH_KEY)?;
    *digest = Centroids::new(digest.0.compression).into();
    digest.changed(1, RESET);
    ctx.reply.ok();
    Ok(Done)
}

fn add(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let mut digest = ctx.db.write::<TDigest>(args.key()?)?.ok_or(NO_SUCH_KEY)?;
    let values = args.iter().map(|word| match parse_f64(word) {
        Some(value) if value.is_finite() => Ok(value),
        Some(_) => Err(error("val parameter needs to be a finite number")),
        None => Err(error("error parsing val parameter")),
    });
    let values: SmallVec<[f64; 8]> = values.collect::<Result<_, _>>()?;
    digest.0.check_room(values.len() as u64)?;
    let centroids = digest.0.make_mut();
    values.into_iter().for_each(|mean| centroids.add(Centroid { mean, weight: 1 }));
    digest.changed(args.len(), ADDED);
    ctx.reply.ok();
    Ok(Done)
}

fn info(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let digest = access::read(ctx.db, args.key()?)?;
    let facts = [
        ("Compression", digest.compression),
        ("Capacity", digest.capacity() as u64),
        ("Merged nodes", digest.folded_len as u64),
        ("Unmerged nodes", (digest.all.len() - digest.folded_len) as u64),
        ("Merged weight", digest.folded_weight),
        ("Unmerged weight", digest.weight - digest.folded_weight),
        ("Observations", digest.weight),
        ("Total compressions", digest.folds),
        // What it takes in Redis, whose header is of this size.
        ("Memory usage", 80 + digest.full_bytes() as u64),
    ];
    reply_with_numbers(ctx.reply, &facts);
    Ok(Done)
}
