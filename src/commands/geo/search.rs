//! Finds the members within an area, and replies with them or stores them.

use super::query::{Dialect, Order, Query};
use super::{reply_with_distance, reply_with_point};
use crate::collections::packed::Item;
use crate::commands::prelude::*;
use crate::commands::sorted_set::store_and_log_members;
use crate::value::geo::{Area, Point};
use crate::value::{SortedSet, SortedSetLimits};

struct Match<'a> {
    member: Item<'a>,
    score: f64,
    distance_m: f64,
    /// How many were found before it, which breaks ties.
    index: usize,
}

pub fn search(ctx: &mut Ctx, args: Args, dialect: Dialect) -> CommandResult {
    let mut args = args.skip((dialect == Dialect::SearchStore).into());
    let set = ctx.db.read::<SortedSet>(args.key()?)?;
    let query = Query::parse(ctx.request, args, dialect, set)?;
    let matches =
        set.zip(query.area()).map_or_else(Vec::new, |(set, area)| find(set, area, &query));
    let Some(destination) = query.destination else {
        ctx.reply.array(matches.len());
        matches.iter().for_each(|found| reply_with_match(ctx.reply, found, &query));
        return Ok(Done);
    };
    let scored = matches.into_iter().map(|found| match query.stores_distance {
        true => (found.member, found.distance_m / query.unit_m),
        false => (found.member, found.score),
    });
    let stored = SortedSet::collect(scored, SortedSetLimits::of(&ctx.node.config));
    ctx.reply.int(stored.len());
    let event = if dialect == Dialect::SearchStore { "geosearchstore" } else { "georadiusstore" };
    match query.is_by_polygon() {
        true => store_and_log_members(ctx.db, destination, stored, Event::sorted_set(event)),
        false => ctx.db.store(destination, stored, Event::sorted_set(event)),
    }
    Ok(Done)
}

fn find<'a>(set: &'a SortedSet, area: Area, query: &Query) -> Vec<Match<'a>> {
    let rank_of = |bound: f64| set.partition_by_score(|score| score < bound);
    let ranges = area.score_ranges().into_iter();
    let candidates =
        ranges.flat_map(|scores| set.range(rank_of(scores.start)..rank_of(scores.end)));
    let within = candidates.enumerate().filter_map(|(index, (member, score))| {
        let distance_m = area.distance_within_m(Point::from_score(score))?;
        Some(Match { member, score, distance_m, index })
    });
    let count = query.count.unwrap_or(usize::MAX);
    let mut matches: Vec<_> =
        within.take(if query.takes_any { count } else { usize::MAX }).collect();
    let Some(order) = query.order else { return matches };
    let compare = |left: &Match, right: &Match| {
        let nearer = left.distance_m.total_cmp(&right.distance_m);
        if order == Order::NearestFirst { nearer } else { nearer.reverse() }
            .then(left.index.cmp(&right.index))
    };
    if count < matches.len() {
        matches.select_nth_unstable_by(count, compare);
        matches.truncate(count);
    }
    matches.sort_unstable_by(compare);
    matches
}

fn reply_with_match(reply: &mut Reply, found: &Match, query: &Query) {
    if query.details() > 0 {
        reply.array(1 + query.details());
    }
    reply.item(found.member);
    if query.with_distance {
        reply_with_distance(reply, found.distance_m / query.unit_m);
    }
    if query.with_score {
        reply.int(found.score as i64);
    }
    if query.with_point {
        reply_with_point(reply, Point::from_score(found.score));
    }
}
