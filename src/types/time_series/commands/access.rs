//! Reaches a series for a command. The module's key specs do not say what a command does to a key, so the user's rights
//! to read and write it are checked here.

use super::refusal;
use crate::commands::prelude::*;
use crate::keyspace::{Keyspace, Writer, WrongType};
use crate::types::time_series::Series;

pub const NO_SERIES: Error = refusal!("the key does not exist");

pub fn wrong_type(cause: WrongType) -> Error {
    Error::join(&[b"ERR ", Error::from(cause).text()])
}

pub fn check_reading(ctx: &Ctx, key: &[u8]) -> Result<(), Error> {
    if ctx.may_access(key, ACCESS) { Ok(()) } else { Err(denial("read")) }
}

pub fn check_writing(ctx: &Ctx, key: &[u8]) -> Result<(), Error> {
    if ctx.may_access(key, UPDATE) { Ok(()) } else { Err(denial("write")) }
}

fn denial(right: &str) -> Error {
    let keys = "one or more keys that match the specified filter";
    format!("NOPERM the current user doesn't have the {right} permission to {keys}").into()
}

/// Counts a read of the key, after which [`peek`] finds it.
pub fn look_up(ctx: &mut Ctx, key: Key) -> Result<(), Error> {
    check_reading(ctx, key.bytes)?;
    ctx.db.read::<Series>(key).map_err(wrong_type)?.map(drop).ok_or(NO_SERIES)
}

pub fn peek<'a>(db: &'a Keyspace, key: &[u8]) -> Option<&'a Series> {
    db.peek(Key::new(key))?.get().ok()
}

pub fn open<'a>(db: &'a mut Keyspace, key: Key<'a>) -> Result<Writer<'a, Series>, Error> {
    db.write(key).map_err(wrong_type)?.ok_or(NO_SERIES)
}
