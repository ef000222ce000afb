//! Popping the lowest or highest members.

use super::{reply_with_pair, start_pairs};
use crate::collections::End::{self, Back, Front};
use crate::commands::pop::{self, Pop};
use crate::commands::prelude::*;
use crate::node::Node;
use crate::value::SortedSet;

pub fn commands() -> Vec<Command> {
    let popped = |index| KeySpec::at(index, RW | ACCESS | DELETE);
    vec![
        Command::new("zpopmin", -2, |ctx, args| pop(ctx, args, Front))
            .flags(WRITE | FAST)
            .keys(popped(1))
            .doc("5.0.0", "key [count:int]", "Takes the members with the lowest scores."),
        Command::new("zpopmax", -2, |ctx, args| pop(ctx, args, Back))
            .flags(WRITE | FAST)
            .keys(popped(1))
            .doc("5.0.0", "key [count:int]", "Takes the members with the highest scores."),
        Command::new("bzpopmin", -3, |ctx, args| pop::one_or_wait::<SortedSet>(ctx, args, Front))
            .flags(WRITE | FAST | BLOCKING)
            .keys(popped(1).through(-2))
            .doc(
                "5.0.0",
                "key... timeout:float",
                "Takes the lowest member of the first sorted set that exists, or waits.",
            ),
        Command::new("bzpopmax", -3, |ctx, args| pop::one_or_wait::<SortedSet>(ctx, args, Back))
            .flags(WRITE | FAST | BLOCKING)
            .keys(popped(1).through(-2))
            .doc(
                "5.0.0",
                "key... timeout:float",
                "Takes the highest member of the first sorted set that exists, or waits.",
            ),
        Command::new("zmpop", -4, pop::many::<SortedSet>)
            .flags(WRITE)
            .keys(popped(1).counted())
            .doc(
                "7.0.0",
                "numkeys:int key... <MIN | MAX> [COUNT count:int]",
                "Takes members from the first sorted set that exists.",
            ),
        Command::new("bzmpop", -5, pop::many_or_wait::<SortedSet>)
            .flags(WRITE | BLOCKING)
            .keys(popped(2).counted())
            .doc(
                "7.0.0",
                "timeout:float numkeys:int key... <MIN | MAX> [COUNT count:int]",
                "Takes members from the first sorted set that exists, or waits.",
            ),
    ]
}

impl Pop for SortedSet {
    const ENDS: [(&str, End); 2] = [("MIN", Front), ("MAX", Back)];
    const ELEMENT_WIDTH: usize = 2;

    fn event(end: End) -> Event {
        Event::sorted_set(if end == Front { "zpopmin" } else { "zpopmax" })
    }

    fn available(&self) -> usize {
        self.len()
    }

    fn pop_to(&mut self, reply: &mut Reply, end: End, count: usize, nests: bool, _: &Node) {
        let ranks = end.span(count, self.len());
        end.walk(self.range(ranks.clone()))
            .for_each(|member| reply_with_pair(reply, member, nests));
        self.remove_range(ranks);
    }
}

fn pop(ctx: &mut Ctx, mut args: Args, end: End) -> CommandResult {
    args.skip(2).finish()?;
    let (key, wanted) = (args.key()?, args.optional_count()?);
    let Some(set) = ctx.db.write::<SortedSet>(key)? else {
        ctx.reply.array(0);
        return Ok(Done);
    };
    let count = wanted.unwrap_or(1).min(set.len());
    if wanted.is_none() {
        ctx.reply.array(SortedSet::ELEMENT_WIDTH);
    }
    let nests = wanted.is_some() && start_pairs(ctx.reply, count);
    pop::take(set, ctx.reply, ctx.node, (end, count), nests);
    Ok(Done)
}
