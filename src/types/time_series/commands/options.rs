//! Parses the settings of a series. As in Redis, each option is found by the first word that names it, wherever that
//! stands, and other words are ignored.

use super::refusal;
use crate::base::number::{parse_f64, parse_i64};
use crate::commands::prelude::*;
use crate::config::Config;
use crate::config::time_series::{
    BAD_CHUNK_SIZE, CHUNK_BYTES, ChunkEncoding, DuplicatePolicy, named,
};
use crate::types::common::{after_token, has_token, wrong_arity};
use crate::types::time_series::labels::{Label, Labels};
use crate::types::time_series::series::{Settings, Tolerance};

const MAX_LABELS: usize = 1024;

/// An integer from 0 to 2⁶³ − 1.
pub fn parse_non_negative(word: &[u8]) -> Option<u64> {
    parse_i64(word)?.try_into().ok()
}

#[inline]
pub fn policy(args: Args, token: &str) -> Result<Option<DuplicatePolicy>, Error> {
    let Some(rest) = after_token(args, token) else { return Ok(None) };
    let word = rest.get(0).ok_or(refusal!("Couldn't parse DUPLICATE_POLICY"))?;
    named(word).map(Some).ok_or(refusal!("Unknown DUPLICATE_POLICY"))
}

/// Those that a command names.
pub struct GivenSettings {
    pub labels: Option<Labels>,
    retention_ms: Option<u64>,
    chunk_bytes: Option<usize>,
    encoding: Option<ChunkEncoding>,
    duplicates: Option<DuplicatePolicy>,
    ignored: Option<Tolerance>,
}

impl GivenSettings {
    pub fn parse(ctx: &Ctx, args: Args) -> Result<Self, Error> {
        Ok(Self {
            labels: after_token(args, "LABELS").map(|rest| labels(ctx, rest)).transpose()?,
            retention_ms: after_token(args, "RETENTION").map(retention_ms).transpose()?,
            chunk_bytes: after_token(args, "CHUNK_SIZE").map(chunk_bytes).transpose()?,
            encoding: encoding(ctx, args)?,
            duplicates: policy(args, "DUPLICATE_POLICY")?,
            ignored: after_token(args, "IGNORE").map(tolerance).transpose()?,
        })
    }

    /// The encoding of a series never changes.
    pub fn applied_to(&self, old: Settings) -> Settings {
        Settings {
            retention_ms: self.retention_ms.unwrap_or(old.retention_ms),
            chunk_bytes: self.chunk_bytes.unwrap_or(old.chunk_bytes),
            encoding: old.encoding,
            duplicates: self.duplicates.or(old.duplicates),
            ignored: self.ignored.unwrap_or(old.ignored),
        }
    }

    pub fn for_new_series(&self, config: &Config) -> Settings {
        self.applied_to(Settings {
            retention_ms: config.ts_retention_ms,
            chunk_bytes: config.ts_chunk_bytes,
            encoding: self.encoding.unwrap_or_default(),
            duplicates: Some(config.ts_duplicate_policy),
            ignored: Tolerance {
                time_ms: config.ts_ignore_max_time_diff_ms,
                value: config.ts_ignore_max_value_diff,
            },
        })
    }
}

fn labels(ctx: &Ctx, args: Args) -> Result<Labels, Error> {
    if args.len() / 2 > MAX_LABELS && !ctx.has_run_before() {
        return Err(format!("ERR TSDB: a series can have at most {MAX_LABELS} labels").into());
    }
    let label = |(name, value): (&[u8], &[u8])| {
        let is_filterable = !value.is_empty() && memchr::memchr3(b'(', b')', b',', value).is_none();
        (is_filterable && !name.is_empty()).then(|| Label::new(name, value))
    };
    args.pairs().map(label).collect::<Option<_>>().ok_or(refusal!("Couldn't parse LABELS"))
}

fn retention_ms(args: Args) -> Result<u64, Error> {
    let ms = args.get(0).and_then(parse_i64).ok_or(refusal!("Couldn't parse RETENTION"))?;
    ms.try_into().or(Err(Error::new("TSDB: Couldn't parse RETENTION")))
}

fn chunk_bytes(args: Args) -> Result<usize, Error> {
    let bytes = args.get(0).and_then(parse_i64).ok_or(refusal!("Couldn't parse CHUNK_SIZE"))?;
    let bytes = usize::try_from(bytes).ok().filter(|it| CHUNK_BYTES.contains(it) && it % 8 == 0);
    bytes.ok_or_else(|| format!("ERR {BAD_CHUNK_SIZE}").into())
}

fn encoding(ctx: &Ctx, args: Args) -> Result<Option<ChunkEncoding>, Error> {
    let Some(rest) = after_token(args, "ENCODING") else {
        return Ok(has_token(args, "UNCOMPRESSED").then_some(ChunkEncoding::Uncompressed));
    };
    let word = rest.get(0).ok_or_else(|| wrong_arity(ctx.request))?;
    named(word).map(Some).ok_or(refusal!("unknown ENCODING parameter"))
}

fn tolerance(args: Args) -> Result<Tolerance, Error> {
    let numbers = args.get(0).and_then(parse_i64).zip(args.get(1).and_then(parse_f64));
    match numbers.ok_or(refusal!("Couldn't parse IGNORE"))? {
        (time_ms @ 0.., value @ 0.0..) => Ok(Tolerance { time_ms: time_ms.cast_unsigned(), value }),
        _ => Err(refusal!("IGNORE arguments cannot be negative")),
    }
}
