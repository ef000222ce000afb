//! The `FIELDS numfields field...` of the newer hash commands.

use crate::commands::args::Keyword;
use crate::commands::prelude::*;
use crate::keyspace::{KeyView, WrongType};
use crate::value::Hash;

/// These commands report a key's wrong type before anything about their arguments.
pub fn check_type(ctx: &Ctx, key: Key) -> Result<(), WrongType> {
    ctx.db.peek(key).map(KeyView::get::<Hash>).transpose().map(drop)
}

/// For a command that has no options.
pub fn names(mut args: Args) -> Result<Args, Error> {
    const BAD_COUNT: Error = Error::new("ERR Number of fields must be a positive integer");
    if !args.take_token("FIELDS") {
        return Err(Error::new(
            "ERR Mandatory argument FIELDS is missing or not at the right position",
        ));
    }
    if args.count_or(1, BAD_COUNT)? != args.len() {
        return Err(Error::new("ERR The `numfields` parameter must match the number of arguments"));
    }
    Ok(args)
}

/// How a command that has options reads its list.
pub struct FieldList {
    pub words_per_field: usize,
    pub bad_count: Error,
    /// Says whether `FIELDS` may be followed by so few words.
    pub check_room: fn(usize) -> Result<(), Error>,
}

impl FieldList {
    /// Returns the words of the list, which may stand anywhere among the options. `read_option` gets each of those,
    /// takes its arguments, and says whether it knows it.
    pub fn among_options<'a>(
        &self,
        mut args: Args<'a>,
        mut read_option: impl FnMut(&Keyword<'a>, &mut Args<'a>) -> Result<bool, Error>,
    ) -> Result<Args<'a>, Error> {
        let mut list = None;
        while let Some(option) = args.keyword() {
            if &*option == b"FIELDS" {
                if list.is_some() {
                    return Err(Error::new("ERR FIELDS keyword specified multiple times"));
                }
                list = Some(self.take(&mut args)?);
            } else if !read_option(&option, &mut args)? {
                return Err(errors::about("ERR unknown argument: ", option.word, ""));
            }
        }
        list.ok_or(Error::new("ERR missing FIELDS argument"))
    }

    fn take<'a>(&self, args: &mut Args<'a>) -> Result<Args<'a>, Error> {
        (self.check_room)(args.len())?;
        let count = args.count_or(1, self.bad_count.clone())?;
        if i32::try_from(count).is_err() {
            return Err(self.bad_count.clone());
        }
        args.split_off(count * self.words_per_field)
            .ok_or(Error::new("ERR wrong number of arguments"))
    }
}
