//! The values of the `ts-*` directives, which the commands of time series take as arguments too.

use std::marker::PhantomData;
use std::ops::RangeInclusive;

use super::syntax::{Cause, Int, Syntax};
use super::values::{Keyword, keyword_enum};
use crate::base::number::{parse_f64, parse_u64};

pub const CHUNK_BYTES: RangeInclusive<usize> = 48..=1 << 20;
pub const BAD_CHUNK_SIZE: &str =
    "TSDB: CHUNK_SIZE value must be a multiple of 8 in the range [48 .. 1048576]";

keyword_enum! {
    /// What becomes of a sample whose time has one already. Files number these from 1, in this order.
    DuplicatePolicy {
        #[default]
        Block = "block",
        Last = "last",
        First = "first",
        Min = "min",
        Max = "max",
        Sum = "sum",
    }
}

keyword_enum! {
    ChunkEncoding {
        #[default]
        Compressed = "compressed",
        Uncompressed = "uncompressed",
    }
}

keyword_enum! {
    /// What makes one value of many. Files number these from 1, in this order.
    Aggregator {
        #[default]
        Min = "min",
        Max = "max",
        Sum = "sum",
        Average = "avg",
        Count = "count",
        First = "first",
        Last = "last",
        Range = "range",
        PopulationDeviation = "std.p",
        SampleDeviation = "std.s",
        PopulationVariance = "var.p",
        SampleVariance = "var.s",
        TimeWeighted = "twa",
        CountNan = "countnan",
        CountAll = "countall",
    }
}

/// The variant that a word names, in any letter case.
pub fn named<T: Keyword>(word: &[u8]) -> Option<T> {
    let index = T::NAMES.iter().position(|name| name.as_bytes().eq_ignore_ascii_case(word));
    index.map(|index| T::VARIANTS[index])
}

/// A variant by its name, with what an error calls the value.
pub(super) struct Choice<T>(&'static str, PhantomData<T>);

pub(super) const DUPLICATE_POLICY: Choice<DuplicatePolicy> =
    Choice("duplicate policy", PhantomData);
pub(super) const ENCODING: Choice<ChunkEncoding> = Choice("encoding", PhantomData);

impl<T: Keyword> Syntax for Choice<T> {
    type Value = T;

    fn parse(&self, words: &[&[u8]], value: &mut T) -> Result<(), Cause> {
        *value = named(words[0]).ok_or_else(|| invalid(self.0, words[0]))?;
        Ok(())
    }

    fn show(&self, value: &T) -> Vec<u8> {
        value.keyword().into()
    }
}

fn invalid(what: &str, word: &[u8]) -> Cause {
    format!("Invalid {what}: {}", String::from_utf8_lossy(word).escape_debug())
}

pub(super) struct ChunkSize;

impl Syntax for ChunkSize {
    type Value = usize;

    fn parse(&self, words: &[&[u8]], value: &mut usize) -> Result<(), Cause> {
        Int(*CHUNK_BYTES.start(), *CHUNK_BYTES.end()).parse(words, value)?;
        value.is_multiple_of(8).then_some(()).ok_or(BAD_CHUNK_SIZE.into())
    }

    fn show(&self, value: &usize) -> Vec<u8> {
        value.to_string().into()
    }
}

pub(super) struct ValueDifference;

impl Syntax for ValueDifference {
    type Value = f64;

    fn parse(&self, words: &[&[u8]], value: &mut f64) -> Result<(), Cause> {
        let number = parse_f64(words[0]).filter(|number| (0.0..=f64::MAX).contains(number));
        *value = number.ok_or("Invalid value for `ts-ignore-max-val-diff`")?;
        Ok(())
    }

    /// With six places as in Redis, unless those would lose some of it in a rewritten file.
    fn show(&self, value: &f64) -> Vec<u8> {
        let rounded = format!("{value:.6}");
        if rounded.parse() == Ok(*value) { rounded } else { value.to_string() }.into()
    }
}

/// A compaction rule that each series gets if a sample creates it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DefaultRule {
    pub aggregator: Aggregator,
    pub bucket_ms: u64,
    /// That of the destination.
    pub retention_ms: u64,
    pub alignment_ms: u64,
}

/// The longest first.
const UNITS_MS: [(u8, u64); 5] =
    [(b'd', 86_400_000), (b'h', 3_600_000), (b'M', 60_000), (b's', 1000), (b'm', 1)];

impl DefaultRule {
    /// Reads `aggregator:bucket:retention[:alignment]`.
    fn parse(text: &[u8]) -> Option<Self> {
        let mut parts = text.split(|&byte| byte == b':').filter(|part| !part.is_empty());
        let rule = Self {
            aggregator: named(parts.next()?)?,
            bucket_ms: parse_duration_ms(parts.next()?).filter(|&ms| ms > 0)?,
            retention_ms: parse_duration_ms(parts.next()?)?,
            alignment_ms: parts.next().map_or(Some(0), parse_duration_ms)?,
        };
        parts.next().is_none().then_some(rule)
    }

    fn show(&self) -> String {
        let alignment = Some(self.alignment_ms).filter(|&ms| ms > 0);
        let durations = [self.bucket_ms, self.retention_ms].into_iter().chain(alignment);
        durations.fold(self.aggregator.keyword().into(), |text, ms| {
            let unit = UNITS_MS.into_iter().find(|&(_, unit_ms)| ms.is_multiple_of(unit_ms));
            let (letter, unit_ms) = unit.unwrap_or((b'm', 1));
            format!("{text}:{}{}", ms / unit_ms, char::from(letter))
        })
    }
}

fn parse_duration_ms(text: &[u8]) -> Option<u64> {
    if text == b"0" {
        return Some(0);
    }
    let (&letter, digits) = text.split_last()?;
    let (_, unit_ms) = UNITS_MS.into_iter().find(|&(own, _)| own == letter)?;
    parse_u64(digits)?.checked_mul(unit_ms).filter(|&ms| i64::try_from(ms).is_ok())
}

/// Rules with `;` between them.
pub(super) struct DefaultRules;

impl Syntax for DefaultRules {
    type Value = Vec<DefaultRule>;

    fn parse(&self, words: &[&[u8]], value: &mut Self::Value) -> Result<(), Cause> {
        let rules = words[0].split(|&byte| byte == b';').filter(|rule| !rule.is_empty());
        let rules: Option<_> = rules.map(DefaultRule::parse).collect();
        *value = rules.ok_or_else(|| invalid("compaction policy", words[0]))?;
        Ok(())
    }

    fn show(&self, value: &Self::Value) -> Vec<u8> {
        value.iter().map(DefaultRule::show).collect::<Vec<_>>().join(";").into()
    }
}
