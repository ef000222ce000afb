//! Pushing and popping at the ends of a list.

use super::limits;
use crate::collections::End::{self, Back, Front};
use crate::commands::command::Handler;
use crate::commands::pop::{self, Pop};
use crate::commands::prelude::*;
use crate::keyspace::Writer;
use crate::node::Node;
use crate::value::List;

pub fn commands() -> Vec<Command> {
    let pusher = |name, handler: Handler| {
        Command::new(name, -3, handler)
            .flags(WRITE | DENY_OOM | FAST)
            .keys(KeySpec::at(1, RW | INSERT))
    };
    let popped = |index| KeySpec::at(index, RW | ACCESS | DELETE);
    vec![
        pusher("lpush", |ctx, args| push(ctx, args, Front)).doc(
            "1.0.0",
            "key element...",
            "Adds elements at the head of a list.",
        ),
        pusher("rpush", |ctx, args| push(ctx, args, Back)).doc(
            "1.0.0",
            "key element...",
            "Adds elements at the tail of a list.",
        ),
        pusher("lpushx", |ctx, args| push_if_exists(ctx, args, Front)).doc(
            "2.2.0",
            "key element...",
            "Adds elements at the head, if the list exists.",
        ),
        pusher("rpushx", |ctx, args| push_if_exists(ctx, args, Back)).doc(
            "2.2.0",
            "key element...",
            "Adds elements at the tail, if the list exists.",
        ),
        Command::new("lpop", -2, |ctx, args| pop(ctx, args, Front))
            .flags(WRITE | FAST)
            .keys(popped(1))
            .doc("1.0.0", "key [count:int]", "Takes elements from the head of a list."),
        Command::new("rpop", -2, |ctx, args| pop(ctx, args, Back))
            .flags(WRITE | FAST)
            .keys(popped(1))
            .doc("1.0.0", "key [count:int]", "Takes elements from the tail of a list."),
        Command::new("blpop", -3, |ctx, args| pop::one_or_wait::<List>(ctx, args, Front))
            .flags(WRITE | BLOCKING)
            .keys(popped(1).through(-2))
            .doc(
                "2.0.0",
                "key... timeout:float",
                "Takes the head of the first list that exists, or waits.",
            ),
        Command::new("brpop", -3, |ctx, args| pop::one_or_wait::<List>(ctx, args, Back))
            .flags(WRITE | BLOCKING)
            .keys(popped(1).through(-2))
            .doc(
                "2.0.0",
                "key... timeout:float",
                "Takes the tail of the first list that exists, or waits.",
            ),
        Command::new("lmpop", -4, pop::many::<List>).flags(WRITE).keys(popped(1).counted()).doc(
            "7.0.0",
            "numkeys:int key... <LEFT | RIGHT> [COUNT count:int]",
            "Takes elements from the first list that exists.",
        ),
        Command::new("blmpop", -5, pop::many_or_wait::<List>)
            .flags(WRITE | BLOCKING)
            .keys(popped(2).counted())
            .doc(
                "7.0.0",
                "timeout:float numkeys:int key... <LEFT | RIGHT> [COUNT count:int]",
                "Takes elements from the first list that exists, or waits.",
            ),
    ]
}

impl Pop for List {
    const ENDS: [(&str, End); 2] = [("LEFT", Front), ("RIGHT", Back)];
    const ELEMENT_WIDTH: usize = 1;

    fn event(end: End) -> Event {
        Event::list(if end == Front { "lpop" } else { "rpop" })
    }

    fn available(&self) -> usize {
        self.len()
    }

    #[inline]
    fn pop_to(&mut self, reply: &mut Reply, end: End, count: usize, _: bool, node: &Node) {
        self.pop(end, count, limits(node), |element| reply.item(element));
    }
}

pub fn push_event(end: End) -> Event {
    Event::list(if end == Front { "lpush" } else { "rpush" })
}

fn push(ctx: &mut Ctx, mut args: Args, end: End) -> CommandResult {
    let list = ctx.db.write_or_create(args.key()?)?;
    ctx.reply.int(push_all(list, args, end, ctx.node));
    Ok(Done)
}

fn push_if_exists(ctx: &mut Ctx, mut args: Args, end: End) -> CommandResult {
    let list = ctx.db.write(args.key()?)?;
    ctx.reply.int(list.map_or(0, |list| push_all(list, args, end, ctx.node)));
    Ok(Done)
}

/// Returns the new length.
#[inline]
fn push_all(mut writer: Writer<List>, elements: Args, end: End, node: &Node) -> usize {
    let (list, limits) = (&mut *writer, limits(node));
    elements.iter().for_each(|element| list.push(end, element, limits));
    let len = list.len();
    writer.changed(elements.len(), push_event(end));
    len
}

fn pop(ctx: &mut Ctx, mut args: Args, end: End) -> CommandResult {
    if args.len() > 2 {
        return Err(errors::wrong_arity(List::event(end).name));
    }
    let (key, wanted) = (args.key()?, args.optional_count()?);
    match (ctx.db.write::<List>(key)?, wanted) {
        (None, None) => ctx.reply.null(),
        (None, Some(_)) => ctx.reply.null_array(),
        (Some(list), None) => pop::take(list, ctx.reply, ctx.node, (end, 1), false),
        (Some(list), Some(wanted)) => {
            let count = wanted.min(list.len());
            ctx.reply.array(count);
            pop::take(list, ctx.reply, ctx.node, (end, count), false);
        }
    }
    Ok(Done)
}
