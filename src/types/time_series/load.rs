//! Reads what `save.rs` writes, and what every earlier version of the module wrote.
//!
//! What follows from the samples, such as their count and the state of a compressor, is worked out anew.

use super::accumulator::{Accumulator, State};
use super::chunk::{Chunk, SAMPLE_BYTES};
use super::labels::Label;
use super::rule::Rule;
use super::sample::{Buckets, Sample};
use super::save::{NO_BUCKET, UNCOMPRESSED};
use super::series::{Series, Settings, Tolerance};
use super::weighted::Weighted;
use crate::config::Keyword;
use crate::config::time_series::{CHUNK_BYTES, ChunkEncoding};
use crate::value::registered::{ReadFields, Unreadable};

/// The version that brought each of these.
mod since {
    pub const ENCODINGS: u16 = 1;
    pub const CHUNKS: u16 = 2;
    pub const DUPLICATE_POLICY: u16 = 3;
    pub const LARGE_MEANS: u16 = 4;
    pub const ALIGNMENT: u16 = 6;
    pub const EMPTY_BUCKETS: u16 = 7;
    pub const IGNORE: u16 = 8;
    pub const NAN: u16 = 9;
}

const DISORDER: Unreadable = Unreadable("a series has samples that are damaged or out of order");

pub fn load(fields: &mut dyn ReadFields, version: u16) -> Result<Series, Unreadable> {
    let input = &mut Input { fields, version };
    let mut series = input.head()?;
    let mut labels = Vec::new();
    for _ in 0..input.fields.unsigned()? {
        let name = input.fields.string()?.into();
        labels.push(Label { name, value: input.fields.string()?.into() });
    }
    series.set_labels(labels.into());
    let mut rules = Vec::new();
    for _ in 0..input.fields.unsigned()? {
        rules.push(input.rule()?);
    }
    for _ in 0..input.fields.unsigned()? {
        if version >= since::CHUNKS {
            let chunk = input.chunk(series.settings.encoding)?;
            series.samples.push_chunk(chunk).then_some(()).ok_or(DISORDER)?;
        } else {
            let sample = input.sample()?;
            if series.samples.last().is_some_and(|last| sample.at_ms < last.at_ms) {
                return Err(DISORDER);
            }
            series.put(sample);
        }
    }
    series.rules = rules.into_iter().rev().collect();
    Ok(series)
}

struct Input<'a> {
    fields: &'a mut dyn ReadFields,
    version: u16,
}

impl Input<'_> {
    fn unsigned_since(&mut self, version: u16) -> Result<Option<u64>, Unreadable> {
        (self.version >= version).then(|| self.fields.unsigned()).transpose()
    }

    fn sample(&mut self) -> Result<Sample, Unreadable> {
        Ok(Sample { at_ms: self.fields.unsigned()?, value: self.fields.double()? })
    }

    /// All before the labels.
    fn head(&mut self) -> Result<Series, Unreadable> {
        let key = self.fields.string()?.to_vec();
        let (retention_ms, size) = (self.fields.unsigned()?, self.fields.unsigned()? as usize);
        let options = self.unsigned_since(since::ENCODINGS)?.unwrap_or(UNCOMPRESSED);
        let mut chunk_bytes = size.saturating_mul(SAMPLE_BYTES);
        if self.version >= since::CHUNKS {
            (chunk_bytes, _, _) = (size, self.sample()?, self.fields.unsigned()?);
        }
        let duplicates = self.unsigned_since(since::DUPLICATE_POLICY)?.filter(|&it| it > 0);
        let duplicates = duplicates.map(numbered).transpose()?;
        let has_source = self.unsigned_since(since::CHUNKS)?.is_some_and(|it| it > 0);
        let source = if has_source { Some(self.fields.string()?.into()) } else { None };
        let ignored = match self.unsigned_since(since::IGNORE)? {
            Some(time_ms) => Tolerance { time_ms, value: self.fields.double()? },
            None => Tolerance::default(),
        };
        let is_plain = options & UNCOMPRESSED != 0;
        let settings = Settings {
            retention_ms,
            // Early versions took any size.
            chunk_bytes: chunk_bytes
                .clamp(*CHUNK_BYTES.start(), *CHUNK_BYTES.end())
                .next_multiple_of(8),
            encoding: if is_plain {
                ChunkEncoding::Uncompressed
            } else {
                ChunkEncoding::Compressed
            },
            duplicates,
            ignored,
        };
        let mut series = Series::new(&key, settings, Default::default());
        series.source = source;
        Ok(series)
    }

    fn rule(&mut self) -> Result<Rule, Unreadable> {
        let (destination, duration_ms) = (self.fields.string()?.into(), self.fields.unsigned()?);
        if duration_ms == 0 {
            return Err(Unreadable("a compaction rule has buckets without a duration"));
        }
        let alignment_ms = self.unsigned_since(since::ALIGNMENT)?.unwrap_or(0);
        let aggregator = numbered(self.fields.unsigned()?)?;
        let mut rule = Rule::new(destination, aggregator, Buckets { duration_ms, alignment_ms });
        let open_ms = Some(self.fields.unsigned()?).filter(|&ms| ms != NO_BUCKET);
        let has_samples = self.unsigned_since(since::NAN)?.is_none_or(|it| it > 0);
        let state = self.state(rule.accumulator.state)?;
        if open_ms.is_some() {
            (rule.open_ms, rule.accumulator) =
                (open_ms, Accumulator { aggregator, has_samples, state });
        }
        Ok(rule)
    }

    /// Reads one of the same kind as `blank`.
    fn state(&mut self, blank: State) -> Result<State, Unreadable> {
        let first = self.fields.double()?;
        Ok(match blank {
            State::Single(_) => {
                if self.version < since::EMPTY_BUCKETS {
                    self.unsigned_since(since::DUPLICATE_POLICY)?;
                }
                State::Single(first)
            }
            State::First(_) => {
                let is_empty =
                    self.unsigned_since(since::DUPLICATE_POLICY)?.is_some_and(|it| it > 0);
                State::First((!is_empty).then_some(first))
            }
            State::Mean { .. } => State::Mean {
                total: first,
                count: self.fields.double()?,
                is_divided: self.unsigned_since(since::LARGE_MEANS)?.is_some_and(|it| it > 0),
            },
            State::Extremes { .. } => {
                let min = self.fields.double()?;
                let is_empty = self.version < since::ALIGNMENT && self.fields.string()? == [1];
                if is_empty { blank } else { State::Extremes { min, max: first } }
            }
            State::Moments { .. } => State::Moments {
                sum: first,
                squares: self.fields.double()?,
                count: self.fields.unsigned()?,
            },
            State::Weighted(_) => {
                let previous = self.sample()?;
                let [entry_ms, exit_ms, first_ms, last_ms, is_alone, count, _] = self.numbers()?;
                let has_neighbour = is_alone == 0;
                State::Weighted(Weighted {
                    area: first,
                    previous,
                    entry_ms,
                    exit_ms,
                    first_ms,
                    last_ms,
                    has_neighbour,
                    count,
                })
            }
        })
    }

    fn numbers<const N: usize>(&mut self) -> Result<[u64; N], Unreadable> {
        let mut numbers = [0; N];
        for number in &mut numbers {
            *number = self.fields.unsigned()?;
        }
        Ok(numbers)
    }

    fn chunk(&mut self, encoding: ChunkEncoding) -> Result<Chunk, Unreadable> {
        let (len, first) = match encoding {
            ChunkEncoding::Uncompressed => (self.numbers::<3>()?[1], Sample::default()),
            ChunkEncoding::Compressed => {
                let [_, len, _, value, at_ms, ..] = self.numbers::<10>()?;
                (len, Sample { at_ms, value: f64::from_bits(value) })
            }
        };
        let bytes = self.fields.string()?;
        Chunk::from_bytes(encoding, bytes.len(), (len as usize, first), bytes).ok_or(DISORDER)
    }
}

fn numbered<T: Keyword>(number: u64) -> Result<T, Unreadable> {
    let variant = T::VARIANTS.get((number as usize).wrapping_sub(1));
    variant.copied().ok_or(Unreadable("a series has an unknown policy or aggregator"))
}
