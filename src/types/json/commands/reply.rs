//! The forms that a value can take in a reply.

use crate::resp::Reply;
use crate::types::common::reply_with_double;
use crate::types::json::limits::{Budget, Limit};
use crate::types::json::number::Number;
use crate::types::json::scratch::Scratch;
use crate::types::json::store::{Shape, Value};
use crate::types::json::text::{Printer, Style};

/// About what a value takes in a reply, beside its text.
pub const FRAME_BYTES: usize = 8;

/// What `FORMAT` asks for, in RESP3.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Expansion {
    /// `EXPAND1`: numbers, booleans and nulls in RESP's own types, and the rest as JSON text.
    Scalars,
    /// `EXPAND`: everything in RESP's types.
    All,
}

impl Expansion {
    pub fn named(word: &str) -> Option<Self> {
        match word {
            "EXPAND1" => Some(Self::Scalars),
            "EXPAND" => Some(Self::All),
            _ => None,
        }
    }
}

/// Replies with all that `print` writes, as one string.
#[inline]
pub fn printed(
    reply: &mut Reply,
    style: Style,
    budget: &mut Budget,
    print: impl FnOnce(&mut Printer, &mut Budget) -> Result<(), Limit>,
) -> Result<(), Limit> {
    let mut text = Scratch::default();
    print(&mut Printer::new(&mut text, style, budget.reply_bytes), budget)?;
    budget.spend_reply(FRAME_BYTES + text.len())?;
    reply.bulk(&*text);
    Ok(())
}

#[inline]
pub fn text(
    reply: &mut Reply,
    value: Value,
    style: Style,
    budget: &mut Budget,
) -> Result<(), Limit> {
    printed(reply, style, budget, |printer, _| printer.value(value))
}

pub fn number(reply: &mut Reply, number: Number) {
    match number {
        Number::Int(number) => reply.int(number),
        _ => reply_with_double(reply, number.to_f64()),
    }
}

pub fn expanded(
    reply: &mut Reply,
    value: Value,
    (expansion, style): (Expansion, Style),
    budget: &mut Budget,
) -> Result<(), Limit> {
    budget.spend_reply(FRAME_BYTES)?;
    match value.shape() {
        Shape::Null => reply.null(),
        Shape::Bool(is_true) => reply.boolean(is_true),
        Shape::Number(value) => number(reply, value),
        _ if expansion == Expansion::Scalars => text(reply, value, style, budget)?,
        Shape::String(text) => string(reply, text, budget)?,
        Shape::Container(kind) => {
            if kind.is_object() {
                reply.map(value.len())
            } else {
                reply.array(value.len())
            }
            for (name, member) in value.members() {
                if kind.is_object() {
                    string(reply, name, budget)?;
                }
                expanded(reply, member, (expansion, style), budget)?;
            }
        }
    }
    Ok(())
}

/// As `JSON.RESP` gives it: a container is an array that begins with its bracket.
pub fn bracketed(reply: &mut Reply, value: Value, budget: &mut Budget) -> Result<(), Limit> {
    budget.spend_reply(FRAME_BYTES)?;
    match value.shape() {
        Shape::Null => reply.null(),
        Shape::Bool(is_true) => reply.status(if is_true { "true" } else { "false" }),
        Shape::Number(value) => number(reply, value),
        Shape::String(text) => string(reply, text, budget)?,
        Shape::Container(kind) => {
            reply.array(1 + value.len() * if kind.is_object() { 2 } else { 1 });
            reply.status(if kind.is_object() { "{" } else { "[" });
            for (name, member) in value.members() {
                if kind.is_object() {
                    string(reply, name, budget)?;
                }
                bracketed(reply, member, budget)?;
            }
        }
    }
    Ok(())
}

pub fn string(reply: &mut Reply, text: &[u8], budget: &mut Budget) -> Result<(), Limit> {
    budget.spend_reply(FRAME_BYTES + text.len()).map(|()| reply.bulk(text))
}
