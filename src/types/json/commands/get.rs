//! Reading values as JSON text.

use std::collections::HashSet;

use smallvec::SmallVec;

use super::errors::{BAD_REPLY_FORMAT, FORMAT_NEEDS_RESP3, NO_PATH, wrong_type};
use super::inspect::for_each_match;

use super::reply::{self, Expansion};
use super::words::{self, PathText};
use crate::commands::prelude::*;
use crate::types::common::reader;
use crate::types::json::limits::{Budget, Limit};
use crate::types::json::path::Path;
use crate::types::json::store::{Document, Kind, Value};
use crate::types::json::text::{Printer, Style};

pub fn commands() -> Vec<Command> {
    vec![
        reader("json.get", -2, get).doc(
            "1.0.0",
            "key [INDENT indent] [NEWLINE newline] [SPACE space] [FORMAT <STRING | EXPAND1 | EXPAND>] [path...]",
            "Reads the values at paths of a document, as JSON text.",
        ),
        Command::new("json.mget", -3, mget).flags(READONLY).keys(KeySpec::at(1, RO | ACCESS).through(-2)).doc(
            "1.0.0",
            "key... path",
            "Reads the values at one path of several documents.",
        ),
    ]
}

fn get(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, mut budget) = (args.key()?, words::budget(ctx));
    let (mut style, mut expansion, mut paths) = (Style::default(), None, SmallVec::<[_; 2]>::new());
    while let Some(word) = args.next_word() {
        let is = |option: &str| word.eq_ignore_ascii_case(option.as_bytes());
        let mut setting = || words::setting(&mut args, "json.get");
        match word {
            _ if is("INDENT") => style.indent = setting()?.as_bytes(),
            _ if is("NEWLINE") => style.newline = setting()?.as_bytes(),
            _ if is("SPACE") => style.space = setting()?.as_bytes(),
            // Redis refuses it in RESP2 only before the paths, and after them passes it over.
            _ if is("FORMAT") && !ctx.reply.is_resp3() && paths.is_empty() => {
                return Err(FORMAT_NEEDS_RESP3);
            }
            _ if is("FORMAT") => {
                expansion = match setting()? {
                    "STRING" => None,
                    name => Some(Expansion::named(name).ok_or(BAD_REPLY_FORMAT)?),
                }
                .filter(|_| ctx.reply.is_resp3());
            }
            // Old clients send it. Nothing but what JSON demands is ever escaped.
            _ if is("NOESCAPE") => {}
            _ => paths.push(PathText(words::utf_8(word)?)),
        }
    }
    if paths.is_empty() {
        paths.push(PathText::LEGACY_ROOT);
    }
    let Some(document) = ctx.db.read::<Document>(key).map_err(wrong_type)? else {
        ctx.reply.null();
        return Ok(Done);
    };
    budget.allow_for(document.heap_bytes());
    let (root, budget) = (document.root(), &mut budget);
    match (expansion, &paths[..]) {
        (Some(expansion), _) => {
            reply_expanded(ctx.reply, root, &paths, (expansion, style), budget)?
        }
        (None, &[text]) => {
            let has_replied = reply_for_one(
                ctx.reply,
                root,
                &text.parse(budget)?,
                text.is_legacy(),
                style,
                budget,
            )?;
            has_replied.then_some(()).ok_or(NO_PATH)?;
        }
        (None, _) => reply_for_several(ctx.reply, root, &paths, style, budget)?,
    }
    Ok(Done)
}

fn mget(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let keys = args.split_off(args.len() - 1).ok_or(errors::SYNTAX)?;
    let (text, budget) = (words::path(&mut args)?, &mut words::budget(ctx));
    let path = text.parse_leniently(budget)?;
    ctx.reply.array(keys.len());
    for key in keys.keys() {
        if let (Ok(Some(document)), Some(path)) = (ctx.db.read::<Document>(key), &path)
            && !ctx.reply.is_overflowed()
        {
            budget.allow_for(document.heap_bytes());
            if reply_for_one(
                ctx.reply,
                document.root(),
                path,
                text.is_legacy(),
                Style::default(),
                budget,
            )? {
                continue;
            }
        }
        ctx.reply.null();
    }
    Ok(Done)
}

/// Returns whether it has replied, which it does not for a legacy path without a match.
#[inline]
fn reply_for_one(
    reply: &mut Reply,
    root: Value,
    path: &Path,
    is_legacy: bool,
    style: Style,
    budget: &mut Budget,
) -> Result<bool, Limit> {
    if is_legacy {
        let Some(value) = path.first(root, budget)? else { return Ok(false) };
        reply::text(reply, value, style, budget)?;
    } else {
        reply::printed(reply, style, budget, |printer, budget| {
            print_matches(printer, root, path, budget)
        })?;
    }
    Ok(true)
}

#[inline]
fn print_matches(
    printer: &mut Printer,
    root: Value,
    path: &Path,
    budget: &mut Budget,
) -> Result<(), Limit> {
    printer.open(Kind::Array);
    path.select(root, budget, |value, _, _| {
        printer.begin_member(None).and_then(|()| printer.value(value))
    })?;
    printer.close(Kind::Array)
}

/// An object with a member for each path. They count as legacy paths only if all are.
fn reply_for_several(
    reply: &mut Reply,
    root: Value,
    paths: &[PathText],
    style: Style,
    budget: &mut Budget,
) -> Result<(), Error> {
    let (is_legacy, mut seen, mut has_all) =
        (paths.iter().all(|text| text.is_legacy()), HashSet::new(), true);
    reply::printed(reply, style, budget, |printer, budget| {
        printer.open(Kind::Object);
        for &text in paths.iter().filter(|&&text| seen.insert(text)) {
            let Some(path) = text.parse_leniently(budget)? else { continue };
            printer.begin_member(Some(text.0.as_bytes()))?;
            match is_legacy.then(|| path.first(root, budget)).transpose()? {
                Some(Some(value)) => printer.value(value)?,
                Some(None) => has_all = false,
                None => print_matches(printer, root, &path, budget)?,
            }
        }
        printer.close(Kind::Object)
    })?;
    has_all.then_some(()).ok_or(NO_PATH)
}

fn reply_expanded(
    reply: &mut Reply,
    root: Value,
    paths: &[PathText],
    form: (Expansion, Style),
    budget: &mut Budget,
) -> Result<(), Limit> {
    reply.array(paths.len());
    paths.iter().try_for_each(|&text| match text.parse_leniently(budget)? {
        Some(path) => for_each_match(reply, root, &path, budget, |reply, value, budget| {
            reply::expanded(reply, value, form, budget)
        }),
        None => {
            reply.array(0);
            Ok(())
        }
    })
}
