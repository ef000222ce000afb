//! `AROP`, which reduces a stretch of an array to one value.

use std::ops::{Add, BitAnd, BitOr, BitXor};

use super::index::Stretch;
use crate::collections::packed::Item;
use crate::commands::prelude::*;
use crate::types::array::number::Number;

pub fn commands() -> Vec<Command> {
    vec![Command::new("arop", -5, arop).flags(READONLY).keys(KeySpec::at(1, RO | ACCESS)).doc(
        "8.8.0",
        "key start:int end:int <SUM | MIN | MAX | AND | OR | XOR | <MATCH value> | USED>",
        "Adds up, compares, combines or counts the elements between two indexes.",
    )]
}

/// Those on numbers pass over the values that are none.
enum Operation<'a> {
    OnNumbers(fn(Number, Number) -> Number),
    OnIntegers(fn(i64, i64) -> i64),
    CountEqual(Item<'a>),
    CountAll,
}

impl<'a> Operation<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self, Error> {
        let operation = match &*args.keyword().ok_or(errors::SYNTAX)? {
            b"SUM" => Self::OnNumbers(Number::add),
            b"MIN" => Self::OnNumbers(|least, next| if next < least { next } else { least }),
            b"MAX" => Self::OnNumbers(|most, next| if next > most { next } else { most }),
            b"AND" => Self::OnIntegers(i64::bitand),
            b"OR" => Self::OnIntegers(i64::bitor),
            b"XOR" => Self::OnIntegers(i64::bitxor),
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
    let values = stretch.elements(ctx.db.read(key)?).map(|(_, value)| value);
    match operation {
        Operation::OnNumbers(combine) => {
            let result = values.filter_map(Number::of).reduce(combine);
            ctx.reply.bulk_or_null(result.map(Number::to_text));
        }
        Operation::OnIntegers(combine) => match values.filter_map(integer_of).reduce(combine) {
            Some(result) => ctx.reply.int(result),
            None => ctx.reply.null(),
        },
        Operation::CountEqual(wanted) => ctx.reply.int(values.filter(|&it| it == wanted).count()),
        Operation::CountAll => ctx.reply.int(values.count()),
    }
    Ok(Done)
}

fn integer_of(value: Item) -> Option<i64> {
    match value {
        Item::Int(number) => Some(number),
        Item::Bytes(_) => Number::of(value)?.to_integer(),
    }
}
