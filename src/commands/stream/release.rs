//! `XNACK`: giving pending entries back to the group, for any consumer to claim at once.

use super::ids;
use super::visit::missing_group;
use crate::commands::prelude::*;
use crate::keyspace::Feature;
use crate::value::Stream;
use crate::value::stream::{Id, Retention};

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("xnack", -7, xnack).flags(WRITE | FAST).keys(KeySpec::at(1, RW | UPDATE)).doc(
            "8.8.0",
            "key group <SILENT | FAIL | FATAL> IDS <numids:int id...> \
             [RETRYCOUNT count:int] [FORCE]",
            "Takes pending entries from their consumers without acknowledging them, and \
             counts them.",
        ),
    ]
}

/// What becomes of an entry's number of deliveries.
#[derive(Clone, Copy)]
enum Recount {
    UndoLast,
    Keep,
    Set(i64),
}

impl Recount {
    fn apply(self, count: i64) -> i64 {
        match self {
            Self::UndoLast => count.max(1) - 1,
            Self::Keep => count,
            Self::Set(count) => count,
        }
    }
}

struct Release {
    ids: Vec<Id>,
    recount: Recount,
    /// An entry that is not pending becomes so.
    is_forced: bool,
}

impl Release {
    fn parse(mut args: Args) -> Result<Self, Error> {
        let modes = [
            ("SILENT", Recount::UndoLast),
            ("FAIL", Recount::Keep),
            ("FATAL", Recount::Set(i64::MAX)),
        ];
        let mut recount =
            args.choice(&modes).or(Err(Error::new("ERR mode must be SILENT, FAIL, or FATAL")))?;
        let (mut words, mut is_forced) = (None, false);
        while let Some(option) = args.keyword() {
            match (&*option, args.len()) {
                (b"IDS", 1..) => {
                    const BAD_LEN: Error = Error::new("ERR numids must be a positive integer");
                    let len =
                        Some(args.count_or(1, BAD_LEN)?).filter(|&len| i32::try_from(len).is_ok());
                    let too_few = Error::new("ERR number of IDs doesn't match numids");
                    words = Some(args.split_off(len.ok_or(BAD_LEN)?).ok_or(too_few)?);
                }
                (b"RETRYCOUNT", 1..) => match args.int()? {
                    ..0 => return Err(Error::new("ERR Invalid RETRYCOUNT value, must be >= 0")),
                    count => recount = Recount::Set(count),
                },
                (b"FORCE", _) => is_forced = true,
                _ => {
                    return Err(errors::about("ERR Unrecognized XNACK option '", option.word, "'"));
                }
            }
        }
        let words = words.ok_or(Error::new("ERR syntax error, expected IDS keyword"))?;
        Ok(Self { ids: ids::parse_all(words)?, recount, is_forced })
    }
}

fn xnack(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.admit_feature(Feature::ReleasedEntries)?;
    let (key, name) = (args.key()?, args.bytes()?);
    let stream = ctx.db.write::<Stream>(key)?.filter(|stream| stream.group(name).is_some());
    let mut stream = stream.ok_or_else(|| missing_group(key, name, ""))?;
    let Release { ids, recount, is_forced } = Release::parse(args)?;
    // Getting ready to release settles the stream's retention, which a command that is not logged must not do.
    let is_releasable = |&id: &Id| {
        stream.group(name).is_some_and(|group| group.pending().get(id).is_some())
            || (is_forced && stream.entries().get(id).is_some())
    };
    if !ids.iter().any(is_releasable) {
        ctx.reply.int(0);
        return Ok(Done);
    }
    let (group, entries) = stream
        .group_for_release(name, Retention::of(&ctx.node.config))
        .ok_or(errors::NO_SUCH_KEY)?;
    let mut released = 0;
    for id in ids {
        let count = match group.pending().get(id) {
            Some(delivery) => delivery.count,
            None if is_forced && entries.get(id).is_some() => 0,
            None => continue,
        };
        group.release(id, recount.apply(count));
        released += 1;
    }
    stream.changed_unwatched(released, None);
    stream.wake_waiters();
    ctx.reply.int(released);
    Ok(Done)
}
