//! What can be wrong with a saved document, in any encoding.

use crate::types::json::number::Number;
use crate::value::registered::Unreadable;

pub const DAMAGED: Unreadable = Unreadable("a JSON document is damaged");
pub const TOO_DEEP: Unreadable = Unreadable(
    "a JSON document nests deeper than 127 levels; flatten or delete it on the server that saved it, and save again",
);
const NOT_UTF_8: Unreadable = Unreadable(
    "a JSON document is not UTF-8; correct or delete it on the server that saved it, and save again",
);

pub fn utf_8(bytes: &[u8]) -> Result<&str, Unreadable> {
    str::from_utf8(bytes).map_err(|_| NOT_UTF_8)
}

pub fn float(number: f64) -> Result<Number, Unreadable> {
    number.is_finite().then_some(Number::Float(number)).ok_or(DAMAGED)
}
