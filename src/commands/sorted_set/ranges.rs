//! Reading, storing, counting and removing ranges of a sorted set.

use std::ops::Range;

use super::bounds::{Bounds, By};
use super::reply_with_members;
use crate::collections::End::{self, Back, Front};
use crate::commands::command::Handler;
use crate::commands::indices::Limit;
use crate::commands::prelude::*;
use crate::value::{SortedSet, SortedSetLimits};

pub fn commands() -> Vec<Command> {
    let source = |index| KeySpec::at(index, RO | ACCESS);
    let reader =
        |name, handler: Handler| Command::new(name, -4, handler).flags(READONLY).keys(source(1));
    let counter = |name, handler: Handler| {
        Command::new(name, 4, handler).flags(READONLY | FAST).keys(source(1))
    };
    let remover = |name, handler: Handler| {
        Command::new(name, 4, handler).flags(WRITE).keys(KeySpec::at(1, RW | DELETE))
    };
    vec![
        reader("zrange", |ctx, args| read(ctx, args, None)).doc(
            "1.2.0",
            "key start stop [BYSCORE | BYLEX] [REV] [LIMIT offset:int count:int] [WITHSCORES]",
            "Reads a range of ranks, scores or names.",
        ),
        reader("zrevrange", |ctx, args| read(ctx, args, Some((By::Rank, Back))))
            .deprecated("6.2.0", "`ZRANGE` with `REV`")
            .doc(
                "1.2.0",
                "key start:int stop:int [WITHSCORES]",
                "Reads a range of ranks, counted from the top.",
            ),
        reader("zrangebyscore", |ctx, args| read(ctx, args, Some((By::Score, Front))))
            .deprecated("6.2.0", "`ZRANGE` with `BYSCORE`")
            .doc(
                "1.0.5",
                "key min:float max:float [WITHSCORES] [LIMIT offset:int count:int]",
                "Reads a range of scores.",
            ),
        reader("zrevrangebyscore", |ctx, args| read(ctx, args, Some((By::Score, Back))))
            .deprecated("6.2.0", "`ZRANGE` with `BYSCORE REV`")
            .doc(
                "2.2.0",
                "key max:float min:float [WITHSCORES] [LIMIT offset:int count:int]",
                "Reads a range of scores, the highest first.",
            ),
        reader("zrangebylex", |ctx, args| read(ctx, args, Some((By::Name, Front))))
            .deprecated("6.2.0", "`ZRANGE` with `BYLEX`")
            .doc("2.8.9", "key min max [LIMIT offset:int count:int]", "Reads a range of names."),
        reader("zrevrangebylex", |ctx, args| read(ctx, args, Some((By::Name, Back))))
            .deprecated("6.2.0", "`ZRANGE` with `BYLEX REV`")
            .doc(
                "2.8.9",
                "key max min [LIMIT offset:int count:int]",
                "Reads a range of names, the last first.",
            ),
        Command::new("zrangestore", -5, zrangestore)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, OW | UPDATE))
            .keys(source(2))
            .doc(
                "6.2.0",
                "dst:key src:key min max [BYSCORE | BYLEX] [REV] [LIMIT offset:int count:int]",
                "Copies a range to another key.",
            ),
        counter("zcount", |ctx, args| count(ctx, args, By::Score)).doc(
            "2.0.0",
            "key min:float max:float",
            "Counts the members in a range of scores.",
        ),
        counter("zlexcount", |ctx, args| count(ctx, args, By::Name)).doc(
            "2.8.9",
            "key min max",
            "Counts the members in a range of names.",
        ),
        remover("zremrangebyrank", |ctx, args| remove(ctx, args, By::Rank)).doc(
            "2.0.0",
            "key start:int stop:int",
            "Removes a range of ranks.",
        ),
        remover("zremrangebyscore", |ctx, args| remove(ctx, args, By::Score)).doc(
            "1.2.0",
            "key min:float max:float",
            "Removes a range of scores.",
        ),
        remover("zremrangebylex", |ctx, args| remove(ctx, args, By::Name)).doc(
            "2.8.9",
            "key min max",
            "Removes a range of names.",
        ),
    ]
}

/// What `ZRANGE` and its kin ask for.
struct Query<'a> {
    key: Key<'a>,
    bounds: Bounds<'a>,
    from: End,
    limit: Limit,
    with_scores: bool,
}

impl<'a> Query<'a> {
    /// `fixed` is what the name of an older command says, in place of options.
    fn parse(
        mut args: Args<'a>,
        fixed: Option<(By, End)>,
        may_show_scores: bool,
    ) -> Result<Self, Error> {
        let (key, words) = (args.key()?, args.split_off(2).ok_or(errors::SYNTAX)?);
        let ((mut by, mut from), mut limit, mut with_scores) = (fixed.unzip(), Limit::NONE, false);
        while let Some(option) = args.keyword() {
            match &*option {
                b"WITHSCORES" if may_show_scores => with_scores = true,
                b"LIMIT" => limit = Limit::parse(&mut args)?,
                b"REV" if from.is_none() => from = Some(Back),
                b"BYSCORE" if by.is_none() => by = Some(By::Score),
                b"BYLEX" if by.is_none() => by = Some(By::Name),
                _ => return Err(errors::SYNTAX),
            }
        }
        let (by, from) = (by.unwrap_or(By::Rank), from.unwrap_or(Front));
        match by {
            By::Rank if limit.count != Limit::NONE.count => {
                return Err(Error::new(
                    "ERR syntax error, LIMIT is only supported in combination with either \
                     BYSCORE or BYLEX",
                ));
            }
            By::Rank => limit = Limit::NONE,
            By::Name if with_scores => {
                return Err(Error::new(
                    "ERR syntax error, WITHSCORES not supported in combination with BYLEX",
                ));
            }
            By::Name | By::Score => {}
        }
        Ok(Self { key, bounds: Bounds::parse(words, by, from)?, from, limit, with_scores })
    }

    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        let ranks = self.bounds.ranks(set);
        self.from.place(self.limit.within(ranks.len()), ranks)
    }
}

fn read(ctx: &mut Ctx, args: Args, fixed: Option<(By, End)>) -> CommandResult {
    let query = Query::parse(args, fixed, true)?;
    let Some(set) = ctx.db.read::<SortedSet>(query.key)? else {
        ctx.reply.array(0);
        return Ok(Done);
    };
    let ranks = query.ranks(set);
    reply_with_members(
        ctx.reply,
        ranks.len(),
        query.from.walk(set.range(ranks)),
        query.with_scores,
    );
    Ok(Done)
}

fn zrangestore(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (destination, query) = (args.key()?, Query::parse(args, None, false)?);
    let (mut copy, mut logged_ranks) = (SortedSet::default(), None);
    if let Some(set) = ctx.db.read::<SortedSet>(query.key)? {
        let ranks = query.ranks(set);
        logged_ranks = query.bounds.depend_on_layout(set).then(|| rank_words(&ranks));
        copy = SortedSet::collect(set.range(ranks), SortedSetLimits::of(&ctx.node.config));
    }
    ctx.reply.int(copy.len());
    ctx.db.store(destination, copy, Event::sorted_set("zrangestore"));
    if let Some([first, last]) = logged_ranks {
        ctx.db.propagate(&[b"ZRANGESTORE", destination.bytes, query.key.bytes, &first, &last]);
    }
    Ok(Done)
}

/// The first and the last rank, as a command names them.
fn rank_words(ranks: &Range<usize>) -> [Decimal; 2] {
    let ends = if ranks.is_empty() { [1, 0] } else { [ranks.start, ranks.end - 1] };
    ends.map(Decimal::new)
}

fn count(ctx: &mut Ctx, mut args: Args, by: By) -> CommandResult {
    let (key, bounds) = (args.key()?, Bounds::parse(args, by, Front)?);
    ctx.reply.int(ctx.db.read(key)?.map_or(0, |set| bounds.ranks(set).len()));
    Ok(Done)
}

fn remove(ctx: &mut Ctx, mut args: Args, by: By) -> CommandResult {
    let (key, bounds) = (args.key()?, Bounds::parse(args, by, Front)?);
    let event = match by {
        By::Rank => "zremrangebyrank",
        By::Score => "zremrangebyscore",
        By::Name => "zremrangebylex",
    };
    let (mut removed, mut logged_ranks) = (0, None);
    if let Some(mut set) = ctx.db.write::<SortedSet>(key)? {
        let ranks = bounds.ranks(&set);
        removed = ranks.len();
        logged_ranks = (removed > 0 && bounds.depend_on_layout(&set)).then(|| rank_words(&ranks));
        set.remove_range(ranks);
        set.changed(removed, Event::sorted_set(event));
    }
    if let Some([first, last]) = logged_ranks {
        ctx.db.propagate(&[b"ZREMRANGEBYRANK", key.bytes, &first, &last]);
    }
    ctx.reply.int(removed);
    Ok(Done)
}
