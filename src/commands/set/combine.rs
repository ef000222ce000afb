//! Unions, intersections and differences of sets.

use crate::collections::packed::Item;
use crate::commands::algebra::Operation::{self, Difference, Intersection, Union};
use crate::commands::algebra::{self, Aggregate, Input, Source};
use crate::commands::command::Handler;
use crate::commands::prelude::*;
use crate::keyspace::{KeyView, Keyspace};
use crate::value::{Set, SetLimits};

pub fn commands() -> Vec<Command> {
    let sources = |first| KeySpec::at(first, RO | ACCESS);
    let reader = |name, handler: Handler, summary| {
        Command::new(name, -2, handler)
            .flags(READONLY)
            .keys(sources(1).through(-1))
            .tips(UNORDERED)
            .doc("1.0.0", "key...", summary)
    };
    let storer = |name, handler: Handler, summary| {
        Command::new(name, -3, handler)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, OW | UPDATE))
            .keys(sources(2).through(-1))
            .doc("1.0.0", "destination:key key...", summary)
    };
    vec![
        reader("sunion", |ctx, args| read(ctx, args, Union), "Lists what any of the sets has."),
        reader(
            "sinter",
            |ctx, args| read(ctx, args, Intersection),
            "Lists what all the sets have.",
        ),
        reader(
            "sdiff",
            |ctx, args| read(ctx, args, Difference),
            "Lists what only the first set has.",
        ),
        storer(
            "sunionstore",
            |ctx, args| store(ctx, args, Union),
            "Stores what any of the sets has.",
        ),
        storer(
            "sinterstore",
            |ctx, args| store(ctx, args, Intersection),
            "Stores what all the sets have.",
        ),
        storer(
            "sdiffstore",
            |ctx, args| store(ctx, args, Difference),
            "Stores what only the first set has.",
        ),
        Command::new("sintercard", -3, sintercard).flags(READONLY).keys(sources(1).counted()).doc(
            "7.0.0",
            "numkeys:int key... [LIMIT limit:int]",
            "Counts what all the sets have.",
        ),
    ]
}

fn inputs<'a>(db: &'a mut Keyspace, keys: Args) -> Result<Vec<Input<'a>>, Error> {
    let input = |view: Option<KeyView<'a>>| {
        Ok(Input::new(view.map(KeyView::get).transpose()?.map_or(Source::Missing, Source::Set)))
    };
    db.lookup_all(keys.keys()).into_iter().map(input).collect()
}

fn read(ctx: &mut Ctx, keys: Args, operation: Operation) -> CommandResult {
    let inputs = inputs(ctx.db, keys)?;
    if let Some(values) = operation.apply_to_ints(&inputs) {
        ctx.reply.set(values.len());
        values.into_iter().for_each(|value| ctx.reply.item(Item::Int(value)));
        return Ok(Done);
    }
    let members = operation.apply(inputs, Aggregate::default());
    ctx.reply.set(members.len());
    members.into_iter().for_each(|(member, _)| ctx.reply.item(member));
    Ok(Done)
}

fn store(ctx: &mut Ctx, mut args: Args, operation: Operation) -> CommandResult {
    let (destination, limits) = (args.key()?, SetLimits::of(&ctx.node.config));
    let inputs = inputs(ctx.db, args)?;
    let set = match operation.apply_to_ints(&inputs) {
        Some(values) => Set::of_ints(&values, limits),
        None => {
            let members = operation.apply(inputs, Aggregate::default());
            Set::of_distinct(members.iter().map(|&(member, _)| member), limits)
        }
    };
    let event = match operation {
        Union => "sunionstore",
        Intersection => "sinterstore",
        Difference => "sdiffstore",
    };
    ctx.reply.int(set.len());
    ctx.db.store(destination, set, Event::set(event));
    Ok(Done)
}

fn sintercard(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key_count = args.count_or(1, errors::NO_KEYS)?;
    let (keys, limit) =
        (args.split_off(key_count).ok_or(errors::TOO_FEW_KEYS)?, algebra::parse_limit(args)?);
    ctx.reply.int(algebra::intersection_len(inputs(ctx.db, keys)?, limit));
    Ok(Done)
}
