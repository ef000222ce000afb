//! Adding entries, and setting the id that they must exceed.

use super::producers::Sender;
use super::trim::{TrimOptions, TrimPlan};
use super::{event, ids};
use crate::base::clock::UnixMs;
use crate::commands::prelude::*;
use crate::config::Config;
use crate::keyspace::Feature;
use crate::value::Stream;
use crate::value::stream::{Id, MAX_ENTRY_BYTES, Retention, StreamLimits};

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("xadd", -5, xadd)
            .flags(WRITE | DENY_OOM | FAST)
            .keys(KeySpec::at(1, RW | UPDATE))
            .tips(NONDETERMINISTIC)
            .doc(
                "5.0.0",
                "key [NOMKSTREAM] [KEEPREF | DELREF | ACKED] [IDMPAUTO producer-id | IDMP \
                 <producer-id idempotent-id>] [<MAXLEN | MINID> [= | ~] threshold \
                 [LIMIT count:int]] <* | id> <field value>...",
                "Adds an entry at the end of a stream, and can trim its front.",
            ),
        Command::new("xsetid", -3, xsetid)
            .flags(WRITE | DENY_OOM | FAST)
            .keys(KeySpec::at(1, RW | UPDATE))
            .doc(
                "5.0.0",
                "key last-id [ENTRIESADDED entries-added:int] [MAXDELETEDID max-deleted-id]",
                "Sets a stream's last id, and what it knows of entries that are gone.",
            ),
    ]
}

/// How much of a new entry's id the user has chosen.
#[derive(Clone, Copy, PartialEq)]
enum NewId {
    Auto,
    Within { ms: u64 },
    Exactly(Id),
}

impl NewId {
    #[inline]
    fn parse(word: &[u8]) -> Result<Self, Error> {
        match word {
            b"*" => Ok(Self::Auto),
            [ms @ .., b'-', b'*'] => Ok(Self::Within { ms: ids::parse_part(ms)? }),
            _ => ids::parse(word).map(Self::Exactly),
        }
    }

    #[inline]
    fn after(self, last_id: Id, now: UnixMs) -> Result<Id, Error> {
        let Some(next) = last_id.next() else {
            return Err(Error::new(
                "ERR The stream has exhausted the last possible ID, unable to add more items",
            ));
        };
        match self {
            Self::Auto => Ok(next.max(Id { ms: now.0.max(0).cast_unsigned(), seq: 0 })),
            Self::Within { ms } if ms >= next.ms => Ok(next.max(Id { ms, seq: 0 })),
            Self::Exactly(id) if id >= next => Ok(id),
            _ => Err(Error::new(
                "ERR The ID specified in XADD is equal or smaller than the target stream top item",
            )),
        }
    }
}

struct Addition<'a> {
    id: NewId,
    may_create: bool,
    sender: Option<Sender<'a>>,
    trim: Option<TrimPlan>,
}

impl<'a> Addition<'a> {
    /// Leaves `args` at the fields.
    #[inline]
    fn parse(args: &mut Args<'a>, config: &Config, has_run_before: bool) -> Result<Self, Error> {
        let (mut id, mut may_create, mut trim) = (None, true, TrimOptions::default());
        let mut sender = None;
        while id.is_none()
            && let Some(option) = args.keyword()
        {
            if &*option == b"NOMKSTREAM" {
                may_create = false;
            } else if !trim.take(&option, args)? && !Sender::take(&mut sender, &option, args)? {
                id = Some(NewId::parse(option.word)?);
            }
        }
        if sender.is_some() && id.is_some_and(|id| id != NewId::Auto) && !has_run_before {
            return Err(Error::new(
                "ERR syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs",
            ));
        }
        let trim = trim.finish(config, has_run_before)?;
        match id.filter(|_| !args.is_empty() && args.len().is_multiple_of(2)) {
            None => Err(errors::wrong_arity("xadd")),
            Some(NewId::Exactly(Id::MIN)) => {
                Err(Error::new("ERR The ID specified in XADD must be greater than 0-0"))
            }
            Some(id) => Ok(Self { id, may_create, sender, trim }),
        }
    }

    /// The entry that its message has already become, if it only repeats that. In a log, this was decided when it was
    /// written: an entry that is new has a higher id than all. The reader may have forgotten the message, since its
    /// directives can keep fewer.
    fn repeated_entry(
        &self,
        stream: &Stream,
        (producer, tag): (&[u8], &[u8]),
        now: UnixMs,
        has_run_before: bool,
    ) -> Option<Id> {
        let known = stream.producers().and_then(|producers| producers.entry_of(producer, tag));
        if let NewId::Exactly(id) = self.id {
            return (known == Some(id) || id <= stream.entries().last_id).then_some(id);
        }
        let retention = stream.producers()?.retention();
        known.filter(|&known| has_run_before || retention.covers(known, now))
    }

    /// The words that are logged after the key and the trimming.
    fn words(&self, id: &'a [u8], fields: Args<'a>) -> impl Iterator<Item = &'a [u8]> {
        self.sender.into_iter().flat_map(Sender::words).chain([id]).chain(fields.iter())
    }
}

fn xadd(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, now, has_run_before) = (args.key()?, ctx.db.now(), ctx.has_run_before());
    let addition = Addition::parse(&mut args, &ctx.node.config, has_run_before)?;
    if addition.sender.is_some() {
        ctx.admit_feature(Feature::Producers)?;
    }
    let config = &ctx.node.config;
    if !addition.may_create && ctx.db.find(key).is_none() {
        ctx.reply.null();
        return Ok(Done);
    }
    let mut stream = ctx.db.write_or_create::<Stream>(key)?;
    let message = addition.sender.map(|sender| (sender.producer, sender.tag(args)));
    if let Some((producer, tag)) = &message
        && let Some(known) = addition.repeated_entry(&stream, (producer, tag), now, has_run_before)
    {
        let producers = stream.ensure_producers(Retention::of(config));
        producers.duplicates = producers.duplicates.wrapping_add(1);
        stream.changed_unwatched(1, None);
        drop(stream);
        // With a `*`, a reader that has forgotten the message would add it, and then refuse the entries that follow.
        let id = known.text();
        ctx.db.propagate_all([b"XADD", key.bytes].into_iter().chain(addition.words(&id, args)));
        ctx.reply.bulk(&*id);
        return Ok(Done);
    }
    let entries = stream.entries_mut();
    let id = addition.id.after(entries.last_id, now)?;
    let text_bytes = args.iter().map(<[u8]>::len).sum();
    if text_bytes > MAX_ENTRY_BYTES {
        return Err(Error::new("ERR Elements are too large to be stored"));
    }
    let limits = StreamLimits::of(config);
    let [names, values] = [args, args.skip(1)].map(|words| words.iter().step_by(2));
    entries.push(id, names, values, text_bytes, limits);
    if let Some((producer, tag)) = &message {
        stream.ensure_producers(Retention::of(config)).remember(producer, tag, id);
    }
    if let Some(producers) = stream.producers_mut() {
        producers.tidy(id, now);
    }
    stream.changed(1, event("xadd"));
    let trimmed = addition.trim.and_then(|trim| trim.apply(&mut stream));
    drop(stream);

    let id = id.text();
    ctx.reply.bulk(&*id);
    let entry = addition.words(&id, args);
    match trimmed {
        Some(trimmed) => trimmed.log(ctx.db, b"XADD", key, entry),
        None => ctx.db.propagate_all([b"XADD", key.bytes].into_iter().chain(entry)),
    }
    Ok(Done)
}

fn xsetid(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, id) = (args.key()?, ids::parse(args.bytes()?)?);
    let (mut added, mut max_deleted_id) = (None, Id::MIN);
    while let Some(option) = args.keyword() {
        match &*option {
            b"ENTRIESADDED" => match args.int()? {
                ..0 => return Err(Error::new("ERR entries_added must be positive")),
                count => added = Some(count),
            },
            b"MAXDELETEDID" => {
                max_deleted_id = ids::parse(args.bytes()?)?;
                require_at_least(id, max_deleted_id, "the provided max_deleted_entry_id")?;
            }
            _ => return Err(errors::SYNTAX),
        }
    }
    let mut stream = ctx.db.write::<Stream>(key)?.ok_or(errors::NO_SUCH_KEY)?;
    let entries = stream.entries_mut();
    require_at_least(id, entries.max_deleted_id, "current max_deleted_entry_id")?;
    require_at_least(
        id,
        entries.last().map_or(Id::MIN, |entry| entry.id),
        "the target stream top item",
    )?;
    if added.is_some_and(|added| added < entries.len() as i64) {
        return Err(Error::new(
            "ERR The entries_added specified in XSETID is smaller than the target stream length",
        ));
    }
    entries.last_id = id;
    if max_deleted_id != Id::MIN {
        entries.max_deleted_id = max_deleted_id;
    }
    if let Some(added) = added {
        stream.set_added(added);
    }
    stream.changed_unwatched(1, Some(event("xsetid")));
    ctx.reply.ok();
    Ok(Done)
}

fn require_at_least(id: Id, least: Id, what: &str) -> Result<(), Error> {
    if id < least {
        return Err(format!("ERR The ID specified in XSETID is smaller than {what}").into());
    }
    Ok(())
}
