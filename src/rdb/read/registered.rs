//! Values of registered types.

use std::io::BufRead;

use super::error::{Cause, ensure};
use super::input::Input;
use crate::rdb::format::field;
use crate::value::Value;
use crate::value::registered::{
    self, Field, Framing, ModuleId, ReadFields, Registration, Unreadable,
};

pub fn read_native_value(input: &mut Input<impl BufRead>, code: u8) -> Result<Value, Cause> {
    let known = registered::find_native(code).ok_or(Cause::UnknownType(code))?;
    load(input, Framing::Bare, known, 0)
}

pub fn read_module_value(input: &mut Input<impl BufRead>) -> Result<Value, Cause> {
    let id = ModuleId(input.length()?);
    let known = registered::find_module(id).ok_or_else(|| Cause::ModuleValue(id.name()))?;
    let value = load(input, Framing::Tagged, known, id.version())?;
    ensure(read_field(input, &mut Vec::new())?.is_none(), "a value has too many fields")?;
    Ok(value)
}

fn load(
    input: &mut Input<impl BufRead>,
    framing: Framing,
    known: &Registration,
    version: u16,
) -> Result<Value, Cause> {
    let mut fields = Fields { input, framing, text: Vec::new(), failure: None };
    let value = (known.load)(&mut fields, version);
    value.map_err(|Unreadable(why)| fields.failure.unwrap_or(Cause::Damaged(why)))
}

/// `None` at the end of a value.
pub(super) fn read_field<'a>(
    input: &mut Input<impl BufRead>,
    text: &'a mut Vec<u8>,
) -> Result<Option<Field<'a>>, Cause> {
    Ok(Some(match input.length()? {
        field::END => return Ok(None),
        field::SIGNED => Field::Signed(input.length()?.cast_signed()),
        field::UNSIGNED => Field::Unsigned(input.length()?),
        field::FLOAT => Field::Float(f32::from_le_bytes(input.array()?)),
        field::DOUBLE => Field::Double(f64::from_le_bytes(input.array()?)),
        field::STRING => Field::String(input.string(text)?),
        _ => return Err(Cause::Damaged("a module's data has an unknown form")),
    }))
}

struct Fields<'a, R> {
    input: &'a mut Input<R>,
    framing: Framing,
    text: Vec<u8>,
    /// What has gone wrong below the type, which knows nothing of files.
    failure: Option<Cause>,
}

impl<R: BufRead> Fields<'_, R> {
    /// Has `body` read a field, after its `tag` if fields have one.
    fn read<'s, T>(
        &'s mut self,
        tag: u64,
        body: impl FnOnce(&mut Input<R>, &'s mut Vec<u8>) -> Result<T, Cause>,
    ) -> Result<T, Unreadable> {
        let found = if self.framing == Framing::Tagged { self.input.length() } else { Ok(tag) };
        let field = found.and_then(|found| {
            ensure(found != field::END, "a value has too few fields")?;
            ensure(found == tag, "a value has a field of the wrong kind")?;
            body(self.input, &mut self.text)
        });
        field.map_err(|cause| {
            self.failure = Some(cause);
            Unreadable("a field cannot be read")
        })
    }
}

impl<R: BufRead> ReadFields for Fields<'_, R> {
    fn signed(&mut self) -> Result<i64, Unreadable> {
        match self.framing {
            Framing::Tagged => self.read(field::SIGNED, |it, _| it.length().map(u64::cast_signed)),
            Framing::Bare => self.read(field::SIGNED, |input, _| input.int_64()),
        }
    }

    fn unsigned(&mut self) -> Result<u64, Unreadable> {
        self.read(field::UNSIGNED, |input, _| input.length())
    }

    fn double(&mut self) -> Result<f64, Unreadable> {
        self.read(field::DOUBLE, |input, _| input.array().map(f64::from_le_bytes))
    }

    fn string(&mut self) -> Result<&[u8], Unreadable> {
        self.read(field::STRING, |input, text| input.string(text))
    }

    fn long_string(&mut self) -> Result<&[u8], Unreadable> {
        self.read(field::STRING, |input, text| input.long_string(text))
    }

    fn string_in_pieces(
        &mut self,
        receive: &mut dyn FnMut(usize, &[u8]),
    ) -> Result<(), Unreadable> {
        self.read(field::STRING, |input, text| input.string_in_pieces(text, receive))
    }
}
