//! The commands that change numbers, strings and booleans.

use std::collections::BTreeMap;

use super::errors::{EXPECTED_STRING, NO_BOOLEAN, NO_NUMBER, NO_STRING};
use super::targets::{self, Allowance, Results, Targets};
use super::words::{self, PathText};
use super::{reply, writer};
use crate::commands::prelude::*;
use crate::types::common::event;
use crate::types::json::number::Number;
use crate::types::json::scratch::Scratch;
use crate::types::json::store::{Document, Draft, Kind, Shape, Value};
use crate::types::json::text;

pub fn commands() -> Vec<Command> {
    vec![
        writer("json.numincrby", 4, |ctx, args| calculate(ctx, args, &ADD)).doc(
            "1.0.0",
            "key path number:float",
            "Adds to the numbers at a path.",
        ),
        writer("json.nummultby", 4, |ctx, args| calculate(ctx, args, &MULTIPLY)).doc(
            "1.0.0",
            "key path number:float",
            "Multiplies the numbers at a path.",
        ),
        writer("json.numpowby", 4, |ctx, args| calculate(ctx, args, &RAISE)).doc(
            "1.0.0",
            "key path number:float",
            "Raises the numbers at a path to a power.",
        ),
        writer("json.strappend", -3, strappend).flags(DENY_OOM).doc(
            "1.0.0",
            "key [path] value",
            "Adds text to the strings at a path.",
        ),
        writer("json.toggle", 3, toggle).doc(
            "2.0.0",
            "key path",
            "Inverts the booleans at a path.",
        ),
    ]
}

struct Operation {
    event: Event,
    on_ints: fn(i64, i64) -> Option<i64>,
    on_floats: fn(f64, f64) -> f64,
}

const ADD: Operation = Operation {
    event: event("json.numincrby"),
    on_ints: i64::checked_add,
    on_floats: |left, right| left + right,
};
const MULTIPLY: Operation = Operation {
    event: event("json.nummultby"),
    on_ints: i64::checked_mul,
    on_floats: |left, right| left * right,
};
const RAISE: Operation = Operation {
    event: event("json.numpowby"),
    on_ints: |base, exponent| base.checked_pow(exponent.try_into().ok()?),
    on_floats: f64::powf,
};

impl Operation {
    /// In a narrow array the result is rounded, unless it is too large for that.
    fn apply(&self, left: Number, right: Number, container: Option<Kind>) -> Result<Number, Error> {
        if let (Number::Int(left), Number::Int(right)) = (left, right) {
            return (self.on_ints)(left, right)
                .map(Number::Int)
                .ok_or(Error::new("ERR numeric overflow"));
        }
        let exact =
            Some((self.on_floats)(left.to_f64(), right.to_f64())).filter(|it| it.is_finite());
        let exact = exact.ok_or(Error::new("ERR result is not a number"))?;
        let Some(Kind::Narrow(precision)) = container else { return Ok(Number::Float(exact)) };
        Ok(Number::Float(precision.round(exact).unwrap_or(exact)))
    }
}

fn calculate(ctx: &mut Ctx, mut args: Args, operation: &Operation) -> CommandResult {
    let (key, path, operand) = (args.key()?, words::path(&mut args)?, args.bytes()?);
    let (mut allowance, mut document) = (Allowance::of(ctx), targets::open(ctx.db, key)?);
    let if_none = (!ctx.reply.is_resp3()).then_some(NO_NUMBER);
    let targets = Targets::find(
        &document,
        path,
        &mut allowance.budget,
        |value| value.number().is_some(),
        if_none,
    )?;
    allowance.reserve(size_of::<f64>(), 1, targets.count())?;
    let results = results_of(operation, &document, &targets, operand)?;
    for (place, &result) in targets.places().zip(results.iter().flatten()) {
        document.replace(place, Draft::number(result).value());
    }
    document.changed(targets.count().min(1), operation.event);
    if ctx.reply.is_resp3() {
        targets::reply_with(ctx.reply, false, results, reply::number);
    } else {
        ctx.reply.bulk(&*text_of(results, path));
    }
    Ok(Done)
}

fn results_of(
    operation: &Operation,
    document: &Document,
    targets: &Targets,
    operand: &[u8],
) -> Result<Results<Number>, Error> {
    const BAD_OPERAND: Error = Error::new("bad input number");
    let operand =
        words::operand(operand).and_then(|draft| draft.value().number().ok_or(BAD_OPERAND));
    // A path can name a number twice.
    let (mut earlier, may_repeat) =
        (BTreeMap::new(), !targets.places().is_sorted_by(|left, right| left < right));
    let results = targets.map(|place| {
        let number =
            earlier.get(place).copied().or_else(|| document.at(place).number()).ok_or(NO_NUMBER)?;
        let result = operation.apply(
            number,
            operand.clone()?,
            document.container_of(place).and_then(Value::kind),
        )?;
        earlier.extend(may_repeat.then(|| (place.to_vec(), result)));
        Ok(result)
    });
    results.into_iter().map(Option::transpose).collect()
}

/// The last result of a legacy path, or a JSON array of all.
fn text_of(results: Results<Number>, path: PathText) -> Scratch {
    let mut text = Scratch::default();
    if path.is_legacy() {
        results
            .into_iter()
            .flatten()
            .next_back()
            .into_iter()
            .for_each(|last| text::push_number(&mut text, last));
        return text;
    }
    text.push(b'[');
    for (index, result) in results.into_iter().enumerate() {
        text.extend((index > 0).then_some(b','));
        match result {
            Some(number) => text::push_number(&mut text, number),
            None => text.extend(b"null"),
        }
    }
    text.push(b']');
    text
}

fn strappend(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    let path = if args.len() > 1 { words::path(&mut args)? } else { PathText::LEGACY_ROOT };
    let max_bytes =
        if ctx.has_run_before() { usize::MAX } else { ctx.node.config.proto_max_bulk_len_bytes };
    let (mut allowance, mut document) = (Allowance::of(ctx), targets::open(ctx.db, key)?);
    let is_string = |value: Value| value.string().is_some();
    let targets =
        Targets::find(&document, path, &mut allowance.budget, is_string, Some(NO_STRING))?;
    // Redis checks the value only if the path matches a string.
    let value = words::operand(if targets.count() > 0 { args.bytes()? } else { b"\"\"" })?;
    let text = value.value().string().ok_or(EXPECTED_STRING)?;
    allowance.reserve(text.len(), 1, targets.count())?;
    let len_at = |place| document.at(place).string().map_or(0, <[u8]>::len);
    // A path can match one place several times.
    let mut places: Vec<_> = targets.places().collect();
    places.sort_unstable();
    if places
        .chunk_by(PartialEq::eq)
        .any(|same| len_at(same[0]) + same.len() * text.len() > max_bytes)
    {
        return Err(errors::STRING_TOO_LONG);
    }
    let lens = targets.map(|place| {
        document.extend_string(place, text);
        document.at(place).string().map_or(0, <[u8]>::len)
    });
    document.changed(targets.count().min(1), event("json.strappend"));
    targets::reply_with(ctx.reply, path.is_legacy(), lens, |reply, len| reply.int(len));
    Ok(Done)
}

fn toggle(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, path) = (args.key()?, words::path(&mut args)?);
    let (budget, mut document) = (&mut words::budget(ctx), targets::open(ctx.db, key)?);
    let is_boolean = |value: Value| matches!(value.shape(), Shape::Bool(_));
    let targets = Targets::find(&document, path, budget, is_boolean, Some(NO_BOOLEAN))?;
    let results = targets.map(|place| {
        let is_true = document.at(place).shape() == Shape::Bool(false);
        document.replace(place, Value::boolean(is_true));
        is_true
    });
    document.changed(targets.count().min(1), event("json.toggle"));
    targets::reply_with(ctx.reply, path.is_legacy(), results, |reply, is_true| {
        match path.is_legacy() {
            true => reply.bulk(is_true.to_string()),
            false => reply.flag(is_true),
        }
    });
    Ok(Done)
}
