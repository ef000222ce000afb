//! `AROP`, which reduces a stretch of an array to one value.

use std::ops::{Add, BitAnd, BitOr, BitXor};

use super::index::Stretch;
use crate::collections::packed::Item;
use crate::commands::prelude::*;
use crate::types::array::number::Number;
use crate::types::array::value::Array;

pub fn commands() -> Vec<Command> {
    vec![Command::new("arop", -5, arop).flags(READONLY).keys(KeySpec::at(1, RO | ACCESS)).doc(
        "8.8.0",
        "key start:int end:int <SUM | MIN | MAX | AND | OR | XOR | <MATCH value> | USED>",
        "Adds up, compares, combines or counts the elements between two indexes.",
    )]
}

/// Those on numbers pass over the values that are none.
enum Operation<'a> {
    Sum,
    Min,
    Max,
    And,
    Or,
    Xor,
    CountEqual(Item<'a>),
    CountAll,
}

impl<'a> Operation<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self, Error> {
        let operation = match &*args.keyword().ok_or(errors::SYNTAX)? {
            b"SUM" => Self::Sum,
            b"MIN" => Self::Min,
            b"MAX" => Self::Max,
            b"AND" => Self::And,
            b"OR" => Self::Or,
            b"XOR" => Self::Xor,
            b"USED" => Self::CountAll,
            b"MATCH" if args.len() == 1 => Self::CountEqual(Item::new(args.bytes()?)),
            b"MATCH" => return Err(Error::new("ERR MATCH requires a value argument")),
            _ => return Err(Error::new("ERR unknown operation")),
        };
        if args.is_empty() { Ok(operation) } else { Err(errors::wrong_arity("arop")) }
    }
}

fn arop(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, stretch) = (args.key()?, Stretch::parse(&mut args)?);
    let operation = Operation::parse(args)?;
    let (array, reply) = (ctx.db.read::<Array>(key)?, &mut *ctx.reply);
    let values = stretch.elements(array).map(|(_, value)| value);
    match operation {
        Operation::Sum => reduce_numbers(reply, values, i64::checked_add, Number::add),
        Operation::Min => reduce_numbers(
            reply,
            values,
            |least, next| Some(least.min(next)),
            |least, next| if next < least { next } else { least },
        ),
        Operation::Max => reduce_numbers(
            reply,
            values,
            |most, next| Some(most.max(next)),
            |most, next| if next > most { next } else { most },
        ),
        Operation::And => reduce_integers(reply, values, i64::bitand),
        Operation::Or => reduce_integers(reply, values, i64::bitor),
        Operation::Xor => reduce_integers(reply, values, i64::bitxor),
        Operation::CountEqual(wanted) => reply.int(values.filter(|&it| it == wanted).count()),
        Operation::CountAll => {
            reply.int(array.map_or(0, |array| array.elements.range(stretch.range()).count()))
        }
    }
    Ok(Done)
}

/// `combine_whole` is the quick way, for as long as all are integers and it has a result.
fn reduce_numbers<'a>(
    reply: &mut Reply,
    mut values: impl Iterator<Item = Item<'a>>,
    combine_whole: impl Fn(i64, i64) -> Option<i64>,
    combine: impl Fn(Number, Number) -> Number,
) {
    let mut whole = None;
    let first_other = values.find(|&value| {
        let Item::Int(next) = value else { return true };
        let total = whole.map_or(Some(next), |total| combine_whole(total, next));
        whole = total.or(whole);
        total.is_none()
    });
    let rest = first_other.into_iter().chain(values).filter_map(Number::of);
    let total = whole.map(Number::Whole).into_iter().chain(rest).reduce(combine);
    reply.bulk_or_null(total.map(Number::to_text));
}

fn reduce_integers<'a>(
    reply: &mut Reply,
    values: impl Iterator<Item = Item<'a>>,
    combine: impl Fn(i64, i64) -> i64,
) {
    match values.filter_map(integer_of).reduce(combine) {
        Some(result) => reply.int(result),
        None => reply.null(),
    }
}

#[inline]
fn integer_of(value: Item) -> Option<i64> {
    match value {
        Item::Int(number) => Some(number),
        Item::Bytes(_) => Number::of(value)?.to_integer(),
    }
}
