//! The commands that ask a t-digest about its observations.

use super::access::{self, error};
use super::centroids::Centroids;
use crate::base::number::{parse_f64, parse_i64};
use crate::commands::prelude::*;
use crate::types::common::reply_with_double;
use crate::types::sketch::Allowance;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Ascending,
    Descending,
}

impl Order {
    /// The observation that has rank 0.
    fn first(self, digest: &Centroids) -> f64 {
        match self {
            _ if digest.weight == 0 => f64::NAN,
            Self::Ascending => digest.min,
            Self::Descending => digest.max,
        }
    }
}

pub fn extreme(ctx: &mut Ctx, mut args: Args, order: Order) -> CommandResult {
    reply_with_double(ctx.reply, order.first(access::read(ctx.db, args.key()?)?));
    Ok(Done)
}

pub fn quantile(ctx: &mut Ctx, args: Args) -> CommandResult {
    let parse = |word: &[u8]| match number(word, "quantile")? {
        share @ 0.0..=1.0 => Ok(share),
        _ => Err(error("quantile should be in [0,1]")),
    };
    answer_each(
        ctx,
        args,
        parse,
        |_, _| true,
        |it, share, reply| reply_with_double(reply, it.quantile(share)),
    )
}

pub fn cdf(ctx: &mut Ctx, args: Args) -> CommandResult {
    let answer =
        |it: &Centroids, value, reply: &mut Reply| reply_with_double(reply, it.share_below(value));
    answer_each(ctx, args, |word| number(word, "cdf"), |_, _| true, answer)
}

/// A value before the first observation has rank -1, and any value in an empty digest -2.
pub fn rank(ctx: &mut Ctx, args: Args, order: Order) -> CommandResult {
    let is_inside = |digest: &Centroids, value| (digest.min..=digest.max).contains(&value);
    answer_each(
        ctx,
        args,
        |word| number(word, "value"),
        is_inside,
        |digest, value, reply| {
            let total = digest.weight as f64;
            let below = || digest.share_below(value) * total;
            let rank = match order {
                _ if digest.weight == 0 => -2.0,
                Order::Ascending if value < digest.min => -1.0,
                Order::Descending if value > digest.max => -1.0,
                _ if !is_inside(digest, value) => total,
                // Halves are rounded down.
                Order::Ascending => (below() - 0.5).ceil(),
                Order::Descending => total - below().round(),
            };
            reply.int(rank as i64);
        },
    )
}

pub fn by_rank(ctx: &mut Ctx, args: Args, order: Order) -> CommandResult {
    let parse = |word: &[u8]| {
        let rank = parse_i64(word).ok_or_else(|| error("error parsing rank"))?;
        u64::try_from(rank).map_err(|_| error("rank needs to be non negative"))
    };
    let is_inside = |digest: &Centroids, rank| (1..digest.weight).contains(&rank);
    answer_each(ctx, args, parse, is_inside, |digest, rank, reply| {
        let total = digest.weight as f64;
        reply_with_double(
            reply,
            match order {
                _ if rank == 0 || digest.weight == 0 => order.first(digest),
                Order::Ascending if rank >= digest.weight => f64::INFINITY,
                Order::Descending if rank >= digest.weight => f64::NEG_INFINITY,
                Order::Ascending => digest.quantile(rank as f64 / total),
                Order::Descending => digest.quantile((total - rank as f64 - 1.0) / total),
            },
        );
    })
}

pub fn trimmed_mean(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    access::read(ctx.db, key)?;
    let low = number(args.bytes()?, "low_cut_percentile")?;
    let high = number(args.bytes()?, "high_cut_percentile")?;
    if ![low, high].iter().all(|share| (0.0..=1.0).contains(share)) {
        return Err(error("low_cut_percentile and high_cut_percentile should be in [0,1]"));
    }
    if low >= high {
        return Err(error("low_cut_percentile should be lower than high_cut_percentile"));
    }
    reply_with_double(ctx.reply, access::folded(ctx.db, key)?.trimmed_mean(low, high));
    Ok(Done)
}

fn number(word: &[u8], name: &str) -> Result<f64, Error> {
    parse_f64(word).ok_or_else(|| error(&format!("error parsing {name}")))
}

/// Answers each word after the key. The digest is folded first, if any of them `needs_centroids`.
fn answer_each<Question: Copy>(
    ctx: &mut Ctx,
    mut args: Args,
    parse: impl Fn(&[u8]) -> Result<Question, Error>,
    needs_centroids: impl Fn(&Centroids, Question) -> bool,
    answer: impl Fn(&Centroids, Question, &mut Reply),
) -> CommandResult {
    let (key, allowance) = (args.key()?, Allowance::of(ctx));
    let mut digest = access::read(ctx.db, key)?;
    let questions: Vec<_> = args.iter().map(parse).collect::<Result<_, _>>()?;
    if questions.iter().any(|&question| needs_centroids(digest, question)) {
        digest = access::folded(ctx.db, key)?;
        allowance.check_work(questions.len(), digest.all.len())?;
    }
    ctx.reply.array(questions.len());
    questions.into_iter().for_each(|question| answer(digest, question, ctx.reply));
    Ok(Done)
}
