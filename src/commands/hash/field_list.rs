//! The `FIELDS numfields field...` that ends the newer hash commands.

use crate::commands::prelude::*;
use crate::keyspace::{KeyView, WrongType};
use crate::value::Hash;

pub const BAD_COUNT: Error = Error::new("ERR Number of fields must be a positive integer");

/// These commands report a key's wrong type before anything about their arguments.
pub fn check_type(ctx: &Ctx, key: Key) -> Result<(), WrongType> {
    ctx.db.peek(key).map(KeyView::get::<Hash>).transpose().map(drop)
}

pub fn names(mut args: Args, bad_count: Error) -> Result<Args, Error> {
    if !args.take_token("FIELDS") {
        return Err(Error::new(
            "ERR Mandatory argument FIELDS is missing or not at the right position",
        ));
    }
    if args.count_or(1, bad_count)? != args.len() {
        return Err(Error::new("ERR The `numfields` parameter must match the number of arguments"));
    }
    Ok(args)
}
