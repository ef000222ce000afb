//! The values that Redis holds as doubles. Its files have them in binary, and its sums take them with that precision.

use crate::base::number::FloatText;

/// A double has no longer text without an exponent.
const MAX_TEXT_BYTES: usize = 32;
/// Redis holds a value as a double only if these bits of it are clear.
const SPARE_BITS: u64 = 0b11;

/// A whole number gets a `.0`, which tells it from an integer.
pub fn to_text(number: f64) -> Vec<u8> {
    let digits = FloatText::new(number);
    let is_whole = digits.as_bytes().iter().all(|byte| matches!(byte, b'0'..=b'9' | b'-'));
    [digits.as_bytes(), if is_whole { b".0" } else { b"" }].concat()
}

/// The double that stands for exactly this text.
pub fn from_text(text: &[u8]) -> Option<f64> {
    let is_plain = |byte: &u8| matches!(byte, b'0'..=b'9' | b'-' | b'.');
    if text.len() > MAX_TEXT_BYTES || !text.iter().all(is_plain) {
        return None;
    }
    let number: f64 = str::from_utf8(text).ok()?.parse().ok()?;
    (number.to_bits() & SPARE_BITS == 0 && to_text(number) == text).then_some(number)
}
