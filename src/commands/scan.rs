//! The cursor and options that `SCAN` and its kin share.

use super::prelude::*;
use crate::base::glob;
use crate::base::slot::Slot;
use crate::keyspace::Keyspace;

const DEFAULT_COUNT: usize = 10;

pub fn cursor(args: &mut Args) -> Result<u64, Error> {
    let text = str::from_utf8(args.bytes()?.trim_ascii_start()).ok();
    let cursor = text.and_then(|text| u64::try_from(text.parse::<i128>().ok()?).ok());
    cursor.ok_or(Error::new("ERR invalid cursor"))
}

/// Whether a name matches, where a lone `*` takes the empty name too.
pub fn matches(pattern: &[u8], name: &[u8]) -> bool {
    pattern == b"*" || glob::matches(pattern, name)
}

/// Starts the reply; an array must follow.
pub fn reply_with_cursor(reply: &mut Reply, cursor: u64) {
    reply.array(2);
    reply.bulk(&*Decimal::new(cursor));
}

pub struct ScanOptions<'a> {
    pub pattern: &'a [u8],
    pub count: usize,
    pub type_name: Option<&'a [u8]>,
    pub without_values: bool,
}

impl<'a> ScanOptions<'a> {
    /// `own_option` is `TYPE`, `NOVALUES` or `NOSCORES`, for the command that has it.
    pub fn parse(mut args: Args<'a>, own_option: Option<&str>) -> Result<Self, Error> {
        let mut options =
            Self { pattern: b"*", count: DEFAULT_COUNT, type_name: None, without_values: false };
        while let Some(option) = args.keyword() {
            let is_own = own_option.is_some_and(|own| own.as_bytes() == &*option);
            match &*option {
                b"MATCH" => options.pattern = args.bytes()?,
                b"COUNT" => {
                    let count = usize::try_from(args.int()?).ok().filter(|&count| count > 0);
                    options.count = count.ok_or(errors::SYNTAX)?;
                }
                b"TYPE" if is_own => options.type_name = Some(args.bytes()?),
                b"NOVALUES" | b"NOSCORES" if is_own => options.without_values = true,
                b"NOVALUES" => {
                    return Err(Error::new("ERR NOVALUES option can only be used in HSCAN"));
                }
                _ => return Err(errors::SYNTAX),
            }
        }
        Ok(options)
    }

    /// One step through the keys, from a cursor to the end of a slot at most.
    pub fn scan_keys<'k>(
        &self,
        db: &'k mut Keyspace,
        stretch: (u64, Slot),
    ) -> (u64, Vec<&'k [u8]>) {
        let is_named = |key: &[u8]| matches(self.pattern, key);
        db.scan(stretch, self.count, is_named, |view| {
            self.type_name
                .is_none_or(|name| name.eq_ignore_ascii_case(view.kind().name().as_bytes()))
        })
    }
}
