//! The commands that say something about each value at a path.

use super::errors::{
    EXPECTED_ARRAY, EXPECTED_OBJECT, EXPECTED_STRING, NO_ARRAY, NO_KEY, NO_OBJECT, NO_PATH,
    wrong_type,
};
use super::reply;
use super::words::{self, PathText};
use crate::commands::prelude::*;
use crate::types::common::reader;
use crate::types::json::limits::{Budget, Limit};
use crate::types::json::number::Number;
use crate::types::json::path::{Numbers, Path, are_equal};
use crate::types::json::store::{Document, Kind, Shape, Value};

pub fn commands() -> Vec<Command> {
    vec![
        reader("json.type", -2, type_of).doc(
            "1.0.0",
            "key [path]",
            "Names the types of the values at a path.",
        ),
        reader("json.resp", -2, resp).doc(
            "1.0.0",
            "key [path]",
            "Reads the values at a path as nested replies.",
        ),
        reader("json.strlen", -2, strlen).doc(
            "1.0.0",
            "key [path]",
            "Counts the bytes of the strings at a path.",
        ),
        reader("json.arrlen", -2, arrlen).doc(
            "1.0.0",
            "key [path]",
            "Counts the elements of the arrays at a path.",
        ),
        reader("json.objlen", -2, objlen).doc(
            "1.0.0",
            "key [path]",
            "Counts the members of the objects at a path.",
        ),
        reader("json.objkeys", -2, objkeys).doc(
            "1.0.0",
            "key [path]",
            "Lists the names in the objects at a path.",
        ),
        reader("json.arrindex", -4, arrindex).doc(
            "1.0.0",
            "key path value [start:int [stop:int]]",
            "Finds a value in the arrays at a path.",
        ),
    ]
}

type Accepts = fn(Value) -> bool;

/// How a read-only command answers for a missing key, a missing path or a value of the wrong type. Redis differs in
/// this for nearly each command.
pub struct Question {
    /// The values that it accepts, and the error if a legacy path matches another. Other paths get a null for such a
    /// match.
    pub only: Option<(Accepts, Error)>,
    pub no_key: fn(&mut Reply, PathText) -> Result<(), Error>,
    /// The error for a legacy path without a match. With `None` the reply is a null, also for a malformed path.
    pub no_match: Option<Error>,
}

impl Question {
    pub fn ask(
        self,
        ctx: &mut Ctx,
        (key, text): (Key, PathText),
        mut answer: impl FnMut(&mut Reply, Value, &mut Budget) -> Result<(), Limit>,
    ) -> CommandResult {
        let budget = &mut words::budget(ctx);
        let Some(document) = ctx.db.read::<Document>(key).map_err(wrong_type)? else {
            return (self.no_key)(ctx.reply, text).map(|()| Done);
        };
        budget.allow_for(document.heap_bytes());
        let objection = |value: Value| {
            self.only.as_ref().filter(|(accepts, _)| !accepts(value)).map(|(_, error)| error)
        };
        if !text.is_legacy() {
            for_each_match(
                ctx.reply,
                document.root(),
                &text.parse(budget)?,
                budget,
                |reply, value, budget| {
                    if objection(value).is_none() {
                        return answer(reply, value, budget);
                    }
                    reply.null();
                    Ok(())
                },
            )?;
            return Ok(Done);
        }
        let path = if self.no_match.is_some() {
            Some(text.parse(budget)?)
        } else {
            text.parse_leniently(budget)?
        };
        match path.map(|path| path.first(document.root(), budget)).transpose()?.flatten() {
            Some(value) => {
                objection(value).cloned().map_or(Ok(()), Err)?;
                answer(ctx.reply, value, budget)?;
            }
            None => fail_or_null(ctx.reply, self.no_match)?,
        }
        Ok(Done)
    }
}

/// Replies with an array, to which `answer` adds one item for each match.
pub fn for_each_match(
    reply: &mut Reply,
    root: Value,
    path: &Path,
    budget: &mut Budget,
    mut answer: impl FnMut(&mut Reply, Value, &mut Budget) -> Result<(), Limit>,
) -> Result<(), Limit> {
    let (start, mut len) = (reply.mark(), 0);
    path.select(root, budget, |value, _, budget| {
        len += 1;
        budget.spend_reply(reply::FRAME_BYTES)?;
        answer(reply, value, budget)
    })?;
    reply.insert_at(start, |reply| reply.array(len));
    Ok(())
}

fn fail_or_null(reply: &mut Reply, error: Option<Error>) -> Result<(), Error> {
    reply.null();
    error.map_or(Ok(()), Err)
}

fn null(reply: &mut Reply, _: PathText) -> Result<(), Error> {
    fail_or_null(reply, None)
}

fn null_if_legacy(reply: &mut Reply, path: PathText) -> Result<(), Error> {
    fail_or_null(reply, (!path.is_legacy()).then_some(NO_KEY))
}

pub fn key_and_path<'a>(args: &mut Args<'a>) -> Result<(Key<'a>, PathText<'a>), Error> {
    Ok((args.key()?, words::optional_path(args)?))
}

fn type_of(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if ctx.reply.is_resp3() {
        ctx.reply.array(1);
    }
    let question = Question { only: None, no_key: null, no_match: None };
    question.ask(ctx, key_and_path(&mut args)?, |reply, value, _| {
        reply.bulk(match value.shape() {
            Shape::Null => "null",
            Shape::Bool(_) => "boolean",
            Shape::Number(Number::Float(_)) => "number",
            Shape::Number(_) => "integer",
            Shape::String(_) => "string",
            Shape::Container(Kind::Object) => "object",
            Shape::Container(_) => "array",
        });
        Ok(())
    })
}

fn resp(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let question = Question { only: None, no_key: null, no_match: Some(NO_PATH) };
    question.ask(ctx, key_and_path(&mut args)?, reply::bracketed)
}

fn strlen(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let question = Question {
        only: Some((|value| value.string().is_some(), EXPECTED_STRING)),
        no_key: null_if_legacy,
        no_match: Some(NO_PATH),
    };
    question.ask(ctx, key_and_path(&mut args)?, length)
}

fn arrlen(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let question = Question {
        only: Some((|value| value.is_array(), NO_ARRAY)),
        no_key: null_if_legacy,
        no_match: Some(NO_PATH),
    };
    question.ask(ctx, key_and_path(&mut args)?, length)
}

fn objlen(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let question = Question {
        only: Some((|value| value.is_object(), EXPECTED_OBJECT)),
        no_key: |reply, path| fail_or_null(reply, (!path.is_legacy()).then_some(NO_OBJECT)),
        no_match: None,
    };
    question.ask(ctx, key_and_path(&mut args)?, length)
}

fn length(reply: &mut Reply, value: Value, budget: &mut Budget) -> Result<(), Limit> {
    budget.spend_steps(value.lookup_steps())?;
    reply.int(value.string().map_or_else(|| value.len(), <[u8]>::len));
    Ok(())
}

fn objkeys(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let question = Question {
        only: Some((|value| value.is_object(), NO_OBJECT)),
        no_key: null_if_legacy,
        no_match: None,
    };
    question.ask(ctx, key_and_path(&mut args)?, |reply, object, budget| {
        reply.array(object.len());
        object.members().try_for_each(|(name, _)| reply::string(reply, name, budget))
    })
}

fn arrindex(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (target, wanted) = (key_and_path(&mut args)?, words::operand(args.bytes()?)?);
    let mut bound = || if args.is_empty() { Ok(0) } else { words::index(&mut args) };
    let (start, stop) = (bound()?, bound()?);
    args.finish().map_err(|_| errors::wrong_arity("json.arrindex"))?;
    let question = Question {
        only: Some((|value| value.is_array(), EXPECTED_ARRAY)),
        no_key: |_, _| Err(NO_PATH),
        no_match: Some(NO_PATH),
    };
    question.ask(ctx, target, |reply, array, budget| {
        budget.spend_steps(array.lookup_steps())?;
        let len = array.len() as i64;
        let start = if start < 0 { len + start } else { start.min(len - 1) }.max(0);
        let stop = if stop <= 0 { len + stop } else { stop };
        let mut found = -1;
        for (index, (_, element)) in (start..stop).zip(array.members().skip(start as usize)) {
            if are_equal(element, wanted.value(), Numbers::ByTypeAndValue, budget)? {
                found = index;
                break;
            }
        }
        reply.int(found);
        Ok(())
    })
}
