//! Reads the words that follow an option, with the errors that all commands of search share.

use super::errors::Code;
use crate::base::number::{parse_f64_loosely, parse_i64};
use crate::resp::{Args, Error};

const MISSING: &str = "Expected an argument, but none provided";
const UNCONVERTIBLE: &str = "Could not convert argument to expected type";
pub const OUT_OF_BOUNDS: &str = "Value is outside acceptable bounds";

/// The words after a sort key, each with whether it means descending.
pub const DIRECTIONS: [(&str, bool); 2] = [("ASC", false), ("DESC", true)];

/// How many results a search or a sort gives without a `LIMIT`.
pub const DEFAULT_COUNT: usize = 10;

fn bad(option: &str, cause: &str) -> Error {
    Code::ParseArgs.says(format_args!("Bad arguments for {option}: {cause}"))
}

/// A whole text as a number. It may be infinite.
pub fn parse_number(text: &[u8]) -> Option<f64> {
    let is_plain = text.first().is_some_and(|it| !it.is_ascii_whitespace()) && !text.contains(&0);
    parse_f64_loosely(text).map(|it| it.value).filter(|number| is_plain && !number.is_nan())
}

pub fn word<'a>(args: &mut Args<'a>, option: &str) -> Result<&'a [u8], Error> {
    args.next_word().ok_or_else(|| bad(option, MISSING))
}

pub fn integer(args: &mut Args, option: &str) -> Result<i64, Error> {
    parse_i64(word(args, option)?).ok_or_else(|| bad(option, UNCONVERTIBLE))
}

pub fn count(args: &mut Args, option: &str) -> Result<usize, Error> {
    usize::try_from(integer(args, option)?).map_err(|_| bad(option, OUT_OF_BOUNDS))
}

pub fn positive(args: &mut Args, option: &str) -> Result<usize, Error> {
    Some(count(args, option)?).filter(|&count| count > 0).ok_or_else(|| bad(option, OUT_OF_BOUNDS))
}

pub fn number(args: &mut Args, option: &str) -> Result<f64, Error> {
    parse_number(word(args, option)?).ok_or_else(|| bad(option, UNCONVERTIBLE))
}

/// A count, and that many words.
pub fn list<'a>(args: &mut Args<'a>, option: &str) -> Result<Args<'a>, Error> {
    let count = count(args, option)?;
    args.split_off(count).ok_or_else(|| bad(option, MISSING))
}

/// The value that has this name, in either case.
pub fn named<T: Copy>(choices: &[(&str, T)], name: &[u8]) -> Option<T> {
    choices.iter().find(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes())).map(|it| it.1)
}

pub fn name_of<T: PartialEq>(choices: &[(&'static str, T)], value: T) -> &'static str {
    choices.iter().find(|(_, known)| *known == value).map_or("", |it| it.0)
}

/// Checks the two numbers of a `LIMIT`.
pub fn check_limit(offset: usize, count: usize, max_results: usize) -> Result<(), Error> {
    if count == 0 && offset > 0 {
        return Err(Code::Limit.says("The `offset` of the LIMIT must be 0 when `num` is 0"));
    }
    match [("LIMIT", count), ("OFFSET", offset)].into_iter().find(|it| it.1 > max_results) {
        Some((name, _)) => {
            Err(Code::Limit.says(format_args!("{name} exceeds maximum of {max_results}")))
        }
        None => Ok(()),
    }
}

/// The name of a property, which may be written with an `@`.
pub fn without_at(word: &[u8]) -> &[u8] {
    word.strip_prefix(b"@").unwrap_or(word)
}

/// For a name that is copied or compared once for each of `count` words or fields.
pub fn check_repeats(name: &[u8], count: usize) -> Result<(), Error> {
    const MAX_BYTES: usize = 64 << 20;
    if name.len().saturating_mul(count) > MAX_BYTES {
        return Err(Code::Limit.says(format_args!(
            "The name is too long: times its words or fields, it is limited to {MAX_BYTES} bytes"
        )));
    }
    Ok(())
}
