//! What the commands of several sketches have in common.

use std::ops::RangeInclusive;

use super::Pages;
use crate::base::number::parse_i64;
use crate::commands::prelude::*;
use crate::types::common::Handler;
use crate::value::Typed;

pub const NOT_FOUND: Error = Error::new("ERR not found");
pub const ITEM_EXISTS: Error = Error::new("ERR item exists");
pub const BAD_CAPACITY: Error = Error::new("Bad capacity");
pub const UNKNOWN_ARGUMENT: Error = Error::new("Unknown argument received");
pub const NO_ROOM_FOR_FILTER: Error = Error::new("ERR Insufficient memory to create filter");

/// The most that one `SCANDUMP` gives.
const CHUNK_BYTES: usize = 16 << 20;

/// A row for a command that adds to its key, or creates it.
pub fn writer(name: &str, arity: i32, handler: Handler) -> Command {
    Command::new(name, arity, handler).flags(WRITE | DENY_OOM).keys(KeySpec::at(1, RW | UPDATE))
}

pub fn next_int(args: &mut Args) -> Option<i64> {
    args.next_word().and_then(parse_i64)
}

pub fn within(number: i64, range: &RangeInclusive<u64>) -> Option<u64> {
    u64::try_from(number).ok().filter(|number| range.contains(number))
}

/// `what`, followed by the range as Redis's errors print it.
pub fn out_of_range(what: &str, range: &RangeInclusive<u64>) -> Error {
    format!("{what} must be in the range [{}, {}]", range.start(), range.end()).into()
}

/// Whether the key holds a `T`, for a command that would create one.
pub fn exists<T: Typed>(ctx: &mut Ctx, key: Key) -> Result<bool, Error> {
    Ok(ctx.db.find(key).map(|view| view.get::<T>()).transpose()?.is_some())
}

/// A map from names to numbers.
pub fn reply_with_numbers(reply: &mut Reply, facts: &[(&str, u64)]) {
    reply.map(facts.len());
    for (name, number) in facts {
        reply.status(name);
        reply.int(number.cast_signed());
    }
}

/// Which of a filter's arrays has the byte at a cursor, and where. Cursors count through all of them, from 1.
pub fn locate<'a>(arrays: impl Iterator<Item = &'a Pages>, cursor: i64) -> Option<(usize, usize)> {
    let mut at = usize::try_from(cursor).ok()?.checked_sub(1)?;
    for (index, array) in arrays.enumerate() {
        match at.checked_sub(array.len()) {
            Some(beyond) => at = beyond,
            None => return Some((index, at)),
        }
    }
    None
}

/// The chunk that starts at a cursor, after the cursor that follows it.
pub fn chunk_at<'a>(
    mut arrays: impl Iterator<Item = &'a Pages> + Clone,
    cursor: i64,
) -> Option<(i64, Vec<u8>)> {
    let (index, at) = locate(arrays.clone(), cursor)?;
    let array = arrays.nth(index)?;
    let chunk = array.read(at..array.len().min(at + CHUNK_BYTES));
    Some((cursor + chunk.len() as i64, chunk))
}
