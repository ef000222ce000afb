//! A compaction rule, which its source keeps. It says what its destination is to be given, and touches no other key.
//!
//! The bucket of the source's last sample is open: it is accumulated here, and written once a later one begins.

use super::accumulator::Accumulator;
use super::labels::Name;
use super::sample::{Buckets, Order, Sample, Span};
use super::samples::Samples;
use crate::config::time_series::Aggregator;

#[derive(Clone)]
pub struct Rule {
    pub destination: Name,
    pub buckets: Buckets,
    /// When the open bucket begins. `None` until the source gets a sample.
    pub open_ms: Option<u64>,
    pub accumulator: Accumulator,
}

/// A change to a destination.
#[derive(Clone, Copy, Debug)]
pub enum Update {
    /// The value of a bucket that has just closed.
    Close(Sample),
    /// The new value of an earlier bucket, whose samples have changed.
    Correct(Sample),
    Remove(Span),
}

/// What a rule reads of its source.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub samples: &'a Samples,
    /// The start of its retention.
    pub retention_start_ms: u64,
}

impl Source<'_> {
    fn within(self, span: Span, order: Order) -> impl Iterator<Item = Sample> {
        self.samples.within(span.not_before(self.retention_start_ms), order)
    }
}

impl Rule {
    pub fn new(destination: Name, aggregator: Aggregator, buckets: Buckets) -> Self {
        let accumulator = Accumulator::new(aggregator, [0, 0], None);
        Self { destination, buckets, open_ms: None, accumulator }
    }

    /// What the open bucket would give if it closed now.
    pub fn latest(&self) -> Option<Sample> {
        let at_ms = self.open_ms.filter(|_| self.accumulator.has_samples)?;
        Some(Sample { at_ms, value: self.accumulator.value(None) })
    }

    /// Follows a sample that is later than all.
    #[inline]
    pub fn follow_append(&mut self, sample: Sample) -> Option<Update> {
        let (bucket, mut closed) = (self.buckets.around(sample.at_ms), None);
        if self.open_ms.is_none_or(|open_ms| bucket.from_ms > open_ms) {
            let value = self.accumulator.value(Some(sample));
            closed = self.latest().map(|open| Update::Close(Sample { value, ..open }));
            self.accumulator = self.accumulator.successor(edges_ms(bucket));
            self.open_ms = Some(bucket.from_ms);
        }
        self.accumulator.add(sample);
        closed
    }

    /// Follows a sample that has been inserted or replaced.
    pub fn follow_late(&mut self, source: Source, at_ms: u64) -> Option<Update> {
        let bucket = self.buckets.around(at_ms);
        if source.samples.last().is_some_and(|last| bucket.contains(last.at_ms)) {
            self.open(source, bucket);
            return None;
        }
        Some(self.correct(source, bucket))
    }

    /// Follows the removal of a span from a source whose last sample was at `last_ms`.
    pub fn follow_removal(&mut self, source: Source, span: Span, last_ms: u64) -> Vec<Update> {
        let was_open = self.buckets.around(last_ms);
        let open = source.samples.last().map(|last| self.buckets.around(last.at_ms));
        let [first, last] =
            [span.from_ms, span.to_ms.min(last_ms)].map(|it| self.buckets.around(it));
        let mut updates = Vec::new();
        if first.from_ms < was_open.from_ms {
            updates.push(self.correct(source, first));
        }
        if first.to_ms < last.from_ms {
            updates
                .push(Update::Remove(Span { from_ms: first.to_ms + 1, to_ms: last.from_ms - 1 }));
            updates.extend((last.from_ms < was_open.from_ms).then(|| self.correct(source, last)));
        }
        match open {
            None => {
                *self =
                    Self::new(self.destination.clone(), self.accumulator.aggregator, self.buckets)
            }
            Some(open) if open.from_ms < was_open.from_ms => {
                updates.push(Update::Remove(open));
                self.open(source, open);
            }
            Some(open) if span.to_ms >= open.from_ms => self.open(source, open),
            Some(_) => {}
        }
        updates
    }

    fn open(&mut self, source: Source, bucket: Span) {
        (self.open_ms, self.accumulator) = (Some(bucket.from_ms), self.accumulate(source, bucket));
    }

    fn correct(&self, source: Source, bucket: Span) -> Update {
        let accumulator = self.accumulate(source, bucket);
        let next = self.neighbour(source, Span::after(bucket.to_ms), Order::OldestFirst);
        match accumulator.has_samples {
            true => {
                Update::Correct(Sample { at_ms: bucket.from_ms, value: accumulator.value(next) })
            }
            false => Update::Remove(Span { to_ms: bucket.from_ms, ..bucket }),
        }
    }

    fn accumulate(&self, source: Source, bucket: Span) -> Accumulator {
        let previous = self.neighbour(source, Span::before(bucket.from_ms), Order::NewestFirst);
        let mut accumulator =
            Accumulator::new(self.accumulator.aggregator, edges_ms(bucket), previous);
        source.within(bucket, Order::OldestFirst).for_each(|sample| accumulator.add(sample));
        accumulator
    }

    fn neighbour(&self, source: Source, side: Span, order: Order) -> Option<Sample> {
        let is_needed = self.accumulator.aggregator == Aggregator::TimeWeighted;
        is_needed.then(|| source.within(side, order).find(Sample::is_number))?
    }
}

fn edges_ms(bucket: Span) -> [u64; 2] {
    [bucket.from_ms, bucket.to_ms.saturating_add(1)]
}
