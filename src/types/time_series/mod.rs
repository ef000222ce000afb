//! Time series, as the module RedisTimeSeries has them: samples in chunks, labels, and rules that compact one series
//! into another.
//!
//! Only `commands` knows of the server.

mod accumulator;
mod chunk;
mod commands;
mod index;
mod labels;
mod load;
mod number;
mod packed;
mod query;
mod rule;
mod sample;
mod samples;
mod save;
mod series;
#[cfg(test)]
mod tests;
mod weighted;

pub use self::commands::commands;
use self::index::LabelIndex;
use self::sample::{Order, Span};
pub use self::series::Series;
use crate::base::prefetch::prefetch;
use crate::value::Digest;
use crate::value::registered::{Linked, NewIndex, ReadFields, TypeId, Unreadable, ValueType};

impl ValueType for Series {
    const ID: TypeId = TypeId::Module(save::ID);
    const INDEX: Option<NewIndex> = Some(|| Box::new(LabelIndex::default()));
    type Part = save::Part;

    fn freeze(&self) -> Vec<save::Part> {
        save::freeze(self)
    }

    fn load(input: &mut dyn ReadFields, version: u16) -> Result<Self, Unreadable> {
        load::load(input, version)
    }

    fn digest(&self, digest: &mut Digest) {
        let (settings, source) = (self.settings, self.source.as_deref());
        let numbers = |digest: &mut Digest, numbers: &[u64]| {
            digest.append(&numbers.iter().flat_map(|it| it.to_le_bytes()).collect::<Vec<_>>());
        };
        let policy = settings.duplicates.map_or(0, |policy| policy as u64 + 1);
        numbers(
            digest,
            &[settings.retention_ms, settings.chunk_bytes as u64, settings.encoding as u64],
        );
        numbers(digest, &[policy, settings.ignored.time_ms, settings.ignored.value.to_bits()]);
        digest.append(source.unwrap_or_default());
        self.labels().iter().flat_map(|it| [&it.name, &it.value]).for_each(|it| digest.append(it));
        for rule in &self.rules {
            let (buckets, open) = (rule.buckets, rule.latest().unwrap_or_default());
            digest.append(&rule.destination);
            numbers(
                digest,
                &[rule.accumulator.aggregator as u64, buckets.duration_ms, buckets.alignment_ms],
            );
            numbers(digest, &[open.at_ms, open.value.to_bits()]);
        }
        for sample in self.within(Span::ALL, Order::OldestFirst) {
            numbers(digest, &[sample.at_ms, sample.value.to_bits()]);
        }
    }

    fn memory_bytes(&self) -> usize {
        self.heap_bytes()
    }

    fn parts_to_free(&self) -> usize {
        self.samples.chunks().len() + self.labels().len() + self.rules.len()
    }

    fn is_void(&self) -> bool {
        false
    }

    fn prefetch(&self) {
        self.samples.chunks().back().into_iter().for_each(|last| prefetch(&raw const *last));
    }

    fn linked(&self) -> Option<&dyn Linked> {
        Some(self)
    }

    fn linked_mut(&mut self) -> Option<&mut dyn Linked> {
        Some(self)
    }
}
