//! Values of registered types, and other data in the form of Redis's modules.

use std::io::BufRead;

use tracing::info;

use super::error::{Cause, ensure};
use super::input::Input;
use crate::rdb::format::field;
use crate::value::Value;
use crate::value::registered::{self, Field, ReadFields, TypeId, Unreadable};

pub fn read_value(input: &mut Input<impl BufRead>) -> Result<Value, Cause> {
    let id = TypeId(input.length()?);
    let known = registered::find(id).ok_or_else(|| Cause::ModuleValue(id.name()))?;
    let mut fields = Fields { input, text: Vec::new(), failure: None };
    let value = (known.load)(&mut fields, id.version());
    let value =
        value.map_err(|Unreadable(why)| fields.failure.take().unwrap_or(Cause::Damaged(why)))?;
    ensure(read_field(fields.input, &mut fields.text)?.is_none(), "a value has too many fields")?;
    Ok(value)
}

/// What a module has saved about itself rather than about a key.
pub fn skip_auxiliary_data(input: &mut Input<impl BufRead>) -> Result<(), Cause> {
    let (name, mut text) = (TypeId(input.length()?).name(), Vec::new());
    info!("Skipping the auxiliary data of the module type '{name}'");
    while read_field(input, &mut text)?.is_some() {}
    Ok(())
}

/// `None` at the end of a value.
fn read_field<'a>(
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
    text: Vec<u8>,
    /// What has gone wrong below the type, which knows nothing of files.
    failure: Option<Cause>,
}

impl<R: BufRead> ReadFields for Fields<'_, R> {
    fn next(&mut self) -> Result<Field<'_>, Unreadable> {
        let field =
            read_field(self.input, &mut self.text).map_err(|cause| self.failure = Some(cause));
        field.ok().flatten().ok_or(Unreadable("a value has too few fields"))
    }
}
