//! The values that Redis holds as doubles. Its files have them in binary, and its sums take them with that precision.
//!
//! Such a value is still a string, so its text must come back exactly as Redis would print it.

use crate::base::grisu;
use crate::base::number::FloatText;

/// Redis prints no longer text without an exponent.
const MAX_TEXT_BYTES: usize = 32;
/// Redis holds a value as a double only if these bits of it are clear.
const SPARE_BITS: u64 = 0b11;
/// Whole numbers up to this size are printed with all their digits.
const MAX_EXACT_INTEGER: f64 = (1u64 << 62) as f64;

/// A whole number gets a `.0`, which tells it from an integer.
pub fn to_text(number: f64) -> String {
    plain_text(number).unwrap_or_else(|| FloatText::new(number).to_string())
}

/// The double that stands for exactly this text.
pub fn from_text(text: &[u8]) -> Option<f64> {
    if text.len() > MAX_TEXT_BYTES {
        return None;
    }
    let number: f64 = str::from_utf8(text).ok()?.parse().ok()?;
    (number.to_bits() & SPARE_BITS == 0 && plain_text(number)?.as_bytes() == text).then_some(number)
}

/// `None` where Redis would print an exponent, or no digits.
fn plain_text(number: f64) -> Option<String> {
    if number.fract() == 0.0 && number.abs() <= MAX_EXACT_INTEGER {
        return Some(format!("{number:.1}"));
    }
    let (digits, scale) = number.is_normal().then(|| grisu::digits(number.abs()))?;
    let (sign, places) = (if number < 0.0 { "-" } else { "" }, scale.unsigned_abs() as usize);
    let exponent = digits.ilog10() as i32 + scale;
    match scale {
        0..=7 => Some(format!("{sign}{digits}{}.0", "0".repeat(places))),
        ..0 if places < 7 || exponent.abs() < 4 => {
            let padded = format!("{digits:0width$}", width = places + 1);
            let (whole, fraction) = padded.split_at(padded.len() - places);
            Some(format!("{sign}{whole}.{fraction}"))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_double_has_the_text_of_redis_even_where_a_shorter_one_exists() {
        for (number, text) in [
            (-0.0, "-0.0"),
            (0.001953125, "0.001953125"),
            (0.0009765625, "9.765625e-4"),
            (2f64.powi(70), "1180591620717411300000.0"),
            (-66.02020409, "-66.02020408999999"),
            (58.65278868368679, "58.652788683686794"),
            (f64::INFINITY, "inf"),
        ] {
            assert_eq!(to_text(number), text);
        }
    }

    #[test]
    fn any_double_reads_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        let edges = [f64::MAX, f64::MIN_POSITIVE, 5e-324, 0.5];
        let random = (0..20_000).map(|_| f64::from_bits(rng.u64(..)));
        for number in random.chain(edges).filter(|number| !number.is_nan()) {
            assert_eq!(to_text(number).parse(), Ok(number));
        }
    }
}
