//! Parts of strings.

use std::ops::Range;

use crate::commands::prelude::*;
use crate::keyspace::Ttl;

/// A record's lengths are 32 bits wide, whatever `proto-max-bulk-len` says.
const MAX_BYTES: usize = u32::MAX as usize - (1 << 20);

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("strlen", 2, strlen).flags(READONLY | FAST).keys(KeySpec::at(1, RO)).doc(
            "2.2.0",
            "key",
            "Counts a string's bytes.",
        ),
        Command::new("getrange", 4, getrange)
            .flags(READONLY)
            .keys(KeySpec::at(1, RO | ACCESS))
            .doc("2.4.0", "key start:int end:int", "Reads part of a string."),
        Command::new("substr", 4, getrange)
            .flags(READONLY)
            .keys(KeySpec::at(1, RO | ACCESS))
            .deprecated("2.0.0", "`GETRANGE`")
            .doc("1.0.0", "key start:int end:int", "Reads part of a string."),
        Command::new("setrange", 4, setrange)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, RW | UPDATE))
            .doc(
                "2.2.0",
                "key offset:int value",
                "Overwrites part of a string, padding it with zeros if it is too short.",
            ),
        Command::new("append", 3, append)
            .flags(WRITE | DENY_OOM | FAST)
            .keys(KeySpec::at(1, RW | INSERT))
            .doc("2.0.0", "key value", "Adds bytes to the end of a string."),
    ]
}

/// A replayed write has passed the `proto-max-bulk-len` of the server that first ran it, which may be higher.
pub fn max_string_bytes(ctx: &Ctx) -> usize {
    match ctx.has_run_before() {
        true => MAX_BYTES,
        false => ctx.node.config.proto_max_bulk_len_bytes.min(MAX_BYTES),
    }
}

/// The part from `start` to `end` inclusive, where a negative index counts from the end and is clamped to the start.
pub fn inclusive_range(start: i64, end: i64, len: usize) -> Range<usize> {
    if start < 0 && end < 0 && start > end {
        return 0..0;
    }
    let place = |index: i64| match index {
        0.. => index as usize,
        _ => len.saturating_sub(index.unsigned_abs() as usize),
    };
    let end = len.min(place(end) + 1);
    place(start).min(end)..end
}

fn strlen(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.int(ctx.db.read_string(args.key()?)?.map_or(0, |string| string.len()));
    Ok(Done)
}

fn getrange(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, start, end) = (args.key()?, args.int()?, args.int()?);
    let string = ctx.db.read_string(key)?;
    let bytes = string.as_deref().unwrap_or_default();
    ctx.reply.bulk(&bytes[inclusive_range(start, end, bytes.len())]);
    Ok(Done)
}

fn setrange(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, offset, part) = (args.key()?, args.int()?, args.bytes()?);
    let offset = usize::try_from(offset).map_err(|_| Error::new("ERR offset is out of range"))?;
    let old_len = ctx.db.find_string(key)?.map_or(0, |string| string.len());
    if part.is_empty() {
        ctx.reply.int(old_len);
        return Ok(Done);
    }
    write_at(ctx, key, offset, part, Event::string("setrange"))
}

fn append(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const APPEND: Event = Event::string("append");
    let (key, part) = (args.key()?, args.string()?);
    if let Some(len) = ctx.db.find_string(key)?.map(|string| string.len()) {
        return write_at(ctx, key, len, &part, APPEND);
    }
    ctx.db.set_string(key, part, Ttl::Clear, APPEND);
    ctx.reply.int(part.len());
    Ok(Done)
}

fn write_at(ctx: &mut Ctx, key: Key, offset: usize, part: &[u8], event: Event) -> CommandResult {
    let end = offset.saturating_add(part.len());
    if end > max_string_bytes(ctx) {
        return Err(errors::STRING_TOO_LONG);
    }
    let len = ctx.db.edit_string(key, Some(offset..end), event, |bytes| {
        bytes[offset..end].copy_from_slice(part);
        true
    })?;
    ctx.reply.int(len);
    Ok(Done)
}
