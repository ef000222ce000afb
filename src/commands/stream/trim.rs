//! Trimming, by `XTRIM` and by the options of `XADD`.

use super::{event, ids, replay};
use crate::commands::args::Keyword;
use crate::commands::prelude::*;
use crate::config::Config;
use crate::keyspace::{Keyspace, Writer};
use crate::value::Stream;
use crate::value::stream::{Aftermath, Entries, Id, References, Threshold, Trim};

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("xtrim", -4, xtrim)
            .flags(WRITE)
            .keys(KeySpec::at(1, RW | DELETE))
            .tips(NONDETERMINISTIC)
            .doc(
                "5.0.0",
                "key <MAXLEN | MINID> [= | ~] threshold [LIMIT count:int] [KEEPREF | DELREF | \
                 ACKED]",
                "Removes a stream's oldest entries, down to a length or up to an id.",
            ),
    ]
}

fn xtrim(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, mut options) = (args.key()?, TrimOptions::default());
    while let Some(option) = args.keyword() {
        if !options.take(&option, &mut args)? {
            return Err(errors::SYNTAX);
        }
    }
    if options.threshold.is_none() && options.limit.unwrap_or(0) == 0 {
        return Err(Error::new("ERR syntax error, XTRIM must be called with a trimming strategy"));
    }
    let plan = options.finish(&ctx.node.config, ctx.has_run_before())?;
    let trimmed = ctx.db.write::<Stream>(key)?.and_then(|mut stream| plan?.apply(&mut stream));
    ctx.reply.int(trimmed.as_ref().map_or(0, |trimmed| trimmed.removed));
    if let Some(trimmed) = trimmed {
        trimmed.log(ctx.db, b"XTRIM", key, []);
    }
    Ok(Done)
}

pub fn references_named(option: &[u8]) -> Option<References> {
    match option {
        b"KEEPREF" => Some(References::Keep),
        b"DELREF" => Some(References::Delete),
        b"ACKED" => Some(References::Respect),
        _ => None,
    }
}

#[derive(Default)]
pub struct TrimOptions {
    threshold: Option<Threshold>,
    is_approximate: bool,
    limit: Option<usize>,
    references: Option<References>,
}

impl TrimOptions {
    /// Reads an option with its arguments. Returns whether it is one of these.
    pub fn take(&mut self, option: &Keyword, args: &mut Args) -> Result<bool, Error> {
        match &**option {
            b"MAXLEN" if !args.is_empty() => {
                self.begin_threshold(args)?;
                self.threshold = Some(Threshold::MaxLen(unsigned(args, "MAXLEN")?));
            }
            b"MINID" if !args.is_empty() => {
                self.begin_threshold(args)?;
                self.threshold = Some(Threshold::MinId(ids::parse(args.bytes()?)?));
            }
            b"LIMIT" if !args.is_empty() => self.limit = Some(unsigned(args, "LIMIT")?),
            name if self.references.is_none() => {
                self.references = references_named(name);
                return Ok(self.references.is_some());
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn begin_threshold(&mut self, args: &mut Args) -> Result<(), Error> {
        if self.threshold.is_some() {
            return Err(Error::new(
                "ERR syntax error, MAXLEN and MINID options at the same time are not compatible",
            ));
        }
        if args.len() >= 2 {
            self.is_approximate = args.choice(&[("~", true), ("=", false)]).unwrap_or(false);
        }
        Ok(())
    }

    /// `None` if no trimming was asked for.
    #[inline]
    pub fn finish(self, config: &Config, has_run_before: bool) -> Result<Option<TrimPlan>, Error> {
        let limit = match self.limit {
            // Redis logs and replicates an approximate trim as an exact one, with the limit left in.
            _ if has_run_before => usize::MAX,
            Some(1..) if self.threshold.is_none() => {
                return Err(Error::new(
                    "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy",
                ));
            }
            Some(_) if !self.is_approximate => {
                return Err(Error::new(
                    "ERR syntax error, LIMIT cannot be used without the special ~ option",
                ));
            }
            Some(limit @ 1..) => limit,
            None if self.is_approximate => default_limit(config.stream_node_max_entries),
            _ => usize::MAX,
        };
        Ok(self.threshold.map(|threshold| TrimPlan {
            trim: Trim { threshold, is_approximate: self.is_approximate, limit },
            references: self.references.unwrap_or_default(),
        }))
    }
}

fn unsigned(args: &mut Args, option: &str) -> Result<usize, Error> {
    usize::try_from(args.int()?)
        .map_err(|_| format!("ERR The {option} argument must be >= 0.").into())
}

/// A hundred nodes' worth, so that one command never takes long.
fn default_limit(node_entries: usize) -> usize {
    100 * if node_entries == 0 { 100 } else { node_entries.min(10_000) }
}

#[derive(Clone, Copy)]
pub struct TrimPlan {
    trim: Trim,
    references: References,
}

pub struct Trimmed {
    removed: usize,
    len: usize,
    last_id: Id,
    max_deleted_id: Id,
    aftermath: Aftermath,
}

impl TrimPlan {
    /// `None` if nothing was removed.
    pub fn apply(self, stream: &mut Writer<Stream>) -> Option<Trimmed> {
        let mut aftermath = Aftermath::default();
        let removed = stream.trim(self.trim, self.references, &mut aftermath);
        stream.changed(removed, event("xtrim"));
        let Entries { last_id, max_deleted_id, .. } = *stream.entries();
        (removed > 0).then(|| Trimmed {
            removed,
            len: stream.len(),
            last_id,
            max_deleted_id,
            aftermath,
        })
    }
}

impl Trimmed {
    /// Logs `command` with an exact length to trim to, followed by the words in `rest`.
    pub fn log<'a>(
        &self,
        db: &mut Keyspace,
        command: &[u8],
        key: Key,
        rest: impl IntoIterator<Item = &'a [u8]>,
    ) {
        if !db.journal.is_kept() {
            return;
        }
        let max_len = Decimal::new(self.len + self.aftermath.deleted.len());
        let start = [command, key.bytes, b"MAXLEN", b"=", &max_len];
        db.propagate_all(start.into_iter().chain(rest.into_iter().map(|word| word as &[u8])));
        replay::aftermath(db, key, &self.aftermath);
        if !self.aftermath.deleted.is_empty() {
            // `XDEL` raises the highest deleted id, which trimming does not. It cannot be set back to 0-0.
            let deleted_id = self.max_deleted_id.max(Id { ms: 0, seq: 1 }).text();
            db.propagate(&[
                b"XSETID",
                key.bytes,
                &self.last_id.text(),
                b"MAXDELETEDID",
                &deleted_id,
            ]);
        }
    }
}
