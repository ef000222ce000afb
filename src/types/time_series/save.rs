//! A series in files: as the module's type `TSDB-TYPE`, and as the commands that rebuild it.
//!
//! ```text
//! key | retention | chunk size | encoding | last time, last value, count | duplicate policy | 0, or 1 and the source
//!     | ignored time and value | labels | rules, each with its open bucket | chunks
//! ```

use super::accumulator::{Accumulator, State};
use super::chunk::Chunk;
use super::labels::{Labels, Name};
use super::packed::Cursor;
use super::rule::Rule;
use super::sample::{Buckets, Sample};
use super::series::{Series, Settings};
use crate::base::decimal::Decimal;
use crate::collections::shared::Frozen;
use crate::config::time_series::ChunkEncoding;
use crate::rdb::payload;
use crate::value::registered::Field::{Double, String, Unsigned};
use crate::value::registered::{Field, ModuleId, ValuePart};

pub const ID: ModuleId = ModuleId::new(b"TSDB-TYPE", 9);
pub const UNCOMPRESSED: u64 = 1;
const COMPRESSED: u64 = 2;
/// Stands for a rule's open bucket while it has none.
pub const NO_BUCKET: u64 = u64::MAX;

/// So many chunks go with the head. A series that has no more is rewritten as one `RESTORE`, which Redis can replay.
const HEAD_CHUNKS: usize = 8;

pub enum Part {
    Head(Box<Head>),
    Chunk { chunk: Frozen<Chunk>, is_last: bool },
}

pub struct Head {
    key: Name,
    settings: Settings,
    labels: Labels,
    source: Option<Name>,
    rules: Vec<Rule>,
    totals: Totals,
    chunks: Vec<Frozen<Chunk>>,
}

#[derive(Clone, Copy)]
struct Totals {
    last: Option<Sample>,
    samples: usize,
    chunks: usize,
}

pub fn freeze(series: &Series) -> Vec<Part> {
    let samples = &series.samples;
    let mut chunks = samples.chunks().iter().map(|chunk| chunk.freeze());
    let head = Head {
        key: series.key.clone(),
        settings: series.settings,
        labels: series.labels().clone(),
        source: series.source.clone(),
        rules: series.rules.clone(),
        totals: Totals { last: samples.last(), samples: samples.len(), chunks: chunks.len() },
        chunks: chunks.by_ref().take(HEAD_CHUNKS).collect(),
    };
    let len = chunks.len();
    let rest = chunks.zip(1..).map(|(chunk, number)| Part::Chunk { chunk, is_last: number == len });
    [Part::Head(Box::new(head))].into_iter().chain(rest).collect()
}

/// The commands that create a series just like this one.
pub fn rewrite(series: &Series, command: &mut dyn FnMut(&[&[u8]])) {
    freeze(series).iter().for_each(|part| part.rewrite(&series.key, command));
}

impl Part {
    fn chunks(&self) -> &[Frozen<Chunk>] {
        match self {
            Self::Head(head) => &head.chunks,
            Self::Chunk { chunk, .. } => std::slice::from_ref(chunk),
        }
    }
}

impl ValuePart for Part {
    fn save(&self, write: &mut dyn FnMut(Field)) {
        match self {
            Self::Head(head) => head.save(head.totals, write),
            Self::Chunk { chunk, is_last } => save_chunk(chunk, *is_last, write),
        }
    }

    /// Adding the samples again would feed the rules twice, and no command sets an open bucket.
    fn rewrite(&self, key: &[u8], command: &mut dyn FnMut(&[&[u8]])) {
        match self {
            Self::Head(head) => {
                let totals = Totals {
                    last: head.chunks.last().and_then(|chunk| chunk.last()),
                    samples: head.chunks.iter().map(|chunk| chunk.len()).sum(),
                    chunks: head.chunks.len(),
                };
                let payload = payload::of_module_fields(ID, |write| head.save(totals, write));
                command(&[b"RESTORE", key, b"0", &payload]);
            }
            Self::Chunk { chunk, .. } => {
                let first = chunk.first().unwrap_or_default();
                let numbers = [
                    chunk.size_bytes() as u64,
                    chunk.len() as u64,
                    first.at_ms,
                    first.value.to_bits(),
                ];
                let [size, count, time, value] = numbers.map(Decimal::new);
                command(&[b"TS.LOADCHUNK", key, &size, &count, &time, &value, &chunk.bytes()]);
            }
        }
    }

    fn is_left_over(&self) -> bool {
        self.chunks().iter().any(Frozen::is_left_over)
    }

    fn memory_bytes(&self) -> usize {
        self.chunks().iter().map(Frozen::memory_bytes).sum()
    }
}

impl Head {
    fn save(&self, totals: Totals, write: &mut dyn FnMut(Field)) {
        let (settings, last) = (self.settings, totals.last.unwrap_or_default());
        let is_compressed = settings.encoding == ChunkEncoding::Compressed;
        let fields = [
            String(&self.key),
            Unsigned(settings.retention_ms),
            Unsigned(settings.chunk_bytes as u64),
            Unsigned(if is_compressed { COMPRESSED } else { UNCOMPRESSED }),
            Unsigned(last.at_ms),
            Double(last.value),
            Unsigned(totals.samples as u64),
            Unsigned(settings.duplicates.map_or(0, |policy| policy as u64 + 1)),
            Unsigned(self.source.is_some().into()),
        ];
        fields.into_iter().chain(self.source.as_deref().map(String)).for_each(&mut *write);
        write(Unsigned(settings.ignored.time_ms));
        write(Double(settings.ignored.value));
        write(Unsigned(self.labels.len() as u64));
        self.labels
            .iter()
            .flat_map(|it| [String(&it.name), String(&it.value)])
            .for_each(&mut *write);
        write(Unsigned(self.rules.len() as u64));
        // Redis loads them in reverse.
        self.rules.iter().rev().for_each(|rule| save_rule(rule, write));
        write(Unsigned(totals.chunks as u64));
        for (chunk, number) in self.chunks.iter().zip(1..) {
            save_chunk(chunk, number == self.totals.chunks, write);
        }
    }
}

fn save_rule(rule: &Rule, write: &mut dyn FnMut(Field)) {
    let Accumulator { aggregator, has_samples, state } = rule.accumulator;
    let Buckets { duration_ms, alignment_ms } = rule.buckets;
    let open_ms = rule.open_ms.unwrap_or(NO_BUCKET);
    write(String(&rule.destination));
    let numbers = [duration_ms, alignment_ms, aggregator as u64 + 1, open_ms, has_samples.into()];
    numbers.into_iter().map(Unsigned).for_each(&mut *write);
    let fields: &[Field] = match state {
        State::Single(value) => &[Double(value)],
        State::First(first) => &[Double(first.unwrap_or(0.0)), Unsigned(first.is_none().into())],
        State::Mean { total, count, is_divided } => {
            &[Double(total), Double(count), Unsigned(is_divided.into())]
        }
        State::Extremes { min, max } => &[Double(max), Double(min)],
        State::Moments { sum, squares, count } => &[Double(sum), Double(squares), Unsigned(count)],
        State::Weighted(line) => &[
            Double(line.area),
            Unsigned(line.previous.at_ms),
            Double(line.previous.value),
            Unsigned(line.entry_ms),
            Unsigned(line.exit_ms),
            Unsigned(line.first_ms),
            Unsigned(line.last_ms),
            Unsigned((!line.has_neighbour).into()),
            Unsigned(line.count),
            // Whether the samples come newest first.
            Unsigned(0),
        ],
    };
    fields.iter().copied().for_each(write);
}

/// Redis goes on writing in the bytes that it has loaded, so they are as many as the chunk's size. Only late samples go to a
/// chunk that is not the last, so it keeps little of its room, which here takes no memory.
fn save_chunk(chunk: &Chunk, is_last: bool, write: &mut dyn FnMut(Field)) {
    const MAX_ROOM_BYTES: usize = 8192;
    let mut bytes = chunk.bytes();
    let most_bytes = if is_last { usize::MAX } else { bytes.len() + MAX_ROOM_BYTES };
    bytes.resize(chunk.size_bytes().min(most_bytes), 0);
    let (size, len) = (bytes.len() as u64, chunk.len() as u64);
    let first = chunk.first().unwrap_or_default();
    let end = chunk.packed().map_or(Cursor::at_start(first), |packed| *packed.end());
    let numbers: &[u64] = match chunk.encoding() {
        ChunkEncoding::Uncompressed => &[first.at_ms, len, size],
        ChunkEncoding::Compressed => &[
            size,
            len,
            end.bits as u64,
            first.value.to_bits(),
            first.at_ms,
            end.sample.at_ms,
            end.interval_ms,
            end.sample.value.to_bits(),
            end.leading.into(),
            end.trailing.into(),
        ],
    };
    numbers.iter().copied().map(Unsigned).for_each(&mut *write);
    write(String(&bytes));
}
