//! Deleting entries by their ids.

use super::trim::references_named;
use super::{event, ids, replay};
use crate::commands::prelude::*;
use crate::value::Stream;
use crate::value::stream::{Aftermath, Id, References, Removal};

const DELETED: Event = event("xdel");

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("xdel", -3, xdel).flags(WRITE | FAST).keys(KeySpec::at(1, RW | DELETE)).doc(
            "5.0.0",
            "key id...",
            "Deletes entries of a stream, and counts them.",
        ),
        Command::new("xdelex", -5, xdelex)
            .flags(WRITE | FAST)
            .keys(KeySpec::at(1, RW | DELETE))
            .doc(
                "8.2.0",
                "key [KEEPREF | DELREF | ACKED] IDS <numids:int id...>",
                "Deletes entries of a stream, with a choice of what that means for its groups.",
            ),
        Command::new("xackdel", -6, xackdel)
            .flags(WRITE | FAST)
            .keys(KeySpec::at(1, RW | UPDATE | DELETE))
            .doc(
                "8.2.0",
                "key group [KEEPREF | DELREF | ACKED] IDS <numids:int id...>",
                "Acknowledges a group's pending entries, and then deletes them as XDELEX does.",
            ),
    ]
}

fn xdel(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let mut deleted = 0;
    if let Some(mut stream) = ctx.db.write::<Stream>(args.key()?)? {
        deleted =
            ids::parse_all(args)?.into_iter().filter(|&id| stream.entries_mut().remove(id)).count();
        stream.changed(deleted, DELETED);
    }
    ctx.reply.int(deleted);
    Ok(Done)
}

fn xdelex(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    let exists = ctx.db.find(key).map(|entry| entry.get::<Stream>()).transpose()?.is_some();
    remove_each(ctx, exists.then_some(key), args, Stream::remove)
}

fn xackdel(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, group) = (args.key()?, args.bytes()?);
    let exists = ctx.db.read::<Stream>(key)?.is_some_and(|stream| stream.group(group).is_some());
    remove_each(ctx, exists.then_some(key), args, |stream, id, references, aftermath| {
        stream.acknowledge_and_remove(group, id, references, aftermath)
    })
}

/// Replies with what became of each id. Without a key they are all missing, even those that are no ids.
fn remove_each(
    ctx: &mut Ctx,
    key: Option<Key>,
    args: Args,
    remove: impl Fn(&mut Stream, Id, References, &mut Aftermath) -> Removal,
) -> CommandResult {
    let (references, words) = parse_options(args)?;
    ctx.reply.array(words.len());
    let Some(key) = key else {
        words.iter().for_each(|_| ctx.reply.int(code(Removal::Missing)));
        return Ok(Done);
    };
    let mut stream = ctx.db.write::<Stream>(key)?.ok_or(errors::NO_SUCH_KEY)?;
    let mut aftermath = Aftermath::default();
    for id in ids::parse_all(words)? {
        ctx.reply.int(code(remove(&mut stream, id, references, &mut aftermath)));
    }
    stream.changed_unwatched(aftermath.acknowledged.values().map(Vec::len).sum(), None);
    stream.changed(aftermath.deleted.len(), DELETED);
    drop(stream);
    replay::aftermath(ctx.db, key, &aftermath);
    Ok(Done)
}

fn code(removal: Removal) -> i8 {
    match removal {
        Removal::Missing => -1,
        Removal::Removed => 1,
        Removal::StillNeeded => 2,
    }
}

fn parse_options(mut args: Args) -> Result<(References, Args), Error> {
    let (mut references, mut words) = (None, None);
    while let Some(option) = args.keyword() {
        if &*option == b"IDS" && !args.is_empty() {
            let count =
                args.count_or(1, Error::new("ERR Number of IDs must be a positive integer"))?;
            let too_few =
                Error::new("ERR The `numids` parameter must match the number of arguments");
            words = Some(args.split_off(count).ok_or(too_few)?);
        } else if references.replace(references_named(&option).ok_or(errors::SYNTAX)?).is_some() {
            return Err(errors::SYNTAX);
        }
    }
    Ok((references.unwrap_or_default(), words.ok_or(errors::SYNTAX)?))
}
