//! The numbers of `AROP`: x87 80-bit floats, which give the digits that Redis gives on x86-64.

use std::cmp::Ordering;
use std::ops::Add;

use rustc_apfloat::Float;
use rustc_apfloat::ieee::X87DoubleExtended;

use super::float;
use crate::base::long_double::LongDouble;
use crate::collections::packed::Item;

const SIGNIFICANT_DIGITS: usize = 17;

#[derive(Clone, Copy)]
pub enum Number {
    /// An 80-bit float holds any `i64` exactly, so an integer is converted only when it meets a float.
    Whole(i64),
    Float(X87DoubleExtended),
}

impl Number {
    #[inline]
    pub fn of(value: Item) -> Option<Self> {
        match value {
            Item::Int(number) => Some(Self::Whole(number)),
            Item::Bytes(text) => {
                let number = float::from_text(text).map(LongDouble::from);
                Some(Self::Float(number.or_else(|| LongDouble::parse(text))?.0))
            }
        }
    }

    #[inline(never)]
    fn to_float(self) -> X87DoubleExtended {
        match self {
            Self::Whole(number) => X87DoubleExtended::from_i128(number.into()).value,
            Self::Float(number) => number,
        }
    }

    /// Truncates it. `None` if it is outside the range of `i64` before that.
    pub fn to_integer(self) -> Option<i64> {
        let range = Self::Whole(i64::MIN)..=Self::Whole(i64::MAX);
        range.contains(&self).then(|| self.to_float().to_i128(i64::BITS as usize).value as i64)
    }

    /// As C's `%.17Lg` prints it.
    pub fn to_text(self) -> String {
        if let Self::Whole(number) = self
            && number.unsigned_abs() < 10u64.pow(SIGNIFICANT_DIGITS as u32)
        {
            return number.to_string();
        }
        let sign = if self.to_float().is_negative() { "-" } else { "" };
        match self.to_float() {
            number if number.is_nan() => "nan".into(),
            number if number.is_infinite() => format!("{sign}inf"),
            number if number.is_zero() => format!("{sign}0"),
            number => {
                let (digits, exponent) = rounded_digits(number.abs());
                format!("{sign}{}", place_point(digits.trim_end_matches('0'), exponent))
            }
        }
    }
}

impl Add for Number {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        if let (Self::Whole(left), Self::Whole(right)) = (self, other)
            && let Some(sum) = left.checked_add(right)
        {
            return Self::Whole(sum);
        }
        Self::Float((self.to_float() + other.to_float()).value)
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.partial_cmp(other) == Some(Ordering::Equal)
    }
}

impl PartialOrd for Number {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Whole(left), Self::Whole(right)) => left.partial_cmp(right),
            _ => self.to_float().partial_cmp(&other.to_float()),
        }
    }
}

/// The significant digits of a positive number, rounded half to even, and the power of ten of the first.
fn rounded_digits(number: X87DoubleExtended) -> (String, i32) {
    // A width of 0 asks for an exponent. The library's own rounding is not C's, so it gives many more digits.
    let text = format!("{number:width$.80}", width = 0);
    let (mantissa, exponent) = text.split_once('E').expect("the text has an exponent");
    let exponent: i32 = exponent.parse().expect("an exponent is a number");
    let digits = format!("{:0<SIGNIFICANT_DIGITS$}", mantissa.replace('.', ""));
    let (kept, rest) = digits.split_at(SIGNIFICANT_DIGITS);
    let kept: u64 = kept.parse().expect("a mantissa has only digits");
    let rounds_up = match rest.trim_end_matches('0') {
        "5" => kept % 2 == 1,
        rest => rest > "5",
    };
    let rounded = (kept + u64::from(rounds_up)).to_string();
    let carry = rounded.len() - SIGNIFICANT_DIGITS;
    (rounded, exponent + carry as i32)
}

fn place_point(digits: &str, exponent: i32) -> String {
    let with_point = |whole_len: usize| match digits.split_at_checked(whole_len) {
        Some((whole, fraction)) if !fraction.is_empty() => format!("{whole}.{fraction}"),
        _ => format!("{digits:0<whole_len$}"),
    };
    match exponent {
        -4..0 => format!("0.{}{digits}", "0".repeat((-exponent - 1) as usize)),
        0.. if exponent < SIGNIFICANT_DIGITS as i32 => with_point(exponent as usize + 1),
        _ => format!("{}e{exponent:+03}", with_point(1)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_have_the_digits_of_redis() {
        for (text, printed) in [
            ("100", "100"),
            ("-7.9", "-7.9"),
            ("0.0001", "0.0001"),
            ("0.00001", "1e-05"),
            ("1e400", "1e+400"),
            ("99999999999999999", "99999999999999999"),
            ("999999999999999999", "1e+18"),
            ("100000000000000005", "1e+17"),
            ("100000000000000015", "1.0000000000000002e+17"),
            ("0.09999999999999998", "0.099999999999999978"),
            ("-0", "-0"),
        ] {
            assert_eq!(Number::of(Item::new(text.as_bytes())).unwrap().to_text(), printed);
        }
    }
}
