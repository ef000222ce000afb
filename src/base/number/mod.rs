//! Reads integers and doubles from text, and accepts just the spellings that Redis does.

mod float_text;

use rustc_apfloat::Float;
use rustc_apfloat::ieee::Double;

pub use self::float_text::FloatText;
use super::words::until_nul;

/// Reads an integer in its one canonical spelling: no `+`, spaces, leading zeros or `-0`.
/// Text that parses therefore prints back the same, and may be stored as a number.
#[inline]
pub fn parse_i64(text: &[u8]) -> Option<i64> {
    match text {
        [b'-', b'0', ..] => None,
        [b'-', digits @ ..] => 0i64.checked_sub_unsigned(parse_u64(digits)?),
        digits => i64::try_from(parse_u64(digits)?).ok(),
    }
}

/// Reads an unsigned integer in its canonical spelling.
#[inline]
pub fn parse_u64(text: &[u8]) -> Option<u64> {
    if matches!(text, [] | [b'0', _, ..]) {
        return None;
    }
    text.iter().try_fold(0u64, |value, byte| {
        let digit = byte.wrapping_sub(b'0');
        if digit > 9 {
            return None;
        }
        value.checked_mul(10)?.checked_add(u64::from(digit))
    })
}

/// Reads a score. Refuses NaN, spaces, and a number too large or too small for a double.
pub fn parse_f64(text: &[u8]) -> Option<f64> {
    if let Some(integer) = parse_i64(text) {
        return Some(integer as f64);
    }
    LooseFloat::parse(text).filter(|number| number.is_in_range).map(|number| number.value)
}

/// Reads a bound of a range or a sort weight, as C's `strtod` does: the text ends at a NUL, spaces
/// may lead, an empty text is 0, and a number out of range is rounded.
pub fn parse_f64_loosely(text: &[u8]) -> Option<LooseFloat> {
    match until_nul(text) {
        [] => Some(LooseFloat { value: 0.0, is_in_range: true }),
        text => LooseFloat::parse(text.trim_ascii_start()),
    }
}

pub struct LooseFloat {
    pub value: f64,
    /// False if the number was rounded to an infinity or to zero.
    pub is_in_range: bool,
}

impl LooseFloat {
    fn parse(text: &[u8]) -> Option<Self> {
        let literal = FloatLiteral::scan(text)?;
        let value: f64 = match literal.form {
            FloatForm::Hex => f64::from_bits(literal.round::<Double>()?.to_bits() as u64),
            FloatForm::Decimal | FloatForm::Infinity => str::from_utf8(text).ok()?.parse().ok()?,
        };
        Some(Self { value, is_in_range: literal.is_in_range(value.is_infinite(), value == 0.0) })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum FloatForm {
    Decimal,
    Hex,
    Infinity,
}

/// The parts of a number in the syntax of C's `strtod`, less NaN and leading spaces.
pub(super) struct FloatLiteral<'a> {
    is_negative: bool,
    form: FloatForm,
    whole: &'a [u8],
    fraction: &'a [u8],
    /// A power of ten, or of two in the hex form. Saturates.
    exponent: i64,
}

impl<'a> FloatLiteral<'a> {
    /// Beyond this exponent every number of fewer than 10,000 digits is out of every format's range.
    const MAX_EXPONENT: i64 = 20_000;

    pub(super) fn scan(text: &'a [u8]) -> Option<Self> {
        let (is_negative, text) = split_sign(text);
        if text.eq_ignore_ascii_case(b"inf") || text.eq_ignore_ascii_case(b"infinity") {
            let form = FloatForm::Infinity;
            return Some(Self { is_negative, form, whole: b"", fraction: b"", exponent: 0 });
        }
        let (form, radix, marker, text) = match text {
            [b'0', b'x' | b'X', rest @ ..] => (FloatForm::Hex, 16, b'p', rest),
            _ => (FloatForm::Decimal, 10, b'e', text),
        };
        let (whole, text) = split_digits(text, radix);
        let (fraction, text) = match text {
            [b'.', rest @ ..] => split_digits(rest, radix),
            _ => (&b""[..], text),
        };
        let exponent = match text {
            [] => 0,
            [first, rest @ ..] if first.eq_ignore_ascii_case(&marker) => parse_exponent(rest)?,
            _ => return None,
        };
        let has_digits = !whole.is_empty() || !fraction.is_empty();
        has_digits.then_some(Self { is_negative, form, whole, fraction, exponent })
    }

    /// Whether rounding kept the number: it neither overflowed nor underflowed to zero.
    pub(super) fn is_in_range(&self, became_infinite: bool, became_zero: bool) -> bool {
        if became_infinite {
            return self.form == FloatForm::Infinity;
        }
        !became_zero || self.digits().all(|digit| digit == '0')
    }

    /// The nearest value of the format `F`. The caller bounds the length of the decimal form.
    pub(super) fn round<F: Float>(&self) -> Option<F> {
        let magnitude = match self.form {
            FloatForm::Infinity => F::INFINITY,
            FloatForm::Decimal => self.plain_decimal().parse().ok()?,
            FloatForm::Hex => self.plain_hex().parse().ok()?,
        };
        Some(if self.is_negative { -magnitude } else { magnitude })
    }

    /// A decimal number of the usual size as its sign, its digits without the point, and their places after it.
    pub(super) fn as_fraction(&self) -> Option<(bool, u128, u32)> {
        let places =
            u32::try_from((self.fraction.len() as i64).checked_sub(self.exponent)?).ok()?;
        let is_usual =
            self.form == FloatForm::Decimal && self.whole.len() + self.fraction.len() <= 38;
        let append = |digits: u128, &digit: &u8| digits * 10 + u128::from(digit - b'0');
        let digits = || self.whole.iter().chain(self.fraction).fold(0, append);
        is_usual.then(|| (self.is_negative, digits(), places))
    }

    fn digits(&self) -> impl Iterator<Item = char> {
        self.whole.iter().chain(self.fraction).map(|&digit| char::from(digit))
    }

    fn plain_decimal(&self) -> String {
        let digits: String = self.digits().collect();
        format!("{digits}e{}", self.shifted_exponent(-(self.fraction.len() as i64)))
    }

    /// Keeps more leading digits than any format holds, and one that says whether the rest are zero.
    fn plain_hex(&self) -> String {
        let mut significant = self.digits().skip_while(|&digit| digit == '0');
        let head: String = significant.by_ref().take(24).collect();
        let (dropped, sticky) = significant
            .fold((0, 0), |(count, sticky), digit| (count + 1, sticky | u8::from(digit != '0')));
        let exponent = self.shifted_exponent(4 * (dropped - 1 - self.fraction.len() as i64));
        format!("0x{head}{sticky}p{exponent}")
    }

    fn shifted_exponent(&self, shift: i64) -> i64 {
        self.exponent.saturating_add(shift).clamp(-Self::MAX_EXPONENT, Self::MAX_EXPONENT)
    }
}

fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [sign @ (b'-' | b'+'), rest @ ..] => (*sign == b'-', rest),
        _ => (false, text),
    }
}

fn split_digits(text: &[u8], radix: u32) -> (&[u8], &[u8]) {
    text.split_at(text.iter().take_while(|&&byte| char::from(byte).is_digit(radix)).count())
}

fn parse_exponent(text: &[u8]) -> Option<i64> {
    let (is_negative, text) = split_sign(text);
    let (digits @ [_, ..], []) = split_digits(text, 10) else { return None };
    let magnitude = digits.iter().fold(0i64, |value, digit| {
        value.saturating_mul(10).saturating_add(i64::from(digit - b'0'))
    });
    Some(if is_negative { -magnitude } else { magnitude })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_parse_only_in_the_spelling_that_std_prints() {
        let edges = "0 -0 - 00 +1 9223372036854775807 9223372036854775808 -9223372036854775808 \
                     -9223372036854775809 18446744073709551615 18446744073709551616";
        let mut rng = fastrand::Rng::with_seed(1);
        let random = (0..20_000).map(|_| {
            let len = rng.usize(..22);
            (0..len)
                .filter_map(|_| rng.choice(b"00112233445566778899-+ :/"))
                .map(|&byte| char::from(byte))
                .collect()
        });
        for text in edges.split(' ').map(String::from).chain(random) {
            let model = text.parse::<i128>().ok().filter(|value| value.to_string() == text);
            assert_eq!(parse_i64(text.as_bytes()), model.and_then(|n| n.try_into().ok()), "{text}");
            assert_eq!(parse_u64(text.as_bytes()), model.and_then(|n| n.try_into().ok()), "{text}");
        }
    }

    #[test]
    fn scores_are_read_and_printed_as_redis_does() {
        for (input, printed) in [
            ("+1", "1"),
            ("1.", "1"),
            ("-.5", "-0.5"),
            ("-0", "-0"),
            ("0e999999999999999999999", "0"),
            ("iNfInItY", "inf"),
            ("-INF", "-inf"),
            ("0x1p3", "8"),
            ("-0X.8", "-0.5"),
            ("0x0", "0"),
            ("0x1p-1074", "5e-324"),
            ("0x20000000000001", "9007199254740992"),
            ("0x20000000000001.00000000000000000000001", "9007199254740994"),
            ("4611686018427387904", "4611686018427387904"),
            ("4.7e18", "4.7e+18"),
            ("1e21", "1e+21"),
            ("1234567890123e7", "12345678901230000000"),
            ("1234567890123e8", "1.234567890123e+20"),
            ("1e-6", "0.000001"),
            ("1.5e-6", "1.5e-6"),
            ("0.0012345678", "0.0012345678"),
            ("0.00012345678", "1.2345678e-4"),
            ("123456.7890123456", "1.234567890123456e+5"),
        ] {
            let value = parse_f64(input.as_bytes()).expect(input);
            assert_eq!(FloatText::new(value).to_string(), printed);
        }
    }

    #[test]
    fn what_is_not_a_score_is_refused() {
        let inputs =
            "|.|-|1e|1e+|e5|0x|0x1p|infi|nan| 1|1 |1\0|1_0|--1|1e400|1e-400|0x1p1024|0x1p-1075";
        for input in inputs.split('|') {
            assert_eq!(parse_f64(input.as_bytes()), None, "{input:?}");
        }
    }

    #[test]
    fn every_double_reads_back_from_its_text() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..20_000 {
            let everyday = (rng.f64() - 0.5) * 10f64.powi(rng.i32(-10..28));
            for value in [f64::from_bits(rng.u64(..)), everyday] {
                let expected = (!value.is_nan()).then_some(value);
                assert_eq!(parse_f64(FloatText::new(value).as_bytes()), expected);
            }
        }
    }
}
