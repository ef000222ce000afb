//! Unions, intersections and differences of sorted sets, for which plain sets may stand in.

use super::{reply_with_members, store_and_log_members};
use crate::commands::algebra::Operation::{self, Difference, Intersection, Union};
use crate::commands::algebra::{self, Aggregate, Input, Source};
use crate::commands::command::Handler;
use crate::commands::prelude::*;
use crate::keyspace::{KeyView, Keyspace, WrongType};
use crate::value::{Scored, SortedSet, SortedSetLimits};

pub fn commands() -> Vec<Command> {
    let sources = |index| KeySpec::at(index, RO | ACCESS).counted();
    let reader =
        |name, handler: Handler| Command::new(name, -3, handler).flags(READONLY).keys(sources(1));
    let storer = |name, handler: Handler| {
        Command::new(name, -4, handler)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, OW | UPDATE))
            .keys(sources(2))
    };
    let read_syntax = "numkeys:int key... [WEIGHTS weight:int...] \
                       [AGGREGATE <SUM | MIN | MAX | COUNT>] [WITHSCORES]";
    let store_syntax = "destination:key numkeys:int key... [WEIGHTS weight:int...] \
                        [AGGREGATE <SUM | MIN | MAX | COUNT>]";
    vec![
        reader("zunion", |ctx, args| read(ctx, args, Union)).doc(
            "6.2.0",
            read_syntax,
            "Lists what any of the sorted sets has.",
        ),
        reader("zinter", |ctx, args| read(ctx, args, Intersection)).doc(
            "6.2.0",
            read_syntax,
            "Lists what all the sorted sets have.",
        ),
        reader("zdiff", |ctx, args| read(ctx, args, Difference)).doc(
            "6.2.0",
            "numkeys:int key... [WITHSCORES]",
            "Lists what only the first sorted set has.",
        ),
        reader("zintercard", zintercard).doc(
            "7.0.0",
            "numkeys:int key... [LIMIT limit:int]",
            "Counts what all the sorted sets have.",
        ),
        storer("zunionstore", |ctx, args| store(ctx, args, Union)).doc(
            "2.0.0",
            store_syntax,
            "Stores what any of the sorted sets has.",
        ),
        storer("zinterstore", |ctx, args| store(ctx, args, Intersection)).doc(
            "2.0.0",
            store_syntax,
            "Stores what all the sorted sets have.",
        ),
        storer("zdiffstore", |ctx, args| store(ctx, args, Difference)).doc(
            "6.2.0",
            "destination:key numkeys:int key...",
            "Stores what only the first sorted set has.",
        ),
    ]
}

/// Reads the number of keys and the keys, and looks them up. That precedes any look at the options.
fn inputs<'a>(
    db: &'a mut Keyspace,
    request: Args,
    args: &mut Args,
) -> Result<Vec<Input<'a>>, Error> {
    let Ok(key_count @ 1..) = usize::try_from(args.int()?) else {
        let command = crate::commands::original_name(request);
        return Err(format!("ERR at least 1 input key is needed for '{command}' command").into());
    };
    let keys = args.split_off(key_count).ok_or(errors::SYNTAX)?;
    let source = |view: KeyView<'a>| -> Result<_, WrongType> {
        view.get().map(Source::Sorted).or_else(|_| view.get().map(Source::Set))
    };
    let entries = db.lookup_all(keys.keys()).into_iter();
    entries.map(|view| Ok(Input::new(view.map_or(Ok(Source::Missing), source)?))).collect()
}

/// Reads the options and gives the result. `with_scores` is there if it is allowed.
fn combine<'a>(
    operation: Operation,
    mut inputs: Vec<Input<'a>>,
    mut options: Args,
    mut with_scores: Option<&mut bool>,
) -> Result<Vec<Scored<'a>>, Error> {
    const AGGREGATES: [(&str, Aggregate); 4] = [
        ("SUM", Aggregate::Sum),
        ("MIN", Aggregate::Min),
        ("MAX", Aggregate::Max),
        ("COUNT", Aggregate::Count),
    ];
    let mut aggregate = Aggregate::default();
    while let Some(option) = options.keyword() {
        match (&*option, &mut with_scores) {
            (b"WEIGHTS", _) if operation != Difference && options.len() >= inputs.len() => {
                for input in &mut inputs {
                    input.weight =
                        options.float_or(Error::new("ERR weight value is not a float"))?;
                }
            }
            (b"AGGREGATE", _) if operation != Difference => {
                aggregate = options.choice(&AGGREGATES)?
            }
            (b"WITHSCORES", Some(with_scores)) => **with_scores = true,
            _ => return Err(errors::SYNTAX),
        }
    }
    Ok(operation.apply(inputs, aggregate))
}

fn read(ctx: &mut Ctx, mut args: Args, operation: Operation) -> CommandResult {
    let (inputs, mut with_scores) = (inputs(ctx.db, ctx.request, &mut args)?, false);
    let mut members = combine(operation, inputs, args, Some(&mut with_scores))?;
    SortedSet::sort(&mut members);
    reply_with_members(ctx.reply, members.len(), members.into_iter(), with_scores);
    Ok(Done)
}

fn store(ctx: &mut Ctx, mut args: Args, operation: Operation) -> CommandResult {
    let (destination, inputs) = (args.key()?, inputs(ctx.db, ctx.request, &mut args)?);
    let members = combine(operation, inputs, args, None)?;
    let set = SortedSet::collect(members, SortedSetLimits::of(&ctx.node.config));
    let event = match operation {
        Union => "zunionstore",
        Intersection => "zinterstore",
        Difference => "zdiffstore",
    };
    ctx.reply.int(set.len());
    match args.iter().any(|word| word.eq_ignore_ascii_case(b"COUNT")) {
        true => store_and_log_members(ctx.db, destination, set, Event::sorted_set(event)),
        false => ctx.db.store(destination, set, Event::sorted_set(event)),
    }
    Ok(Done)
}

fn zintercard(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let inputs = inputs(ctx.db, ctx.request, &mut args)?;
    ctx.reply.int(algebra::intersection_len(inputs, algebra::parse_limit(args)?));
    Ok(Done)
}
