//! The numbers of a document, and the narrow floats in which `FPHA` keeps an array.

/// `1` and `1.0` are different numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Int(i64),
    /// An integer above `i64::MAX`. It is kept exactly, but counts as a float in sums and comparisons.
    Big(u64),
    /// Always finite.
    Float(f64),
}

impl Number {
    pub fn unsigned(number: u64) -> Self {
        i64::try_from(number).map_or(Self::Big(number), Self::Int)
    }

    pub fn to_f64(self) -> f64 {
        match self {
            Self::Int(number) => number as f64,
            Self::Big(number) => number as f64,
            Self::Float(number) => number,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    Half,
    Bfloat16,
    Single,
    Double,
}

impl Precision {
    pub const ALL: [Self; 4] = [Self::Half, Self::Bfloat16, Self::Single, Self::Double];

    /// The word after `FPHA`.
    pub fn option(self) -> &'static str {
        ["FP16", "BF16", "FP32", "FP64"][self as usize]
    }

    /// As errors have it.
    pub fn name(self) -> &'static str {
        ["F16", "BF16", "F32", "F64"][self as usize]
    }

    pub fn width_bytes(self) -> usize {
        [2, 2, 4, 8][self as usize]
    }

    /// The nearest number of this precision; `None` if that is infinite.
    pub fn round(self, number: f64) -> Option<f64> {
        let (fraction_bits, max_exponent) = match self {
            Self::Half => (10, 15),
            Self::Bfloat16 => (7, 127),
            Self::Single => (23, 127),
            Self::Double => return Some(number).filter(|number| number.is_finite()),
        };
        let step = power_of_two(exponent_of(number).clamp(1 - max_exponent, 1023) - fraction_bits);
        let rounded = (number / step).round_ties_even() * step;
        (rounded.abs() < power_of_two(max_exponent + 1)).then_some(rounded)
    }

    pub fn holds(self, number: f64) -> bool {
        self.round(number) == Some(number)
    }

    /// The number with the fewest digits that rounds to this one, which has 16 bits. Whole numbers keep theirs.
    pub fn shorten(self, number: f64) -> f64 {
        if number.fract() == 0.0 {
            return number;
        }
        let magnitude = number.abs().log10().floor() as i32;
        let scales = (0..5).map(|more_digits| 10_f64.powi(more_digits - magnitude));
        let mut candidates = scales.map(|scale| (number * scale).round() / scale);
        candidates.find(|&short| self.round(short) == Some(number)).unwrap_or(number)
    }

    /// For a number that this precision holds.
    pub fn encode(self, number: f64) -> u64 {
        match self {
            Self::Half => {
                let exponent = exponent_of(number).max(-14);
                // The leading bit of a normal number carries into its exponent.
                let fraction = (number.abs() / power_of_two(exponent - 10)) as u64;
                (number.to_bits() >> 63 << 15) + (((exponent + 14) as u64) << 10) + fraction
            }
            Self::Bfloat16 => u64::from((number as f32).to_bits() >> 16),
            Self::Single => (number as f32).to_bits().into(),
            Self::Double => number.to_bits(),
        }
    }

    pub fn decode(self, bits: u64) -> f64 {
        match self {
            Self::Half => {
                let magnitude = match ((bits >> 10 & 31) as i32, (bits & 1023) as f64) {
                    (0, fraction) => fraction * power_of_two(-24),
                    (31, _) => f64::INFINITY,
                    (exponent, fraction) => (1024.0 + fraction) * power_of_two(exponent - 25),
                };
                if bits >> 15 == 0 { magnitude } else { -magnitude }
            }
            Self::Bfloat16 => f32::from_bits((bits as u32) << 16).into(),
            Self::Single => f32::from_bits(bits as u32).into(),
            Self::Double => f64::from_bits(bits),
        }
    }
}

fn exponent_of(number: f64) -> i32 {
    (number.to_bits() >> 52 & 0x7ff) as i32 - 1023
}

fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_float_of_16_bits_survives_its_text_and_its_bits() {
        for precision in [Precision::Half, Precision::Bfloat16] {
            for bits in (0..1 << 16).filter(|&bits| precision.decode(bits).is_finite()) {
                let number = precision.decode(bits);
                assert_eq!(precision.encode(number), bits);
                assert_eq!(precision.round(precision.shorten(number)), Some(number));
            }
        }
    }

    #[test]
    fn rounding_to_single_precision_is_the_processors() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100_000 {
            let number = (rng.f64() - 0.5) * 2_f64.powi(rng.i32(-160..140));
            let expected = Some(f64::from(number as f32)).filter(|it| it.is_finite());
            assert_eq!(Precision::Single.round(number), expected);
        }
    }
}
