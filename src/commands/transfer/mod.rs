//! Taking keys out of one server and into another.

mod migrate;
mod replay;

use super::prelude::*;
use crate::base::clock::UnixMs;
use crate::collections::record::Payload;
use crate::keyspace::{Feature, Saved};
use crate::rdb::{Cause, payload};
use crate::replication::Need;

pub fn commands() -> Vec<Command> {
    let restorer = |name, since, summary| {
        Command::new(name, -4, restore)
            .flags(WRITE | DENY_OOM)
            .dangerous()
            .keys(KeySpec::at(1, OW | UPDATE))
            .doc(
                since,
                "key ttl:int serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds:int] \
                 [FREQ frequency:int]",
                summary,
            )
    };
    vec![
        Command::new("dump", 2, dump)
            .flags(READONLY)
            .keys(KeySpec::at(1, RO | ACCESS))
            .tips(NONDETERMINISTIC)
            .doc("2.6.0", "key", "Encodes a key's value for RESTORE."),
        restorer("restore", "2.6.0", "Creates a key from what DUMP gave."),
        restorer("restore-asking", "3.0.0", "As RESTORE, even in a slot that is being imported.")
            .flags(IMPLIES_ASKING),
        migrate::command(),
    ]
}

fn dump(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    match ctx.db.lookup(args.key()?) {
        Some(view) => ctx.reply.bulk(payload::dump(view, &ctx.node.config)),
        None => ctx.reply.null(),
    }
    Ok(Done)
}

#[derive(Default)]
struct RestoreOptions {
    replaces: bool,
    is_ttl_absolute: bool,
    saved: Saved,
}

impl RestoreOptions {
    fn parse(mut args: Args) -> Result<Self, Error> {
        const BAD_IDLE_TIME: Error = Error::new("ERR Invalid IDLETIME value, must be >= 0");
        const BAD_FREQUENCY: Error = Error::new("ERR Invalid FREQ value, must be >= 0 and <= 255");
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            let saved = &mut options.saved;
            match &*option {
                b"REPLACE" => options.replaces = true,
                b"ABSTTL" => options.is_ttl_absolute = true,
                b"IDLETIME" if !args.is_empty() && saved.frequency.is_none() => {
                    saved.idle_secs = Some(args.int()?.try_into().or(Err(BAD_IDLE_TIME))?);
                }
                b"FREQ" if !args.is_empty() && saved.idle_secs.is_none() => {
                    saved.frequency = Some(args.int()?.try_into().or(Err(BAD_FREQUENCY))?);
                }
                _ => return Err(errors::SYNTAX),
            }
        }
        Ok(options)
    }
}

fn restore(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, options) = (args.key()?, args.skip(2));
    let RestoreOptions { replaces, is_ttl_absolute, mut saved } = RestoreOptions::parse(options)?;
    if !replaces && ctx.db.find(key).is_some() {
        return Err(Error::new("BUSYKEY Target key name already exists."));
    }
    saved.deadline = match args.int()? {
        ..0 => return Err(Error::new("ERR Invalid TTL value, must be >= 0")),
        0 => None,
        at_ms if is_ttl_absolute => Some(UnixMs(at_ms)),
        ttl_ms => Some(UnixMs(ctx.db.now().0.saturating_add(ttl_ms))),
    };
    let encoded = args.bytes()?;
    let mut reader = payload::Reader::new(encoded, ctx.node.switches.verifies_payloads)
        .ok_or(errors::BAD_PAYLOAD)?;
    reader.limit_to(ctx.largest_value_bytes());
    let value = reader.value(&ctx.node.config).map_err(|cause| {
        if let Cause::NoRoom = cause {
            return format!("OOM command not allowed, as {cause}.").into();
        }
        tracing::debug!("RESTORE has refused a payload: {cause}");
        Error::new("ERR Bad data format")
    })?;
    if let Payload::Object(value) = &value
        && let Some(feature) = Feature::of(value)
    {
        ctx.admit_feature(feature)?;
    }
    let logged_version = (ctx.db.restore(key, value, saved) && ctx.db.journal.is_kept())
        .then(|| replay::log_restore(ctx, key, encoded, options, is_ttl_absolute))
        .flatten();
    // A master's command is passed on as it came.
    let sent_version =
        if ctx.is_replayed() { payload::version_of(encoded) } else { logged_version };
    sent_version.into_iter().for_each(|version| ctx.note_need(Need::Payload(version)));
    ctx.ok()
}
