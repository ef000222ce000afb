//! `XGROUP`: creating, moving and removing groups and their consumers.

use super::{event, ids};
use crate::commands::prelude::*;
use crate::keyspace::{Keyspace, Writer};
use crate::value::Stream;
use crate::value::stream::{Entries, Group, Id, Progress};

pub const CONSUMER_CREATED: Event = event("xgroup-createconsumer");
const NO_STREAM: Error = Error::new(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use \
     the MKSTREAM option to create an empty stream automatically.",
);

pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler, access| {
        Command::new(name, arity, handler).flags(WRITE).keys(KeySpec::at(2, RW | access))
    };
    let subcommands = [
        row("create", -5, create, INSERT).flags(DENY_OOM).doc(
            "5.0.0",
            "key group <id | $> [MKSTREAM] [ENTRIESREAD entries-read:int]",
            "Adds a group that reads on from an id.",
        ),
        row("setid", -5, set_id, UPDATE).doc(
            "5.0.0",
            "key group <id | $> [ENTRIESREAD entries-read:int]",
            "Makes a group read on from another id.",
        ),
        row("destroy", 4, destroy, DELETE).doc(
            "5.0.0",
            "key group",
            "Removes a group with its consumers and pending entries.",
        ),
        row("createconsumer", 5, create_consumer, INSERT).flags(DENY_OOM).doc(
            "6.2.0",
            "key group consumer",
            "Adds a consumer to a group.",
        ),
        row("delconsumer", 5, delete_consumer, DELETE).doc(
            "5.0.0",
            "key group consumer",
            "Removes a consumer with its pending entries, and counts those.",
        ),
    ];
    vec![
        Command::container("xgroup")
            .doc("5.0.0", "", "Manages a stream's consumer groups.")
            .subcommands(subcommands),
    ]
}

pub fn no_such_group(key: Key, group: &[u8]) -> Error {
    let [key, group] = [key.bytes, group].map(|word| errors::clip(word, usize::MAX));
    Error::join(&[b"NOGROUP No such consumer group '", group, b"' for key name '", key, b"'"])
}

fn open<'a>(db: &'a mut Keyspace, key: Key<'a>) -> Result<Writer<'a, Stream>, Error> {
    db.write(key)?.ok_or(NO_STREAM)
}

fn group_of<'a>(
    stream: &'a mut Stream,
    key: Key,
    name: &[u8],
) -> Result<(&'a mut Group, &'a Entries), Error> {
    stream.group_mut(name).ok_or_else(|| no_such_group(key, name))
}

/// Where `CREATE` or `SETID` puts a group.
struct Placement<'a> {
    id: &'a [u8],
    entries_read: Option<i64>,
    makes_stream: bool,
}

impl<'a> Placement<'a> {
    fn parse(mut args: Args<'a>, request: Args, may_make_stream: bool) -> Result<Self, Error> {
        let mut placement = Self { id: args.bytes()?, entries_read: None, makes_stream: false };
        while let Some(option) = args.keyword() {
            match &*option {
                b"MKSTREAM" if may_make_stream => placement.makes_stream = true,
                b"ENTRIESREAD" if !args.is_empty() => {
                    placement.entries_read = match args.int()? {
                        ..-1 => {
                            return Err(Error::new(
                                "ERR value for ENTRIESREAD must be positive or -1",
                            ));
                        }
                        -1 => None,
                        count => Some(count),
                    }
                }
                _ => return Err(errors::bad_subcommand(request)),
            }
        }
        Ok(placement)
    }

    fn progress(
        &self,
        entries: &Entries,
        parse_id: fn(&[u8]) -> Result<Id, Error>,
    ) -> Result<Progress, Error> {
        let last_id = if self.id == b"$" { entries.last_id } else { parse_id(self.id)? };
        let most = if entries.added < 0 { i64::MAX } else { entries.added };
        Ok(Progress { last_id, entries_read: self.entries_read.map(|read| read.min(most)) })
    }
}

/// Options may repeat, as long as there are no more words than all of them take once.
fn limit_words(request: Args, most: usize) -> Result<(), Error> {
    if request.len() > most { Err(errors::bad_subcommand(request)) } else { Ok(()) }
}

fn create(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, name) = (args.key()?, args.bytes()?);
    let placement = Placement::parse(args, ctx.request, true)?;
    let mut stream =
        if placement.makes_stream { ctx.db.write_or_create(key)? } else { open(ctx.db, key)? };
    limit_words(ctx.request, 8)?;
    let progress = placement.progress(stream.entries(), ids::parse)?;
    if !stream.add_group(name, progress) {
        return Err(Error::new("BUSYGROUP Consumer Group name already exists"));
    }
    stream.changed_unwatched(1, Some(event("xgroup-create")));
    ctx.reply.ok();
    Ok(Done)
}

fn set_id(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, name) = (args.key()?, args.bytes()?);
    let placement = Placement::parse(args, ctx.request, false)?;
    let mut stream = open(ctx.db, key)?;
    let (group, entries) = group_of(&mut stream, key, name)?;
    limit_words(ctx.request, 7)?;
    group.progress = placement.progress(entries, |id| ids::parse_bound(id, 0))?;
    stream.changed_unwatched(1, Some(event("xgroup-setid")));
    ctx.reply.ok();
    Ok(Done)
}

fn destroy(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let mut stream = open(ctx.db, args.key()?)?;
    let existed = stream.remove_group(args.bytes()?);
    if existed {
        stream.changed_unwatched(1, Some(event("xgroup-destroy")));
        stream.wake_waiters();
    }
    ctx.reply.flag(existed);
    Ok(Done)
}

fn create_consumer(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, now) = (args.key()?, ctx.db.now());
    let mut stream = open(ctx.db, key)?;
    let (group, _) = group_of(&mut stream, key, args.bytes()?)?;
    let is_new = group.add_consumer(args.bytes()?, now);
    stream.changed_unwatched(is_new.into(), Some(CONSUMER_CREATED));
    ctx.reply.flag(is_new);
    Ok(Done)
}

fn delete_consumer(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    let mut stream = open(ctx.db, key)?;
    let (group, _) = group_of(&mut stream, key, args.bytes()?)?;
    let pending = group.remove_consumer(args.bytes()?);
    stream.changed_unwatched(pending.is_some().into(), Some(event("xgroup-delconsumer")));
    ctx.reply.int(pending.unwrap_or(0));
    Ok(Done)
}
