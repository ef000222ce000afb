//! Idempotent producers: `XADD`'s options for them, and the commands that set their state.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use super::ids;
use crate::commands::args::Keyword;
use crate::commands::prelude::*;
use crate::keyspace::Feature;
use crate::value::Stream;
use crate::value::stream::{Producers, Retention, tag_of_fields};

pub fn commands() -> Vec<Command> {
    let key = || KeySpec::at(1, RW | UPDATE);
    vec![
        Command::new("xcfgset", -2, xcfgset).flags(WRITE | FAST).keys(key()).doc(
            "8.6.0",
            "key [IDMP-DURATION idmp-duration:int] [IDMP-MAXSIZE idmp-maxsize:int]",
            "Sets how long, and how many of each producer's messages, a stream remembers.",
        ),
        Command::new("xidmprecord", 5, xidmprecord).flags(WRITE | DENY_OOM | FAST).keys(key()).doc(
            "8.6.2",
            "key pid iid stream-id",
            "Records that an entry came from a producer's message, as a rewritten AOF does.",
        ),
    ]
}

/// `IDMP producer tag`, or `IDMPAUTO producer`.
#[derive(Clone, Copy)]
pub struct Sender<'a> {
    pub producer: &'a [u8],
    tag: Option<&'a [u8]>,
}

impl<'a> Sender<'a> {
    /// Reads an option with its arguments into `sender`. Returns whether it is one of these.
    #[inline]
    pub fn take(
        sender: &mut Option<Self>,
        option: &Keyword,
        args: &mut Args<'a>,
    ) -> Result<bool, Error> {
        let (name, has_tag) = match (&**option, args.len()) {
            (b"IDMP", 2..) => ("IDMP", true),
            (b"IDMPAUTO", 1..) => ("IDMPAUTO", false),
            _ => return Ok(false),
        };
        if sender.is_some() {
            return Err(Error::new("ERR syntax error, IDMP/IDMPAUTO specified multiple times"));
        }
        let mut word = |what| {
            let error = || format!("ERR syntax error, {name} requires a non-empty {what} ID");
            args.next_word().filter(|word| !word.is_empty()).ok_or_else(error)
        };
        let producer = word("producer")?;
        *sender = Some(Self { producer, tag: has_tag.then(|| word("idempotent")).transpose()? });
        Ok(true)
    }

    pub fn tag(self, fields: Args) -> Cow<'a, [u8]> {
        self.tag.map_or_else(|| tag_of_fields(fields.pairs()).to_vec().into(), Cow::Borrowed)
    }

    pub fn words(self) -> impl Iterator<Item = &'a [u8]> {
        let name: &[u8] = if self.tag.is_some() { b"IDMP" } else { b"IDMPAUTO" };
        [name, self.producer].into_iter().chain(self.tag)
    }
}

fn xcfgset(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.admit_feature(Feature::Producers)?;
    let key = args.key()?;
    let mut stream = ctx.db.write::<Stream>(key)?.ok_or(errors::NO_SUCH_KEY)?;
    if args.is_empty() {
        return Err(Error::new("ERR At least one parameter must be specified"));
    }
    let (mut secs, mut messages) = (None, None);
    while let Some(option) = args.keyword() {
        let (limit, name, range, unit) = match (&*option, args.len()) {
            (b"IDMP-DURATION", 1..) => (&mut secs, "IDMP-DURATION", Retention::SECS, "seconds"),
            (b"IDMP-MAXSIZE", 1..) => {
                (&mut messages, "IDMP-MAXSIZE", Retention::MESSAGES, "entries")
            }
            _ => return Err(errors::SYNTAX),
        };
        if limit.is_some() {
            return Err(format!("ERR {name} specified multiple times").into());
        }
        *limit = Some(limit_within(args.int()?, range, name, unit)?);
    }
    let old = stream.producers().map_or(Retention::of(&ctx.node.config), Producers::retention);
    let new =
        Retention { secs: secs.unwrap_or(old.secs), messages: messages.unwrap_or(old.messages) };
    if new != old {
        stream.ensure_producers(old).set_retention(new);
        stream.changed_unwatched(1, None);
        drop(stream);
        // A limit that is left out may come from a directive.
        let [secs, messages] = [new.secs, new.messages].map(Decimal::new);
        #[rustfmt::skip]
        ctx.db.propagate(&[
            b"XCFGSET", key.bytes, b"IDMP-DURATION", &secs, b"IDMP-MAXSIZE", &messages,
        ]);
    }
    ctx.reply.ok();
    Ok(Done)
}

fn limit_within(
    value: i64,
    range: RangeInclusive<u32>,
    name: &str,
    unit: &str,
) -> Result<u32, Error> {
    u32::try_from(value).ok().filter(|value| range.contains(value)).ok_or_else(|| {
        format!("ERR {name} must be between {} and {} {unit}", range.start(), range.end()).into()
    })
}

fn xidmprecord(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.admit_feature(Feature::Producers)?;
    let (key, producer, tag) = (args.key()?, args.bytes()?, args.bytes()?);
    let (id, now, has_run_before) =
        (ids::parse(args.bytes()?)?, ctx.db.now(), ctx.has_run_before());
    if producer.is_empty() {
        return Err(Error::new("ERR producer ID must be non-empty"));
    }
    if tag.is_empty() {
        return Err(Error::new("ERR idempotent ID must be non-empty"));
    }
    let mut stream = ctx.db.write::<Stream>(key)?.ok_or(errors::NO_SUCH_KEY)?;
    stream.entries().get(id).ok_or(Error::new("ERR No such message in stream"))?;
    let producers = stream.ensure_producers(Retention::of(&ctx.node.config));
    match producers.entry_of(producer, tag) {
        Some(known) if known == id => {}
        Some(known) if !has_run_before && producers.retention().covers(known, now) => {
            return Err(Error::new(
                "ERR IID already exists for this producer with a different stream ID",
            ));
        }
        _ => {
            producers.remember(producer, tag, id);
            stream.changed_unwatched(1, None);
        }
    }
    ctx.reply.ok();
    Ok(Done)
}
