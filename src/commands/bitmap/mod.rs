//! Strings as rows of bits.

mod field;

use std::ops::Range;

use super::prelude::*;
use super::string::{inclusive_range, max_string_bytes};
use crate::base::number::parse_i64;
use crate::keyspace::{KeyView, Ttl};
use crate::value::Str;
use crate::value::bitmap::{self, Operator};

const SETBIT: Event = Event::string("setbit");

const BITFIELD_SYNTAX: &str = "key [GET <encoding offset:int> | [OVERFLOW <WRAP | SAT | FAIL>] \
    <SET <encoding offset:int value:int> | INCRBY <encoding offset:int increment:int>>]...";

pub fn commands() -> Vec<Command> {
    let reader = |name, arity, handler| {
        Command::new(name, arity, handler).flags(READONLY).keys(KeySpec::at(1, RO | ACCESS))
    };
    vec![
        reader("getbit", 3, getbit).flags(FAST).doc("2.2.0", "key offset:int", "Reads one bit."),
        Command::new("setbit", 4, setbit)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, RW | ACCESS | UPDATE))
            .doc("2.2.0", "key offset:int value:int", "Sets one bit and gives back the old one."),
        reader("bitcount", -2, bitcount).doc(
            "2.6.0",
            "key [start:int end:int [BYTE | BIT]]",
            "Counts the bits that are 1.",
        ),
        reader("bitpos", -3, bitpos).doc(
            "2.8.7",
            "key bit:int [start:int [end:int [BYTE | BIT]]]",
            "Finds the first 0 or the first 1.",
        ),
        Command::new("bitop", -4, bitop)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(2, OW | UPDATE))
            .keys(KeySpec::at(3, RO | ACCESS).through(-1))
            .doc(
                "2.6.0",
                "<AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE> destkey:key key...",
                "Combines strings bit by bit and stores the result.",
            ),
        Command::new("bitfield", -2, field::bitfield)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, RW | UPDATE | ACCESS | VARIABLE_FLAGS))
            .find_keys(field::key_of_bitfield)
            .doc(
                "3.2.0",
                BITFIELD_SYNTAX,
                "Reads and changes integers of any width within a string.",
            ),
        reader("bitfield_ro", -2, field::bitfield_ro).flags(FAST).doc(
            "6.0.0",
            "key [GET <encoding offset:int>]...",
            "Reads integers of any width within a string.",
        ),
    ]
}

/// The place of a bit, which `word` gives in units of `unit_bits`. It lies within the longest string.
fn parse_offset(ctx: &Ctx, word: &[u8], unit_bits: usize) -> Result<usize, Error> {
    let offset =
        parse_i64(word).and_then(|units| usize::try_from(units).ok()?.checked_mul(unit_bits));
    offset
        .filter(|offset| offset / 8 < max_string_bytes(ctx))
        .ok_or(Error::new("ERR bit offset is not an integer or out of range"))
}

fn getbit(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, offset) = (args.key()?, parse_offset(ctx, args.bytes()?, 1)?);
    ctx.reply.flag(ctx.db.read_string(key)?.is_some_and(|bytes| bitmap::get(&bytes, offset)));
    Ok(Done)
}

fn setbit(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, offset) = (args.key()?, parse_offset(ctx, args.bytes()?, 1)?);
    let value = args.choice(&[("0", false), ("1", true)]);
    let value = value.map_err(|_| Error::new("ERR bit is not an integer or out of range"))?;
    ctx.db.edit_string(key, Some(offset / 8..offset / 8 + 1), SETBIT, |bytes| {
        let old = bitmap::replace(bytes, offset, value);
        ctx.reply.flag(old);
        old != value
    })?;
    Ok(Done)
}

/// An inclusive range of bytes or bits, in which a negative index counts from the end.
struct Span {
    start: i64,
    end: i64,
    unit_bits: usize,
}

impl Span {
    const WHOLE: Self = Self { start: 0, end: -1, unit_bits: 8 };

    /// The last word, if there is one.
    fn parse_unit_bits(mut args: Args) -> Result<usize, Error> {
        if args.is_empty() { Ok(8) } else { args.choice(&[("BYTE", 8), ("BIT", 1)]) }
    }

    fn bits(&self, bytes: &[u8]) -> Range<usize> {
        let units = inclusive_range(self.start, self.end, bytes.len() * 8 / self.unit_bits);
        units.start * self.unit_bits..units.end * self.unit_bits
    }
}

fn bitcount(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    let span = match args.len() {
        0 => Span::WHOLE,
        2 | 3 => {
            Span { start: args.int()?, end: args.int()?, unit_bits: Span::parse_unit_bits(args)? }
        }
        _ => return Err(errors::SYNTAX),
    };
    let bytes = ctx.db.read_string(key)?;
    ctx.reply.int(bytes.map_or(0, |bytes| bitmap::count_ones(&bytes, span.bits(&bytes))));
    Ok(Done)
}

fn bitpos(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, value) = match (args.key()?, args.int()?) {
        (key, bit @ (0 | 1)) => (key, bit == 1),
        _ => return Err(Error::new("ERR The bit argument must be 1 or 0.")),
    };
    let has_end = args.len() > 1;
    let mut span = match args.len() {
        0 => Span::WHOLE,
        1 => Span { start: args.int()?, ..Span::WHOLE },
        2 | 3 => Span {
            start: args.int()?,
            unit_bits: Span::parse_unit_bits(args.skip(1))?,
            end: args.int()?,
        },
        _ => return Err(errors::SYNTAX),
    };
    let Some(bytes) = ctx.db.read_string(key)? else {
        ctx.reply.int(if value { -1 } else { 0 });
        return Ok(Done);
    };
    // Unlike in other ranges, two indexes before the start both stand for the start, in either order.
    let first = -((bytes.len() * 8 / span.unit_bits) as i64);
    (span.start, span.end) = (span.start.max(first), span.end.max(first));
    let bits = span.bits(&bytes);
    let first_padding = (!value && !has_end && !bits.is_empty()).then_some(bits.end);
    let found = bitmap::position(&bytes, bits, value).or(first_padding);
    ctx.reply.int(found.map_or(-1, |bit| bit as i64));
    Ok(Done)
}

fn bitop(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    use Operator::*;
    let name = args.get(0).unwrap_or_default().to_ascii_uppercase();
    let operator = args.choice(&[
        ("AND", And),
        ("OR", Or),
        ("XOR", Xor),
        ("NOT", Not),
        ("DIFF", Diff),
        ("DIFF1", Diff1),
        ("ANDOR", AndOr),
        ("ONE", One),
    ])?;
    let destination = args.key()?;
    let expected_sources = match (operator, args.len()) {
        (Not, 2..) => Some(" must be called with a single source key."),
        (Diff | Diff1 | AndOr, 1) => Some(" must be called with at least two source keys."),
        _ => None,
    };
    if let Some(expected) = expected_sources {
        return Err(errors::about("ERR BITOP ", &name, expected));
    }
    let entries = ctx.db.lookup_all(args.keys()).into_iter();
    let sources =
        entries.map(|view| view.map_or(Ok(Str::Plain(&[])), KeyView::string).map(Str::as_bytes));
    let sources = sources.collect::<Result<Vec<_>, _>>()?;
    let result = operator.apply(sources[0], &sources[1..]);
    ctx.reply.int(result.len());
    let is_new_operator = matches!(operator, Diff | Diff1 | AndOr | One);
    if !result.is_empty() {
        if is_new_operator {
            ctx.db.propagate(&[b"SET", destination.bytes, &result]);
        }
        ctx.db.set_built_string(destination, result, Ttl::Clear, Event::SET);
    } else if ctx.db.delete(destination) {
        ctx.db.propagate(&[b"DEL", destination.bytes]);
    }
    Ok(Done)
}
