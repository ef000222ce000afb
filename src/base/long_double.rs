//! The arithmetic of `INCRBYFLOAT` and `HINCRBYFLOAT`: x87 80-bit floats, done in software so that
//! every machine gives the digits that Redis gives on x86-64.

use rustc_apfloat::ieee::{Double, X87DoubleExtended};
use rustc_apfloat::{Float, FloatConvert};

use super::number::FloatLiteral;

/// Redis refuses longer text. The limit also bounds the cost of parsing.
const MAX_TEXT_BYTES: usize = 5 * 1024 - 1;
const DECIMAL_PLACES: usize = 17;
const EXPONENT_BIAS: u32 = 16383;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct LongDouble(pub X87DoubleExtended);

impl LongDouble {
    pub const ZERO: Self = Self(X87DoubleExtended::ZERO);

    /// The lowest and the highest that are finite.
    pub fn extremes() -> [Self; 2] {
        [Self(-X87DoubleExtended::largest()), Self(X87DoubleExtended::largest())]
    }

    /// Refuses NaN, spaces, and a number too large or too small for the format.
    pub fn parse(text: &[u8]) -> Option<Self> {
        if text.len() > MAX_TEXT_BYTES {
            return None;
        }
        let literal = FloatLiteral::scan(text)?;
        literal.as_fraction().and_then(Self::from_fraction).or_else(|| Self::from_any(&literal))
    }

    fn from_any(literal: &FloatLiteral) -> Option<Self> {
        let value: X87DoubleExtended = literal.round()?;
        literal.is_in_range(value.is_infinite(), value.is_zero()).then_some(Self(value))
    }

    /// The nearest to `digits / 10^places`, where one division finds it. That is far quicker than the general way.
    fn from_fraction((is_negative, digits, places): (bool, u128, u32)) -> Option<Self> {
        // The twos of the divisor go to the exponent. With its fives below 2^63, the quotient has over 64 bits.
        let divisor = u128::from(5i64.checked_pow(places)?.unsigned_abs());
        let shift = digits.leading_zeros();
        let dividend = digits.checked_shl(shift)?;
        let quotient = dividend / divisor;
        let dropped_bits = 64 - quotient.leading_zeros();
        let (kept, dropped) = (quotient >> dropped_bits, quotient & ((1 << dropped_bits) - 1));
        let breaks_tie_upwards = kept % 2 == 1 || quotient * divisor != dividend;
        let rounds_up = dropped + u128::from(breaks_tie_upwards) > 1 << (dropped_bits - 1);
        let significand = u64::try_from(kept + u128::from(rounds_up)).ok()?;
        let exponent =
            (EXPONENT_BIAS + 63 + dropped_bits - shift - places) | u32::from(is_negative) << 15;
        Some(Self(X87DoubleExtended::from_bits(
            u128::from(exponent) << 64 | u128::from(significand),
        )))
    }

    pub fn is_infinite(self) -> bool {
        self.0.is_infinite()
    }

    /// The sum, unless it is NaN or infinite.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        let sum = (self.0 + other.0).value;
        sum.is_finite().then_some(Self(sum))
    }

    pub fn checked_sub(self, other: Self) -> Option<Self> {
        self.checked_add(Self(-other.0))
    }

    /// Rounds to 17 decimal places and drops the trailing zeros. Never uses an exponent.
    pub fn to_text(self) -> Vec<u8> {
        let (significand, exponent) = self.to_binary_parts();
        let mut text = if self.is_infinite() {
            "inf".to_owned()
        } else if exponent >= 0 {
            multiplied_text(significand, exponent.unsigned_abs())
        } else {
            divided_text(significand, exponent.unsigned_abs())
        };
        if self.0.is_negative() && text != "0" {
            text.insert(0, '-');
        }
        text.into_bytes()
    }

    /// The magnitude as `significand * 2^exponent`.
    fn to_binary_parts(self) -> (u64, i32) {
        let bits = self.0.to_bits();
        let biased_exponent = (bits >> 64) as i32 & 0x7fff;
        (bits as u64, biased_exponent.max(1) - EXPONENT_BIAS.cast_signed() - 63)
    }
}

impl From<f64> for LongDouble {
    fn from(number: f64) -> Self {
        Self(Double::from_bits(number.to_bits().into()).convert(&mut false).value)
    }
}

/// All the digits of `significand * 2^shift`, of which there may be nearly 5000.
fn multiplied_text(significand: u64, mut shift: u32) -> String {
    const LIMB_DIGITS: usize = 18;
    const LIMB: u64 = 10u64.pow(LIMB_DIGITS as u32);
    let mut limbs = vec![significand % LIMB, significand / LIMB];
    while shift > 0 {
        // Few enough bits that the carry is less than one limb.
        let step = shift.min(LIMB.ilog2());
        let mut carry = 0;
        for limb in &mut limbs {
            let product = (u128::from(*limb) << step) + carry;
            *limb = (product % u128::from(LIMB)) as u64;
            carry = product / u128::from(LIMB);
        }
        limbs.push(carry as u64);
        shift -= step;
    }
    let padded: String = limbs.iter().rev().map(|limb| format!("{limb:0LIMB_DIGITS$}")).collect();
    padded.trim_start_matches('0').to_owned()
}

/// `significand / 2^shift`, rounded half to even at the last decimal place.
fn divided_text(significand: u64, shift: u32) -> String {
    const SCALE: u128 = 10u128.pow(DECIMAL_PLACES as u32);
    // The product has at most 121 bits, so every longer shift rounds to zero as this one does.
    let (scaled, shift) = (u128::from(significand) * SCALE, shift.min(126));
    let (quotient, remainder) = (scaled >> shift, scaled & ((1 << shift) - 1));
    let rounded = quotient + u128::from(2 * remainder + quotient % 2 > 1 << shift);
    let (whole, mut digits) = (rounded / SCALE, itoa::Buffer::new());
    let mut text = String::with_capacity(40);
    text.push_str(digits.format(whole as u64));
    // A leading 1 stands in for the point, so that the zeros after it are printed.
    let fraction =
        digits.format((rounded - whole * SCALE + SCALE) as u64)[1..].trim_end_matches('0');
    if !fraction.is_empty() {
        text.extend([".", fraction]);
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(left: &str, right: &str) -> Option<String> {
        let [left, right] = [left, right].map(|text| LongDouble::parse(text.as_bytes()).unwrap());
        Some(String::from_utf8(left.checked_add(right)?.to_text()).unwrap())
    }

    #[test]
    fn sums_have_the_digits_of_redis() {
        for (left, right, expected) in [
            ("0.1", "0.2", "0.3"),
            ("10.50", "0.1", "10.6"),
            ("5.0e3", "2.0e2", "5200"),
            ("1000", "1.8", "1001.79999999999999999"),
            ("1", "-1", "0"),
            ("0", "-1e-18", "0"),
            ("0x1p-18", "0", "0.00000381469726562"),
            ("0x3p-18", "0", "0.00001144409179688"),
            ("18446744073709551614", "1", "18446744073709551615"),
        ] {
            assert_eq!(sum(left, right).as_deref(), Some(expected));
        }
    }

    #[test]
    fn the_quick_way_to_read_a_number_agrees_with_the_general_one() {
        let (mut rng, mut quick) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..20_000 {
            // Odd numbers of 65 bits, and their halves, lie between two neighbours.
            let (places, near_tie) = (rng.u32(..30), rng.u128(1 << 64..1 << 65));
            let digits = match rng.bool() {
                true => near_tie.wrapping_mul(5u128.pow(places)).wrapping_add(rng.u128(..2)),
                false => rng.u128(..) >> rng.u32(..128),
            };
            let text = format!("{}{digits}e-{places}", if rng.bool() { "-" } else { "" });
            let literal = FloatLiteral::scan(text.as_bytes()).unwrap();
            if let Some(LongDouble(value)) =
                literal.as_fraction().and_then(LongDouble::from_fraction)
            {
                assert_eq!(
                    value.to_bits(),
                    LongDouble::from_any(&literal).unwrap().0.to_bits(),
                    "{text}"
                );
                quick += 1;
            }
        }
        assert!(quick > 15_000);
    }

    #[test]
    fn a_sum_must_be_finite() {
        assert_eq!(sum("inf", "1"), None);
        assert_eq!(sum("inf", "-inf"), None);
        assert_eq!(sum("1e4932", "1e4932"), None);
    }

    #[test]
    fn text_out_of_range_is_refused() {
        let (too_large, too_long) = ("9".repeat(5000), "0".repeat(MAX_TEXT_BYTES + 1));
        for text in ["", "nan", " 1", "1e999999999", "1e-999999999", &too_large, &too_long] {
            assert!(LongDouble::parse(text.as_bytes()).is_none(), "{text:?}");
        }
    }

    #[test]
    fn doubles_print_as_std_prints_them() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..2000 {
            let (significand, exponent) = (rng.u64(..1 << 53), rng.i32(-130..300));
            let value = LongDouble::parse(format!("{significand:#x}p{exponent}").as_bytes());
            let model = format!("{:.17}", significand as f64 * 2f64.powi(exponent));
            let model = model.trim_end_matches('0').trim_end_matches('.');
            assert_eq!(value.unwrap().to_text(), model.as_bytes());
        }
    }
}
