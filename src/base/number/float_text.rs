//! Prints doubles as Redis does.

use std::fmt;

use super::FloatLiteral;
use crate::base::{grisu, short};

/// A double in the shortest digits that read back as the same value, laid out as Redis lays out a
/// score: `3`, `0.1`, `1.5e-7`, `1e+21`, `-0`, `inf`.
#[derive(Clone, Copy, Default)]
pub struct FloatText {
    bytes: [u8; 31],
    len: u8,
}

impl FloatText {
    /// Whole numbers up to this size are printed with all their digits.
    const MAX_EXACT_INTEGER: f64 = (1u64 << 62) as f64;

    pub fn new(value: f64) -> Self {
        let mut text = Self::default();
        if value.is_nan() {
            text.push(b"nan");
            return text;
        }
        if value.is_sign_negative() {
            text.push(b"-");
        }
        let magnitude = value.abs();
        if magnitude.is_infinite() {
            text.push(b"inf");
        } else if magnitude <= Self::MAX_EXACT_INTEGER && magnitude as i64 as f64 == magnitude {
            text.push(itoa::Buffer::new().format(magnitude as i64).as_bytes());
        } else {
            text.push_shortest(magnitude);
        }
        text
    }

    /// As in a digest, where a round whole number has an exponent too: `1e+8`.
    pub fn shortest(value: f64) -> Self {
        if !value.is_normal() {
            return Self::new(value);
        }
        let mut text = Self::default();
        text.push(if value < 0.0 { b"-" } else { b"" });
        let (digits, scale) =
            Self::split(zmij::Buffer::new().format_finite(value.abs()).as_bytes());
        text.push_scaled(digits.as_bytes(), scale);
        text
    }

    /// With exactly Redis's digits, which are slower to find, and now and then not the shortest or the nearest.
    pub fn by_grisu(value: f64) -> Self {
        if !value.is_normal() || (value.fract() == 0.0 && value.abs() <= Self::MAX_EXACT_INTEGER) {
            return Self::new(value);
        }
        let (mut text, (digits, scale)) = (Self::default(), grisu::digits(value.abs()));
        text.push(if value < 0.0 { b"-" } else { b"" });
        text.push_scaled(itoa::Buffer::new().format(digits).as_bytes(), scale.into());
        text
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }

    fn push_shortest(&mut self, magnitude: f64) {
        let mut buffer = zmij::Buffer::new();
        let printed = buffer.format_finite(magnitude).as_bytes();
        // Redis lays out the usual fractions as they have been printed.
        let has_few_places = || printed.iter().rev().take(7).any(|&byte| byte == b'.');
        if (1e-3..1e4).contains(&magnitude) || (1e4..1e15).contains(&magnitude) && has_few_places()
        {
            return self.push(printed);
        }
        let (digits, scale) = Self::split(printed);
        self.push_scaled(digits.as_bytes(), scale);
    }

    /// Splits a positive number into `digits * 10^scale`, with no zero at either end of the digits.
    fn split(printed: &[u8]) -> (Self, i64) {
        let literal = FloatLiteral::scan(printed).expect("zmij prints a decimal number");
        let mut digits = Self::default();
        for digit in literal.digits().skip_while(|&digit| digit == '0') {
            digits.push(&[digit as u8]);
        }
        let mut scale = literal.exponent - literal.fraction.len() as i64;
        while digits.as_bytes().ends_with(b"0") {
            digits.len -= 1;
            scale += 1;
        }
        (digits, scale)
    }

    fn push_scaled(&mut self, digits: &[u8], scale: i64) {
        const ZEROS: &[u8] = b"0000000";
        let whole_len = digits.len() as i64 + scale;
        let exponent = whole_len - 1;
        if (0..=7).contains(&scale) {
            self.push(digits);
            self.push(&ZEROS[..scale as usize]);
        } else if scale > 0 || (scale <= -7 && exponent.abs() >= 4) {
            self.push_scientific(digits, exponent);
        } else if whole_len > 0 {
            let (whole, fraction) = digits.split_at(whole_len as usize);
            self.push(whole);
            self.push(b".");
            self.push(fraction);
        } else {
            self.push(b"0.");
            self.push(&ZEROS[..-whole_len as usize]);
            self.push(digits);
        }
    }

    fn push_scientific(&mut self, digits: &[u8], exponent: i64) {
        let (first, rest) = digits.split_at(1);
        self.push(first);
        if !rest.is_empty() {
            self.push(b".");
            self.push(rest);
        }
        self.push(if exponent < 0 { b"e" } else { b"e+" });
        self.push(itoa::Buffer::new().format(exponent).as_bytes());
    }

    fn push(&mut self, bytes: &[u8]) {
        short::copy(&mut self.bytes[usize::from(self.len)..][..bytes.len()], bytes);
        self.len += bytes.len() as u8;
    }
}

impl fmt::Display for FloatText {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_bytes().escape_ascii().fmt(formatter)
    }
}
