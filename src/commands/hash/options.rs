//! What follows the key of the commands that give fields a deadline.

use super::field_list::FieldList;
use crate::base::clock::UnixMs;
use crate::commands::deadline::{Conditions, TimeForm, invalid_time};
use crate::commands::prelude::*;
use crate::keyspace::Ttl;
use crate::value::Hash;

const BAD_COUNT: Error = Error::new("ERR invalid number of fields");

/// Of `HEXPIRE` and its kin.
pub struct Expiry<'a> {
    pub deadline: UnixMs,
    pub conditions: Conditions,
    pub names: Args<'a>,
}

impl<'a> Expiry<'a> {
    pub fn parse(ctx: &Ctx, mut args: Args<'a>, form: TimeForm) -> Result<Self, Error> {
        const NO_ROOM: Error =
            Error::new("ERR FIELDS requires at least numfields and one field argument");
        const LIST: FieldList = FieldList {
            words_per_field: 1,
            bad_count: Error::new("ERR Parameter `numFields` should be greater than 0"),
            check_room: |words| if words < 2 { Err(NO_ROOM) } else { Ok(()) },
        };
        let (deadline, mut conditions) = (deadline(ctx, &mut args, form)?, Conditions::default());
        let names = LIST.among_options(args, |option, _| Ok(conditions.add(option)))?;
        // Redis allows one condition. Valkey also allows `XX` beside `GT` or `LT`, as `EXPIRE` does.
        conditions.check().or(Err(Error::new("ERR Multiple condition flags specified")))?;
        Ok(Self { deadline, conditions, names })
    }
}

/// Of `HGETEX`.
pub struct Retrieval<'a> {
    pub ttl: Ttl,
    pub names: Args<'a>,
}

impl<'a> Retrieval<'a> {
    pub fn parse(ctx: &Ctx, args: Args<'a>) -> Result<Self, Error> {
        const LIST: FieldList = FieldList {
            words_per_field: 1,
            bad_count: BAD_COUNT,
            check_room: |words| {
                if words == 0 { Err(errors::wrong_arity("hgetex")) } else { Ok(()) }
            },
        };
        let mut ttl = None;
        let names = LIST.among_options(args, |option, args| {
            read_ttl(ctx, option, args, ("PERSIST", Ttl::Clear), &mut ttl)
        })?;
        Ok(Self { ttl: ttl.unwrap_or(Ttl::Keep), names })
    }
}

/// Of `HSETEX`.
pub struct Assignment<'a> {
    /// Valkey's `XX` and `NX`.
    pub key_must_exist: Option<bool>,
    /// Whether all the fields must exist, or none of them.
    pub fields_must_exist: Option<bool>,
    pub ttl: Ttl,
    pub pairs: Args<'a>,
}

impl<'a> Assignment<'a> {
    pub fn parse(ctx: &Ctx, args: Args<'a>) -> Result<Self, Error> {
        const TWO_CONDITIONS: Error =
            Error::new("ERR Only one of FXX or FNX arguments can be specified");
        const LIST: FieldList = FieldList {
            words_per_field: 2,
            bad_count: BAD_COUNT,
            check_room: |words| {
                if words == 0 { Err(errors::wrong_arity("hsetex")) } else { Ok(()) }
            },
        };
        let (mut key_must_exist, mut fields_must_exist, mut ttl) = (None, None, None);
        let pairs = LIST.among_options(args, |option, args| {
            match &**option {
                b"NX" | b"XX" => {
                    let must_exist = &**option == b"XX";
                    if key_must_exist.replace(must_exist) == Some(!must_exist) {
                        return Err(errors::SYNTAX);
                    }
                }
                b"FNX" | b"FXX" if fields_must_exist.is_some() => return Err(TWO_CONDITIONS),
                b"FNX" | b"FXX" => fields_must_exist = Some(&**option == b"FXX"),
                _ => return read_ttl(ctx, option, args, ("KEEPTTL", Ttl::Keep), &mut ttl),
            }
            Ok(true)
        })?;
        Ok(Self { key_must_exist, fields_must_exist, ttl: ttl.unwrap_or(Ttl::Clear), pairs })
    }
}

/// Returns whether `option` is a time or the `named` choice, of which there may be one in all.
fn read_ttl(
    ctx: &Ctx,
    option: &[u8],
    args: &mut Args,
    (name, named): (&str, Ttl),
    ttl: &mut Option<Ttl>,
) -> Result<bool, Error> {
    *ttl = Some(match TimeForm::of_option(option) {
        None if option != name.as_bytes() => return Ok(false),
        _ if ttl.is_some() => {
            let choices = format!("EX, PX, EXAT, PXAT or {name}");
            return Err(format!("ERR Only one of {choices} arguments can be specified").into());
        }
        None => named,
        Some(_) if args.is_empty() => return Err(Error::new("ERR missing expire time")),
        Some(form) => Ttl::Until(deadline(ctx, args, form)?),
    });
    Ok(true)
}

fn deadline(ctx: &Ctx, args: &mut Args, form: TimeForm) -> Result<UnixMs, Error> {
    let amount = args.int()?;
    if amount < 0 {
        return Err(Error::new("ERR invalid expire time, must be >= 0"));
    }
    let deadline = form.deadline(amount, ctx.db.now());
    deadline.filter(|&deadline| deadline <= Hash::MAX_DEADLINE).ok_or_else(|| invalid_time(ctx))
}
