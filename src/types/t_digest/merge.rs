//! `TDIGEST.MERGE`.

use super::TDigest;
use super::access::{self, WRONG_KEYWORD, error};
use crate::commands::prelude::*;
use crate::types::common::{after_token, event, has_token, wrong_arity};
use crate::types::sketch::*;

const MERGED: Event = event("tdigest.merge");

/// About what sorting and folding takes for one centroid.
const STEPS_PER_CENTROID: usize = 32;

/// The result is a new digest, so the destination loses its deadline.
pub fn merge(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, allowance) = (args.key()?, Allowance::of(ctx));
    let has_destination = exists::<TDigest>(ctx, key)?;
    let count = match next_int(&mut args).ok_or_else(|| error("error parsing numkeys"))? {
        ..=0 => return Err(error("numkeys needs to be a positive integer")),
        count => count as usize,
    };
    let sources = args.split_off(count).ok_or_else(|| wrong_arity(ctx.request))?;
    let compression = match after_token(args, "COMPRESSION") {
        Some(rest) if rest.is_empty() => return Err(wrong_arity(ctx.request)),
        rest => rest.map(access::compression).transpose()?,
    };
    let overrides = has_token(args, "OVERRIDE");
    if !args.is_empty() && compression.is_none() && !overrides {
        return Err(WRONG_KEYWORD);
    }

    let kept = (has_destination && !overrides).then_some(key);
    let inputs = kept.into_iter().chain(sources.keys());
    let (mut compressions, mut centroids) = (Vec::new(), 0);
    for input in inputs.clone() {
        let digest = access::read(ctx.db, input)?;
        compressions.push(digest.compression);
        centroids += digest.all.len();
    }
    let inherited = if kept.is_some() { compressions.first() } else { compressions.iter().max() };
    let mut sum = (compression.or(inherited.copied()))
        .and_then(|compression| access::reserve(compression, &allowance))
        .ok_or_else(|| error("allocation of destination digest failed"))?;
    // The sum is folded once for each input.
    let longest = centroids.min(sum.capacity());
    allowance.check_work(centroids + compressions.len() * longest, STEPS_PER_CENTROID)?;
    for input in inputs {
        sum.absorb(access::folded(ctx.db, input)?)?;
    }
    ctx.db.store(key, TDigest::from(sum), MERGED);
    ctx.ok()
}
