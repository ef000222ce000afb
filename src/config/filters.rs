//! What Bloom and cuckoo filters may be given, by directives and by commands alike. The errors are those of Redis's module.

use std::ops::RangeInclusive;

use super::syntax::{Cause, Syntax};
use crate::base::number::{FloatText, parse_f64, parse_i64};

pub const BLOOM_CAPACITY: RangeInclusive<u64> = 1..=1 << 30;
pub const CUCKOO_CAPACITY: RangeInclusive<u64> = 4..=1 << 30;
pub const EXPANSION: RangeInclusive<u64> = 0..=32_768;
pub const BUCKET_SIZE: RangeInclusive<u64> = 1..=255;
pub const MAX_ITERATIONS: RangeInclusive<u64> = 1..=65_535;
/// A higher one is lowered to this.
pub const MAX_ERROR_RATE: f64 = 0.25;

/// An integer in a range. The errors name the directive.
pub(super) struct Setting(pub &'static str, pub RangeInclusive<u64>);

impl Syntax for Setting {
    type Value = u64;

    fn parse(&self, words: &[&[u8]], value: &mut u64) -> Result<(), Cause> {
        let Self(name, range) = self;
        let number = parse_i64(words[0]).ok_or_else(|| format!("Invalid value for `{name}`"))?;
        *value = u64::try_from(number).ok().filter(|it| range.contains(it)).ok_or_else(|| {
            format!("Value for `{name}` must be in the range [{}, {}]", range.start(), range.end())
        })?;
        Ok(())
    }

    fn show(&self, value: &u64) -> Vec<u8> {
        value.to_string().into()
    }
}

pub(super) struct ErrorRate;

impl Syntax for ErrorRate {
    type Value = f64;

    fn parse(&self, words: &[&[u8]], value: &mut f64) -> Result<(), Cause> {
        let rate = parse_f64(words[0]).ok_or("Invalid value for `bf-error-rate`")?;
        if rate <= 0.0 || rate >= 1.0 {
            return Err(
                "Value for `bf-error-rate` must be in the range (0.000000, 1.000000)".into()
            );
        }
        *value = rate.min(MAX_ERROR_RATE);
        Ok(())
    }

    fn show(&self, value: &f64) -> Vec<u8> {
        FloatText::new(*value).as_bytes().into()
    }
}
