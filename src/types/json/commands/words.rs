//! Reads a request's words as paths and values.

use crate::commands::prelude::*;
use crate::types::json::limits::{Budget, Limit};
use crate::types::json::number::Precision;
use crate::types::json::path::{self, Path};
use crate::types::json::store::Draft;
use crate::types::json::text;

/// A path as it was written. Most commands look up their key before they report a malformed path.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PathText<'a>(pub &'a str);

impl<'a> PathText<'a> {
    pub const LEGACY_ROOT: Self = Self(".");

    #[inline]
    pub fn is_legacy(self) -> bool {
        path::is_legacy(self.0)
    }

    #[inline]
    pub fn is_root(self) -> bool {
        matches!(self.0, "$" | ".")
    }

    #[inline]
    pub fn parse(self, budget: &Budget) -> Result<Path<'a>, path::Refusal> {
        Path::parse(self.0, budget.max_path_bytes)
    }

    /// Some commands of Redis take a malformed path for one without a match.
    pub fn parse_leniently(self, budget: &Budget) -> Result<Option<Path<'a>>, Limit> {
        match self.parse(budget) {
            Err(path::Refusal::Over(limit)) => Err(limit),
            outcome => Ok(outcome.ok()),
        }
    }
}

#[inline]
pub fn utf_8(word: &[u8]) -> Result<&str, Error> {
    str::from_utf8(word).map_err(|_| Error::new("Couldn't parse as UTF-8 string"))
}

#[inline]
pub fn path<'a>(args: &mut Args<'a>) -> Result<PathText<'a>, Error> {
    utf_8(args.bytes()?).map(PathText)
}

pub fn optional_path<'a>(args: &mut Args<'a>) -> Result<PathText<'a>, Error> {
    if args.is_empty() { Ok(PathText::LEGACY_ROOT) } else { path(args) }
}

pub fn index(args: &mut Args) -> Result<i64, Error> {
    args.int_or(Error::new("Couldn't parse as integer"))
}

/// A value that is to be stored.
#[inline]
pub fn value(word: &[u8], precision: Option<Precision>) -> Result<Draft, Error> {
    text::parse(utf_8(word)?, precision).map_err(|invalid| invalid.to_string().into())
}

/// A value that is added to another or looked for. Only its errors differ.
pub fn operand(word: &[u8]) -> Result<Draft, Error> {
    text::parse(utf_8(word)?, None).map_err(|invalid| format!("ERR {invalid}").into())
}

/// The word after an option.
pub fn setting<'a>(args: &mut Args<'a>, command: &str) -> Result<&'a str, Error> {
    utf_8(args.next_word().ok_or_else(|| errors::wrong_arity(command))?)
}

#[inline]
pub fn budget(ctx: &Ctx) -> Budget {
    if ctx.has_run_before() {
        Budget::UNLIMITED
    } else {
        Budget::new(ctx.node.config.maxmemory_bytes)
    }
}
