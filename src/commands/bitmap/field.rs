//! `BITFIELD`: integers of any width at any bit.

use std::ops::Range;

use super::{SETBIT, parse_offset};
use crate::base::number::parse_u64;
use crate::commands::prelude::*;
use crate::spec::FoundKeys;
use crate::value::bitmap::{BitField, Overflow};

#[derive(Clone, Copy)]
enum Action {
    Get,
    Set(i64, Overflow),
    Add(i64, Overflow),
}

type Operation = (BitField, Action);

pub fn bitfield(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, operations) = (args.key()?, parse(ctx, args)?);
    if written(&operations).next().is_none() {
        return read(ctx, key, &operations);
    }
    ctx.reply.array(operations.len());
    ctx.db.edit_string(key, written(&operations), SETBIT, |bytes| {
        let changes = operations.iter().filter(|&&operation| apply(bytes, operation, ctx.reply));
        changes.count() > 0
    })?;
    Ok(Done)
}

pub fn bitfield_ro(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, operations) = (args.key()?, parse(ctx, args)?);
    if written(&operations).next().is_some() {
        return Err(Error::new("ERR BITFIELD_RO only supports the GET subcommand"));
    }
    read(ctx, key, &operations)
}

/// `BITFIELD` only reads its key if it has nothing but well-formed `GET`s.
pub fn key_of_bitfield(request: Args) -> FoundKeys {
    let mut args = request.skip(2);
    while let Some(word) = args.keyword() {
        match (&*word, args.len()) {
            (b"GET", 2..) => args = args.skip(2),
            (b"OVERFLOW", 1..) => args = args.skip(1),
            _ => return vec![(1, RW | ACCESS | UPDATE)],
        }
    }
    vec![(1, RO | ACCESS)]
}

/// The bytes of the operations that write.
fn written(operations: &[Operation]) -> impl Iterator<Item = Range<usize>> + Clone {
    let writes = operations.iter().filter(|(_, action)| !matches!(action, Action::Get));
    writes.map(|(field, _)| field.bytes())
}

fn read(ctx: &mut Ctx, key: Key, operations: &[Operation]) -> CommandResult {
    let string = ctx.db.read_string(key)?;
    ctx.reply.array(operations.len());
    for (field, _) in operations {
        ctx.reply.int(field.read(string.as_deref().unwrap_or_default()));
    }
    Ok(Done)
}

/// Returns whether the field changed.
fn apply(bytes: &mut [u8], (field, action): Operation, reply: &mut Reply) -> bool {
    let old = field.read(bytes);
    let new = match action {
        Action::Get => {
            reply.int(old);
            return false;
        }
        Action::Set(value, overflow) if field.is_signed => field.fit(value.into(), overflow),
        // To an unsigned field, a negative number is a very large one.
        Action::Set(value, overflow) => field.fit(value.cast_unsigned().into(), overflow),
        Action::Add(step, overflow) => field.fit(i128::from(old) + i128::from(step), overflow),
    };
    let Some(new) = new else {
        reply.null();
        return false;
    };
    field.write(bytes, new);
    reply.int(if matches!(action, Action::Set(..)) { old } else { new });
    new != old
}

fn parse(ctx: &Ctx, mut args: Args) -> Result<Vec<Operation>, Error> {
    const OVERFLOWS: [(&str, Overflow); 3] =
        [("WRAP", Overflow::Wrap), ("SAT", Overflow::Saturate), ("FAIL", Overflow::Fail)];
    let (mut operations, mut overflow) = (Vec::new(), Overflow::Wrap);
    while let Some(word) = args.keyword() {
        let operation = match (&*word, args.len()) {
            (b"GET", 2..) => (parse_field(ctx, &mut args)?, Action::Get),
            (b"SET", 3..) => (parse_field(ctx, &mut args)?, Action::Set(args.int()?, overflow)),
            (b"INCRBY", 3..) => (parse_field(ctx, &mut args)?, Action::Add(args.int()?, overflow)),
            (b"OVERFLOW", 1..) => {
                let choice = args.choice(&OVERFLOWS);
                overflow = choice.map_err(|_| Error::new("ERR Invalid OVERFLOW type specified"))?;
                continue;
            }
            _ => return Err(errors::SYNTAX),
        };
        operations.push(operation);
    }
    Ok(operations)
}

/// A type such as `i16`, and an offset in bits or, after `#`, in fields of that type.
fn parse_field(ctx: &Ctx, args: &mut Args) -> Result<BitField, Error> {
    const BAD_TYPE: Error = Error::new(
        "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.",
    );
    let (sign, digits) = args.bytes()?.split_first().ok_or(BAD_TYPE)?;
    let (is_signed, width) = match (sign, parse_u64(digits)) {
        (b'i', Some(width @ 1..=64)) => (true, width as u32),
        (b'u', Some(width @ 1..=63)) => (false, width as u32),
        _ => return Err(BAD_TYPE),
    };
    let first_bit = match args.bytes()? {
        [b'#', index @ ..] => parse_offset(ctx, index, width as usize)?,
        offset => parse_offset(ctx, offset, 1)?,
    };
    Ok(BitField { first_bit, width, is_signed })
}
