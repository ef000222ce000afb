//! Adding, removing and looking up single members.

use fastrand::Rng;
use smallvec::SmallVec;

use crate::base::number::parse_f64;
use crate::collections::End;
use crate::commands::members::{self, Members};
use crate::commands::prelude::*;
use crate::value::{Scored, SortedSet, SortedSetLimits};

pub fn commands() -> Vec<Command> {
    let key = |flags| KeySpec::at(1, flags);
    vec![
        Command::new("zadd", -4, |ctx, args| add(ctx, args, false))
            .flags(WRITE | DENY_OOM | FAST)
            .keys(key(RW | UPDATE))
            .member(3)
            .doc(
                "1.2.0",
                "key [NX | XX] [GT | LT] [CH] [INCR] <score:float member>...",
                "Adds members to a sorted set, or changes their scores.",
            ),
        Command::new("zincrby", 4, |ctx, args| add(ctx, args, true))
            .flags(WRITE | DENY_OOM | FAST)
            .keys(key(RW | ACCESS | UPDATE))
            .member(3)
            .doc("1.2.0", "key increment:int member", "Adds to a member's score."),
        Command::new("zrem", -3, zrem).flags(WRITE | FAST).keys(key(RW | DELETE)).member(2).doc(
            "1.2.0",
            "key member...",
            "Removes members from a sorted set.",
        ),
        Command::new("zcard", 2, zcard).flags(READONLY | FAST).keys(key(RO)).doc(
            "1.2.0",
            "key",
            "Counts the members of a sorted set.",
        ),
        Command::new("zscore", 3, zscore)
            .flags(READONLY | FAST)
            .keys(key(RO | ACCESS))
            .member(2)
            .doc("1.2.0", "key member", "Reads a member's score."),
        Command::new("zmscore", -3, zmscore)
            .flags(READONLY | FAST)
            .keys(key(RO | ACCESS))
            .member(2)
            .doc("6.2.0", "key member...", "Reads the scores of several members."),
        Command::new("zrank", -3, |ctx, args| rank(ctx, args, End::Front))
            .flags(READONLY | FAST)
            .keys(key(RO | ACCESS))
            .member(2)
            .doc("2.0.0", "key member [WITHSCORE]", "Counts the members before a member."),
        Command::new("zrevrank", -3, |ctx, args| rank(ctx, args, End::Back))
            .flags(READONLY | FAST)
            .keys(key(RO | ACCESS))
            .member(2)
            .doc("2.0.0", "key member [WITHSCORE]", "Counts the members after a member."),
        Command::new("zrandmember", -2, members::pick::<SortedSet>)
            .flags(READONLY)
            .keys(key(RO | ACCESS))
            .tips(NONDETERMINISTIC)
            .doc("6.2.0", "key [count:int [WITHSCORES]]", "Picks random members of a sorted set."),
        Command::new("zscan", -3, members::scan::<SortedSet>)
            .flags(READONLY)
            .keys(key(RO | ACCESS))
            .tips(NONDETERMINISTIC)
            .doc(
                "2.8.0",
                "key cursor:int [MATCH pattern] [COUNT count:int] [NOSCORES]",
                "Walks over a sorted set in steps.",
            ),
    ]
}

impl Members for SortedSet {
    type Value<'a> = f64;

    const WITH_VALUES: Option<&'static str> = Some("WITHSCORES");

    fn count(&self) -> usize {
        self.len()
    }

    fn members(&self) -> impl Iterator<Item = Scored<'_>> {
        self.iter()
    }

    fn random_member(&self, rng: &mut Rng) -> Option<Scored<'_>> {
        self.random(rng)
    }

    fn scan_members<'a>(&'a self, cursor: u64, count: usize, visit: impl FnMut(Scored<'a>)) -> u64 {
        self.scan(cursor, count, visit)
    }

    fn reply_with_value(reply: &mut Reply, score: f64) {
        reply.double(score);
    }
}

#[derive(Clone, Copy, Default)]
pub struct AddOptions {
    pub only_new: bool,
    pub only_existing: bool,
    pub only_greater: bool,
    pub only_less: bool,
    pub counts_updates: bool,
    pub increments: bool,
}

impl AddOptions {
    /// Reads up to the first score, and checks that pairs follow.
    #[inline]
    fn parse(args: &mut Args, increments: bool) -> Result<Self, Error> {
        let mut options = Self { increments, ..Self::default() };
        while args.get(0).is_some_and(|word| word.first().is_some_and(u8::is_ascii_alphabetic)) {
            match args.clone().keyword().as_deref() {
                Some(b"NX") => options.only_new = true,
                Some(b"XX") => options.only_existing = true,
                Some(b"GT") => options.only_greater = true,
                Some(b"LT") => options.only_less = true,
                Some(b"CH") => options.counts_updates = true,
                Some(b"INCR") => options.increments = true,
                _ => break,
            }
            *args = args.skip(1);
        }
        let Self { only_new, only_greater, only_less, .. } = options;
        if args.is_empty() || !args.len().is_multiple_of(2) {
            Err(errors::SYNTAX)
        } else if only_new && options.only_existing {
            Err(Error::new("ERR XX and NX options at the same time are not compatible"))
        } else if u8::from(only_new) + u8::from(only_greater) + u8::from(only_less) > 1 {
            Err(Error::new("ERR GT, LT, and/or NX options at the same time are not compatible"))
        } else if options.increments && args.len() > 2 {
            Err(Error::new("ERR INCR option supports a single increment-element pair"))
        } else {
            Ok(options)
        }
    }

    /// The score that a member is to have, which may be NaN; `None` if a condition is not met.
    #[inline]
    fn new_score(self, old: Option<f64>, given: f64) -> Option<f64> {
        let Some(old) = old else { return (!self.only_existing).then_some(given) };
        let new = if self.increments { old + given } else { given };
        let is_refused =
            self.only_new || self.only_greater && new <= old || self.only_less && new >= old;
        (!is_refused).then_some(new)
    }
}

/// `ZADD`, and `ZINCRBY` as `ZADD INCR`.
fn add(ctx: &mut Ctx, mut args: Args, increments: bool) -> CommandResult {
    let (key, options) = (args.key()?, AddOptions::parse(&mut args, increments)?);
    let mut scores = SmallVec::<[f64; 8]>::new();
    for (score, _) in args.pairs() {
        scores.push(parse_f64(score).ok_or(errors::NOT_A_FLOAT)?);
    }
    let members = args.iter().skip(1).step_by(2);
    add_scored(ctx, key, options, members.zip(scores.iter().copied()))
}

/// Carries out a `ZADD` or `GEOADD` whose arguments have been read.
#[inline]
pub fn add_scored<'a>(
    ctx: &mut Ctx,
    key: Key,
    options: AddOptions,
    members: impl ExactSizeIterator<Item = (&'a [u8], f64)>,
) -> CommandResult {
    let mut writer = ctx.db.write_or_create::<SortedSet>(key)?;
    let (set, limits) = (&mut *writer, SortedSetLimits::of(&ctx.node.config));
    set.prepare(members.len(), limits);
    let (mut added, mut updated, mut last_score) = (0, 0, None);
    for (member, given) in members {
        set.upsert(member, limits, |old| {
            last_score = options.new_score(old, given);
            let new = last_score.filter(|&new| !new.is_nan() && Some(new) != old)?;
            *if old.is_none() { &mut added } else { &mut updated } += 1;
            Some(new)
        });
    }
    writer.changed(
        added + updated,
        Event::sorted_set(if options.increments { "zincr" } else { "zadd" }),
    );
    match last_score {
        _ if !options.increments => {
            ctx.reply.int(added + if options.counts_updates { updated } else { 0 })
        }
        Some(score) if score.is_nan() => {
            return Err(Error::new("ERR resulting score is not a number (NaN)"));
        }
        score => reply_with_score(ctx.reply, score),
    }
    Ok(Done)
}

fn reply_with_score(reply: &mut Reply, score: Option<f64>) {
    match score {
        Some(score) => reply.double(score),
        None => reply.null(),
    }
}

fn zrem(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let mut removed = 0;
    if let Some(mut set) = ctx.db.write::<SortedSet>(args.key()?)? {
        removed = args.iter().filter(|member| set.remove(member)).count();
        set.changed(removed, Event::sorted_set("zrem"));
    }
    ctx.reply.int(removed);
    Ok(Done)
}

fn zcard(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.int(ctx.db.read(args.key()?)?.map_or(0, SortedSet::len));
    Ok(Done)
}

fn zscore(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let set = ctx.db.read::<SortedSet>(args.key()?)?;
    args.iter()
        .for_each(|member| reply_with_score(ctx.reply, set.and_then(|set| set.score(member))));
    Ok(Done)
}

fn zmscore(ctx: &mut Ctx, args: Args) -> CommandResult {
    ctx.reply.array(args.len() - 1);
    zscore(ctx, args)
}

fn rank(ctx: &mut Ctx, mut args: Args, from: End) -> CommandResult {
    if args.len() > 3 {
        return Err(errors::wrong_arity(if from == End::Front { "zrank" } else { "zrevrank" }));
    }
    let (key, member, with_score) = (args.key()?, args.bytes()?, args.take_token("WITHSCORE"));
    args.finish()?;
    let found = ctx.db.read::<SortedSet>(key)?.and_then(|set| {
        let (rank, score) = set.rank(member)?;
        Some((from.place(rank..rank + 1, 0..set.len()).start, score))
    });
    match found {
        None if with_score => ctx.reply.null_array(),
        None => ctx.reply.null(),
        Some((rank, score)) if with_score => {
            ctx.reply.array(2);
            ctx.reply.int(rank);
            ctx.reply.double(score);
        }
        Some((rank, _)) => ctx.reply.int(rank),
    }
    Ok(Done)
}
