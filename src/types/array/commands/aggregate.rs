//! `AROP`, which reduces a range of an array to one value.

use std::ops::{Add, BitAnd, BitOr, BitXor};

use super::index::IndexRange;
use crate::collections::packed::{Item, Iter};
use crate::commands::prelude::*;
use crate::types::array::number::Number;
use crate::types::array::value::Array;
use crate::types::common::reader;

pub fn commands() -> Vec<Command> {
    vec![reader("arop", -5, arop).doc(
        "8.8.0",
        "key start:int end:int <SUM | MIN | MAX | AND | OR | XOR | <MATCH value> | USED>",
        "Adds up, compares, combines or counts the elements between two indexes.",
    )]
}

/// The numeric operations skip the values that are not numbers.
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
    let (key, range) = (args.key()?, IndexRange::parse(&mut args)?);
    let operation = Operation::parse(args)?;
    let (array, reply) = (ctx.db.read::<Array>(key)?, &mut *ctx.reply);
    let runs = || array.into_iter().flat_map(|array| array.elements.runs(range.ascending()));
    let values = range.elements(array).map(|(_, value)| value);
    match operation {
        Operation::Sum => {
            // While the sum of the absolute values fits, no order of adding the terms overflows.
            let mut sizes = 0i64;
            let whole = reduce_whole(runs(), 0, |sum: i64, next| {
                sizes = sizes.checked_add(next.checked_abs()?)?;
                Some(sum + next)
            });
            reply_number(reply, whole, values, Number::add);
        }
        Operation::Min => {
            let whole = reduce_whole(runs(), i64::MAX, |least, next| Some(least.min(next)));
            reply_number(
                reply,
                whole,
                values,
                |least, next| if next < least { next } else { least },
            );
        }
        Operation::Max => {
            let whole = reduce_whole(runs(), i64::MIN, |most, next| Some(most.max(next)));
            reply_number(reply, whole, values, |most, next| if next > most { next } else { most });
        }
        Operation::And => reduce_integers(reply, runs(), i64::bitand),
        Operation::Or => reduce_integers(reply, runs(), i64::bitor),
        Operation::Xor => reduce_integers(reply, runs(), i64::bitxor),
        Operation::CountEqual(wanted) => {
            reply.int(runs().flatten().filter(|&it| it == wanted).count())
        }
        Operation::CountAll => reply.int(runs().map(|run| run.len()).sum::<usize>()),
    }
    Ok(Done)
}

/// The fast path for integers, in ascending order of index. `None` if the range is empty or has another value, or if
/// `combine` fails.
fn reduce_whole<'a>(
    runs: impl Iterator<Item = Iter<'a>>,
    first: i64,
    mut combine: impl FnMut(i64, i64) -> Option<i64>,
) -> Option<i64> {
    let (mut total, mut count) = (first, 0);
    for run in runs {
        count += run.len();
        for value in run {
            let Item::Int(next) = value else { return None };
            total = combine(total, next)?;
        }
    }
    (count > 0).then_some(total)
}

/// Without a `whole` result, the values are combined as floats, for which their order matters.
fn reply_number<'a>(
    reply: &mut Reply,
    whole: Option<i64>,
    values: impl Iterator<Item = Item<'a>>,
    combine: impl Fn(Number, Number) -> Number,
) {
    let total = whole.map(Number::Whole).or_else(|| values.filter_map(Number::of).reduce(combine));
    reply.bulk_or_null(total.map(Number::to_text));
}

fn reduce_integers<'a>(
    reply: &mut Reply,
    runs: impl Iterator<Item = Iter<'a>>,
    combine: impl Fn(i64, i64) -> i64,
) {
    match runs.filter_map(|run| run.filter_map(integer_of).reduce(&combine)).reduce(&combine) {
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
