//! Reads a range of one series as rows, and merges the rows of several. Rows are made as they are asked for.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::iter::{self, Peekable};
use std::ops::RangeInclusive;

use smallvec::{SmallVec, smallvec};

use super::accumulator::Accumulator;
use super::sample::{Buckets, Order, Sample, Span};
use super::series::Series;
use super::weighted::average_of_gap;
use crate::config::time_series::Aggregator;

#[derive(Clone)]
pub struct Query {
    pub span: Span,
    pub order: Order,
    pub max_rows: usize,
    /// Sorted.
    pub times_ms: Option<Vec<u64>>,
    pub values: Option<RangeInclusive<f64>>,
    pub aggregation: Option<Aggregation>,
}

#[derive(Clone)]
pub struct Aggregation {
    pub aggregators: Vec<Aggregator>,
    pub buckets: Buckets,
    pub reports_empty: bool,
    /// From the start of a bucket to the time that is reported for it.
    pub offset_ms: u64,
}

/// A time, with a value for each aggregator.
pub struct Row {
    pub at_ms: u64,
    pub values: SmallVec<[f64; 2]>,
}

pub type Rows<'a> = Box<dyn Iterator<Item = Row> + 'a>;
type Stream<'a> = Peekable<Box<dyn Iterator<Item = Sample> + 'a>>;

/// A query, with the series that it reads.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    pub query: &'a Query,
    pub series: &'a Series,
    /// The open bucket of its source's rule, which is later than all its samples.
    pub latest: Option<Sample>,
}

impl<'a> Reading<'a> {
    pub fn rows(self) -> Rows<'a> {
        let Query { span, order, max_rows, ref aggregation, .. } = *self.query;
        let Some(aggregation) = aggregation else {
            let row = |Sample { at_ms, value }| Row { at_ms, values: smallvec![value] };
            return Box::new(self.samples(span, order).map(row).take(max_rows));
        };
        Box::new(BucketRows::new(self, aggregation).take(max_rows))
    }

    /// How many rows `EMPTY` asks for, beyond one for each sample of the series.
    pub fn added_rows(self) -> usize {
        let Some(aggregation) = &self.query.aggregation else { return 0 };
        let Some(Span { from_ms, to_ms }) = self.filled(aggregation) else { return 0 };
        let buckets = ((to_ms - from_ms) / aggregation.buckets.duration_ms).saturating_add(1);
        (buckets as usize).min(self.query.max_rows).saturating_sub(self.series.samples.len())
    }

    /// Those that pass the filters.
    fn samples(self, span: Span, order: Order) -> impl Iterator<Item = Sample> + 'a {
        let Query { times_ms, values, .. } = self.query;
        let latest = self.latest.filter(|latest| span.contains(latest.at_ms));
        let at_end = |end| latest.filter(|_| order == end);
        let stored = self.series.within(self.narrowed(span), order);
        let all =
            at_end(Order::NewestFirst).into_iter().chain(stored).chain(at_end(Order::OldestFirst));
        all.filter(move |sample| {
            times_ms.as_ref().is_none_or(|times| times.binary_search(&sample.at_ms).is_ok())
                && values.as_ref().is_none_or(|values| values.contains(&sample.value))
        })
    }

    fn narrowed(self, span: Span) -> Span {
        match self.query.times_ms.as_deref().and_then(|times| times.first().zip(times.last())) {
            Some((&first, &last)) => Span { to_ms: span.to_ms.min(last), ..span.not_before(first) },
            None => span,
        }
    }

    fn stream(self, span: Span, order: Order, keeps: fn(&Sample) -> bool) -> Stream<'a> {
        let samples: Box<dyn Iterator<Item = Sample>> =
            Box::new(self.samples(span, order).filter(keeps));
        samples.peekable()
    }

    /// The nearest stored number outside the query's span, on the side that this order leads to.
    fn number_beyond(self, order: Order) -> Option<Sample> {
        let side = match order {
            Order::OldestFirst => Span::after(self.query.span.to_ms),
            Order::NewestFirst => Span::before(self.query.span.from_ms),
        };
        Self { latest: None, ..self }.samples(side, order).find(Sample::is_number)
    }

    /// The times whose buckets `EMPTY` reports: from the first sample to the last. A line that comes from outside the
    /// span takes a time-weighted average to that end of it.
    fn filled(self, aggregation: &Aggregation) -> Option<Span> {
        let span = aggregation.reports_empty.then_some(self.query.span)?;
        let end_ms = |outwards: Order, edge_ms| {
            let is_crossed = aggregation.is_weighted() && self.number_beyond(outwards).is_some();
            let outermost = || Some(self.samples(span, outwards.reversed()).next()?.at_ms);
            if is_crossed { Some(edge_ms) } else { outermost() }
        };
        let from_ms = end_ms(Order::NewestFirst, span.from_ms)?;
        let to_ms = end_ms(Order::OldestFirst, span.to_ms)?;
        (from_ms <= to_ms).then_some(Span { from_ms, to_ms })
    }
}

impl Aggregation {
    fn is_weighted(&self) -> bool {
        self.aggregators.contains(&Aggregator::TimeWeighted)
    }
}

struct BucketRows<'a> {
    query: &'a Query,
    aggregation: &'a Aggregation,
    samples: Stream<'a>,
    /// With `EMPTY`, the times whose buckets are still to come.
    unfilled: Option<Span>,
    accumulators: Vec<Accumulator>,
    line: Option<Line<'a>>,
}

/// The numbers on both sides of the current bucket, for time-weighted averages.
struct Line<'a> {
    /// Where the line comes from. A bucket that has only NaN breaks it.
    joint: Option<Sample>,
    behind: Option<Sample>,
    ahead: Stream<'a>,
    /// The first after the query's span.
    beyond: Option<Sample>,
}

impl<'a> BucketRows<'a> {
    fn new(reading: Reading<'a>, aggregation: &'a Aggregation) -> Self {
        let Query { span, order, .. } = *reading.query;
        let line = aggregation.is_weighted().then(|| {
            let (behind, beyond) =
                (reading.number_beyond(order.reversed()), reading.number_beyond(order));
            Line {
                joint: behind,
                behind,
                ahead: reading.stream(span, order, Sample::is_number),
                beyond,
            }
        });
        let accumulator = |&aggregator| Accumulator::new(aggregator, [0, 0], None);
        Self {
            query: reading.query,
            aggregation,
            samples: reading.stream(span, order, |_| true),
            unfilled: reading.filled(aggregation),
            accumulators: aggregation.aggregators.iter().map(accumulator).collect(),
            line,
        }
    }

    fn next_bucket(&mut self) -> Option<Span> {
        let buckets = self.aggregation.buckets;
        if !self.aggregation.reports_empty {
            return Some(buckets.around(self.samples.peek()?.at_ms));
        }
        let left = self.unfilled?;
        let bucket = buckets.around(self.query.order.arrange([left.from_ms, left.to_ms])[0]);
        self.unfilled = match self.query.order {
            Order::OldestFirst => {
                (bucket.to_ms < left.to_ms).then(|| left.not_before(bucket.to_ms + 1))
            }
            Order::NewestFirst => {
                (bucket.from_ms > left.from_ms).then(|| Span { to_ms: bucket.from_ms - 1, ..left })
            }
        };
        Some(bucket)
    }

    /// `None` if the bucket is not reported.
    fn row(&mut self, bucket: Span) -> Option<Row> {
        let Query { span, order, .. } = *self.query;
        let edges_ms =
            [bucket.from_ms.max(span.from_ms), bucket.to_ms.saturating_add(1).min(span.to_ms)];
        let joint = self.line.as_ref().and_then(|line| line.joint);
        for accumulator in &mut self.accumulators {
            *accumulator = match accumulator.aggregator {
                kind @ Aggregator::TimeWeighted => {
                    Accumulator::new(kind, order.arrange(edges_ms), joint)
                }
                _ => accumulator.successor(edges_ms),
            };
        }
        let is_inside = |sample: &Sample| bucket.contains(sample.at_ms);
        let has_samples = self.samples.peek().is_some_and(is_inside);
        while let Some(sample) = self.samples.next_if(is_inside) {
            self.accumulators.iter_mut().for_each(|accumulator| accumulator.add(sample));
        }
        let (mut next, mut across) = (None, f64::NAN);
        if let Some(line) = &mut self.line {
            let last = iter::from_fn(|| line.ahead.next_if(is_inside)).last();
            (line.joint, line.behind) =
                (if has_samples { last } else { joint }, last.or(line.behind));
            next = self.samples.peek().copied().or(line.beyond);
            let ends = line.behind.zip(line.ahead.peek().copied().or(line.beyond));
            across = ends.map_or(f64::NAN, |ends| average_of_gap(edges_ms, ends.into()));
        }
        let value = |it: &Accumulator| match it.aggregator {
            Aggregator::TimeWeighted if !it.has_samples => across,
            _ => it.value(next),
        };
        let is_reported =
            self.aggregation.reports_empty || self.accumulators.iter().any(|it| it.has_samples);
        is_reported.then(|| Row {
            at_ms: bucket.from_ms.saturating_add(self.aggregation.offset_ms).min(i64::MAX as u64),
            values: self.accumulators.iter().map(value).collect(),
        })
    }
}

impl Iterator for BucketRows<'_> {
    type Item = Row;

    fn next(&mut self) -> Option<Row> {
        loop {
            let bucket = self.next_bucket()?;
            if let Some(row) = self.row(bucket) {
                return Some(row);
            }
        }
    }
}

/// One row for each time that any of the members has, with their values reduced to one.
pub fn merge<'a>(
    members: Vec<Rows<'a>>,
    reducer: Aggregator,
    order: Order,
) -> impl Iterator<Item = Row> + 'a {
    let mut members: Vec<_> = members.into_iter().map(Iterator::peekable).collect();
    let rank = move |row: &Row| if order == Order::OldestFirst { row.at_ms } else { !row.at_ms };
    let heads = members.iter_mut().enumerate();
    let mut queue: BinaryHeap<_> =
        heads.filter_map(|(index, rows)| Some(Reverse((rank(rows.peek()?), index)))).collect();
    iter::from_fn(move || {
        let Reverse((first_rank, _)) = *queue.peek()?;
        let (mut accumulator, mut at_ms) = (Accumulator::new(reducer, [0, 0], None), 0);
        while queue.peek().is_some_and(|Reverse((own, _))| *own == first_rank) {
            let Reverse((_, index)) = queue.pop()?;
            let row = members[index].next()?;
            at_ms = row.at_ms;
            accumulator.add(Sample { at_ms, value: row.values[0] });
            queue.extend(members[index].peek().map(|row| Reverse((rank(row), index))));
        }
        let is_missing = reducer == Aggregator::Sum && !accumulator.has_samples;
        Some(Row {
            at_ms,
            values: smallvec![if is_missing { f64::NAN } else { accumulator.value(None) }],
        })
    })
}
