//! The commands that change arrays.

use smallvec::SmallVec;

use super::errors::{BAD_REPLY_FORMAT, FORMAT_NEEDS_RESP3, NO_ARRAY, TOO_DEEP};
use super::reply::{self, Expansion};
use super::targets::{self, Allowance, Targets};
use super::words::{self, PathText};
use super::writer;
use crate::commands::prelude::*;
use crate::types::common::event;
use crate::types::json::limits::Budget;
use crate::types::json::store::Document;
use crate::types::json::text::Style;

pub fn commands() -> Vec<Command> {
    vec![
        writer("json.arrappend", -3, append).flags(DENY_OOM).doc(
            "1.0.0",
            "key path value...",
            "Adds values to the end of the arrays at a path.",
        ),
        writer("json.arrinsert", -5, insert).flags(DENY_OOM).doc(
            "1.0.0",
            "key path index:int value...",
            "Inserts values before an index of the arrays at a path.",
        ),
        writer("json.arrpop", -2, pop).doc(
            "1.0.0",
            "key [FORMAT <STRINGS | EXPAND1 | EXPAND>] [path [index:int]]",
            "Takes an element out of the arrays at a path.",
        ),
        writer("json.arrtrim", 5, trim).doc(
            "1.0.0",
            "key path start:int stop:int",
            "Cuts the arrays at a path down to a range of elements.",
        ),
    ]
}

fn arrays(
    document: &Document,
    path: PathText,
    moves_elements: bool,
    budget: &mut Budget,
) -> Result<Targets, Error> {
    let mut targets =
        Targets::find(document, path, budget, |value| value.is_array(), Some(NO_ARRAY))?;
    if moves_elements && path.is_legacy() {
        targets.put_last_as_in_redis(document);
    }
    Ok(targets)
}

fn append(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, path) = (args.key()?, words::path(&mut args)?);
    if args.is_empty() {
        return Err(errors::wrong_arity("json.arrappend"));
    }
    add(ctx, (key, path), None, args, event("json.arrappend"))
}

fn insert(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, path, index) = (args.key()?, words::path(&mut args)?, words::index(&mut args)?);
    add(ctx, (key, path), Some(index), args, event("json.arrinsert"))
}

/// Without an index, at the end.
fn add(
    ctx: &mut Ctx,
    (key, path): (Key, PathText),
    index: Option<i64>,
    words: Args,
    event: Event,
) -> CommandResult {
    let values: SmallVec<[_; 1]> =
        words.iter().map(|word| words::value(word, None)).collect::<Result<_, _>>()?;
    let (mut allowance, mut document) = (Allowance::of(ctx), targets::open(ctx.db, key)?);
    let targets = arrays(&document, path, index.is_some(), &mut allowance.budget)?;
    let position = |len: usize| match index {
        None => Some(len),
        Some(index @ ..0) => len.checked_sub(index.unsigned_abs() as usize),
        Some(index) => Some(index as usize).filter(|&index| index <= len),
    };
    let depth = values.iter().map(|value| value.depth).max().unwrap_or(0);
    for array in targets.places() {
        Document::has_room_for(array, 1 + depth).then_some(()).ok_or(TOO_DEEP)?;
        position(document.at(array).len()).ok_or(Error::new("ERR index out of bounds"))?;
    }
    allowance.reserve(
        values.iter().map(|value| value.value().memory_bytes()).sum(),
        4 * values.len(),
        targets.count(),
    )?;
    let lens = targets.map(|array| {
        let len = document.at(array).len();
        for (index, value) in (position(len).unwrap_or(len)..).zip(&values) {
            document.insert_element(array, index, value.value());
        }
        len + values.len()
    });
    document.changed(targets.count().min(1), event);
    targets::reply_with(ctx.reply, path.is_legacy(), lens, |reply, len| reply.int(len));
    Ok(Done)
}

fn pop(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, budget) = (args.key()?, &mut words::budget(ctx));
    let mut expansion = None;
    let has_format = args.len() > 1 && args.take_token("FORMAT");
    if has_format {
        let name = words::utf_8(args.bytes()?)?;
        if name != "STRINGS" {
            expansion = Some(Expansion::named(name).ok_or(BAD_REPLY_FORMAT)?);
        }
        // A log may have the option, and is replayed in RESP2.
        if !ctx.reply.is_resp3() && !ctx.has_run_before() {
            return Err(FORMAT_NEEDS_RESP3);
        }
    }
    // As in Redis, an index that is no integer stands for the last element.
    let (path, index) = (words::optional_path(&mut args)?, args.int().unwrap_or(-1));
    if expansion.is_some() && path.is_legacy() {
        return Err(Error::new("Legacy paths are supported only with FORMAT STRINGS"));
    }
    let mut document = targets::open(ctx.db, key)?;
    let targets = arrays(&document, path, true, budget)?;
    let popped = targets.map(|array| {
        let len = document.at(array).len();
        let index = clamp(index, len).min(len.checked_sub(1)?);
        // No element is taken twice, so the reply needs no limit.
        let (mut encoded, mut unlimited) = (Reply::default(), Budget::UNLIMITED);
        let budget = &mut unlimited;
        encoded.protocol = ctx.reply.protocol;
        let element = document.at(array).get(index)?;
        match expansion {
            Some(expansion) => {
                reply::expanded(&mut encoded, element, (expansion, Style::default()), budget)
            }
            None => reply::text(&mut encoded, element, Style::default(), budget),
        }
        .ok()?;
        document.remove_elements(array, index..index + 1);
        Some(encoded)
    });
    let is_changed = path.is_legacy() || popped.iter().flatten().any(Option::is_some);
    document.changed(is_changed.into(), event("json.arrpop"));
    drop(document);
    // The option is not propagated, as Redis refuses it in RESP2. Only a path called `FORMAT` needs it in front.
    if has_format && is_changed && !path.0.eq_ignore_ascii_case("FORMAT") {
        ctx.db.propagate(&[b"JSON.ARRPOP", key.bytes, path.0.as_bytes(), &Decimal::new(index)]);
    }
    targets::reply_with(ctx.reply, path.is_legacy(), popped, |reply, encoded| match encoded {
        Some(encoded) => encoded.slices().for_each(|bytes| reply.raw(bytes)),
        None => reply.null(),
    });
    Ok(Done)
}

fn trim(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, path) = (args.key()?, words::path(&mut args)?);
    let (start, stop) = (words::index(&mut args)?, words::index(&mut args)?);
    let (budget, mut document) = (&mut words::budget(ctx), targets::open(ctx.db, key)?);
    let targets = arrays(&document, path, true, budget)?;
    let lens = targets.map(|array| {
        let len = document.at(array).len();
        let end = len.min(clamp(stop, len) + 1);
        let start = clamp(start, len).min(end);
        document.remove_elements(array, end..len);
        document.remove_elements(array, 0..start);
        end - start
    });
    document.changed(targets.count().min(1), event("json.arrtrim"));
    targets::reply_with(ctx.reply, path.is_legacy(), lens, |reply, len| reply.int(len));
    Ok(Done)
}

/// A negative index counts from the end, and stops at the start.
fn clamp(index: i64, len: usize) -> usize {
    usize::try_from(index).unwrap_or_else(|_| len.saturating_sub(index.unsigned_abs() as usize))
}
