//! Reads each version of `ReJSON-RL`. Valkey's module writes version 3 as Redis's does.

use super::cbor;
use super::faults::{DAMAGED, TOO_DEEP, float, utf_8};
use crate::types::json::number::Number;
use crate::types::json::store::{Builder, Draft, Kind};
use crate::types::json::text;
use crate::value::registered::{ReadFields, Unreadable};

/// The codes before the values of version 0.
const NULL: u64 = 1;
const STRING: u64 = 2;
const FLOAT: u64 = 4;
const INTEGER: u64 = 8;
const BOOLEAN: u64 = 16;
const OBJECT: u64 = 32;
const ARRAY: u64 = 64;
const NAME: u64 = 128;

pub fn load(input: &mut dyn ReadFields, version: u16) -> Result<Draft, Unreadable> {
    match version {
        0 => {
            let mut out = Builder::default();
            from_fields(input, &mut out).map(|()| out.finish())
        }
        2 => {
            let draft = from_text(input.string()?)?;
            // The names of an index, which had been dropped by version 3.
            let names = if input.unsigned()? > 0 { 2 } else { 0 };
            (0..names).try_for_each(|_| input.string().map(drop))?;
            Ok(draft)
        }
        3 => from_text(input.long_string()?),
        4 => cbor::read(input.long_string()?),
        _ => Err(Unreadable("a JSON document has a version that was never released")),
    }
}

fn from_text(bytes: &[u8]) -> Result<Draft, Unreadable> {
    text::parse(utf_8(bytes)?, None)
        .map_err(|why| if why.is_too_deep() { TOO_DEEP } else { DAMAGED })
}

fn from_fields(input: &mut dyn ReadFields, out: &mut Builder) -> Result<(), Unreadable> {
    match input.unsigned()? {
        NULL => out.null(),
        STRING => out.string(utf_8(input.string()?)?.as_bytes()),
        FLOAT => out.number(float(input.double()?)?),
        INTEGER => out.number(Number::Int(input.unsigned()?.cast_signed())),
        BOOLEAN => out.boolean(input.string()? == b"1"),
        code @ (OBJECT | ARRAY) => {
            let mut open = out.open(code == OBJECT).ok_or(TOO_DEEP)?;
            for _ in 0..input.unsigned()? {
                if code == OBJECT {
                    (input.unsigned()? == NAME).then_some(()).ok_or(DAMAGED)?;
                    out.string(utf_8(input.string()?)?.as_bytes());
                }
                from_fields(input, out)?;
                out.end_member(&mut open);
            }
            out.close(open, if code == OBJECT { Kind::Object } else { Kind::Array });
        }
        _ => return Err(DAMAGED),
    }
    Ok(())
}
