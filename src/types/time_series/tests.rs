//! The engine against a plain model, the index against a scan, and the formats of files.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::index::LabelIndex;
use super::labels::{Filter, Label};
use super::query::{Aggregation, Query, Reading};
use super::rule::Rule;
use super::sample::{Buckets, Order, Sample, Span};
use super::series::{Series, Settings};
use super::{load, number, save};
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::config::time_series::{Aggregator, ChunkEncoding, DuplicatePolicy};
use crate::config::{Config, Keyword};
use crate::keyspace::{Event, Freeing, Keyspace, Ttl};
use crate::value::Str;
use crate::value::registered::{Field, ReadFields, Unreadable, ValuePart, ValueType};

type Model = BTreeMap<u64, f64>;

fn series(encoding: ChunkEncoding, chunk_bytes: usize) -> Series {
    let settings = Settings { encoding, chunk_bytes, ..Series::default().settings };
    Series::new(b"key", settings, Default::default())
}

fn bits(samples: impl Iterator<Item = Sample>) -> Vec<(u64, u64)> {
    samples.map(|sample| (sample.at_ms, sample.value.to_bits())).collect()
}

fn in_model(model: &Model, span: Span) -> impl DoubleEndedIterator<Item = Sample> {
    let all = model.iter().map(|(&at_ms, &value)| Sample { at_ms, value });
    all.filter(move |sample| span.contains(sample.at_ms))
}

/// Fields as a file would give them back.
#[derive(Default)]
struct Fields {
    numbers: VecDeque<(char, u64)>,
    strings: VecDeque<Vec<u8>>,
    text: Vec<u8>,
}

impl Fields {
    fn push(&mut self, field: Field) {
        self.numbers.push_back(match field {
            Field::Unsigned(number) => ('u', number),
            Field::Double(number) => ('d', number.to_bits()),
            Field::String(bytes) => {
                self.strings.push_back(bytes.into());
                ('s', 0)
            }
            _ => unreachable!("a series has no such field"),
        });
    }

    fn next(&mut self, kind: char) -> Result<u64, Unreadable> {
        let field = self.numbers.pop_front().filter(|&(own, _)| own == kind);
        field.map(|(_, number)| number).ok_or(Unreadable("another field was expected"))
    }

    fn load(mut self, version: u16) -> Series {
        let series = load::load(&mut self, version).unwrap();
        assert!(self.numbers.is_empty());
        series
    }
}

impl ReadFields for Fields {
    fn signed(&mut self) -> Result<i64, Unreadable> {
        self.next('i').map(u64::cast_signed)
    }

    fn unsigned(&mut self) -> Result<u64, Unreadable> {
        self.next('u')
    }

    fn double(&mut self) -> Result<f64, Unreadable> {
        self.next('d').map(f64::from_bits)
    }

    fn string(&mut self) -> Result<&[u8], Unreadable> {
        self.next('s')?;
        self.text = self.strings.pop_front().unwrap();
        Ok(&self.text)
    }
}

fn thaw(parts: &[save::Part]) -> Series {
    let mut fields = Fields::default();
    parts.iter().for_each(|part| part.save(&mut |field| fields.push(field)));
    fields.load(save::ID.version())
}

#[test]
fn samples_agree_with_a_map_and_frozen_parts_keep_their_moment() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let mut series = series(ChunkEncoding::VARIANTS[seed as usize % 2], 48 << rng.u8(..3));
        let (mut model, mut frozen) = (Model::new(), (series.freeze(), Vec::new()));
        for _ in 0..400 {
            let last_ms = model.last_key_value().map_or(0, |(&at_ms, _)| at_ms);
            let step_ms = rng.u64(..) >> rng.u32(12..64) >> (seed % 4 * 13);
            let old_ms = *rng.choice(model.keys()).unwrap_or(&0);
            let span = Span { from_ms: old_ms, to_ms: old_ms + step_ms };
            let value = [f64::from_bits(rng.u64(..)), f64::from(rng.u8(..4)), 0.1][rng.usize(..3)];
            match rng.u8(..20) {
                0 => {
                    assert_eq!(series.remove(span).0, in_model(&model, span).count());
                    model.retain(|&at_ms, _| !span.contains(at_ms));
                }
                1 => {
                    assert_eq!(
                        bits(thaw(&frozen.0).within(Span::ALL, Order::OldestFirst)),
                        frozen.1
                    );
                    series = thaw(&series.freeze());
                    frozen = (series.freeze(), bits(in_model(&model, Span::ALL)));
                }
                turn => {
                    let at_ms = [last_ms, old_ms, old_ms + 1].get(usize::from(turn) - 2).copied();
                    let at_ms = at_ms.unwrap_or(last_ms + step_ms);
                    series.put(Sample { at_ms, value });
                    model.insert(at_ms, value);
                }
            }
            assert_eq!(series.samples.len(), model.len());
            assert_eq!(series.samples.count_before(old_ms), model.range(..old_ms).count());
            assert_eq!(bits(series.within(span, Order::OldestFirst)), bits(in_model(&model, span)));
            assert_eq!(
                bits(series.within(span, Order::NewestFirst)),
                bits(in_model(&model, span).rev())
            );
        }
        assert_eq!(
            bits(series.within(Span::ALL, Order::OldestFirst)),
            bits(in_model(&model, Span::ALL))
        );
    }
}

/// The textbook's way, for values that are not empty.
fn aggregate(aggregator: Aggregator, values: &[f64]) -> f64 {
    use Aggregator::*;
    let (count, sum) = (values.len() as f64, values.iter().sum::<f64>());
    let squares: f64 = values.iter().map(|value| (value - sum / count).powi(2)).sum();
    match aggregator {
        Min => values.iter().copied().fold(f64::INFINITY, f64::min),
        Max => values.iter().copied().fold(f64::NEG_INFINITY, f64::max),
        Sum => sum,
        Average => sum / count,
        Count | CountAll => count,
        First => values[0],
        Last => values[values.len() - 1],
        Range => aggregate(Max, values) - aggregate(Min, values),
        PopulationVariance => squares / count,
        SampleVariance => squares / (count - 1.0).max(1.0),
        PopulationDeviation => aggregate(PopulationVariance, values).sqrt(),
        SampleDeviation => aggregate(SampleVariance, values).sqrt(),
        TimeWeighted | CountNan => unreachable!("they depend on more than the numbers"),
    }
}

#[test]
fn a_destination_and_a_query_both_give_the_aggregate_of_each_bucket() {
    let is_simple =
        |it: &&Aggregator| !matches!(it, Aggregator::TimeWeighted | Aggregator::CountNan);
    for (seed, &aggregator) in
        (0..).zip(Aggregator::VARIANTS.iter().filter(is_simple).cycle().take(26))
    {
        let (mut rng, mut model) = (Rng::with_seed(seed), Model::new());
        let buckets = Buckets { duration_ms: rng.u64(1..40), alignment_ms: rng.u64(..100) };
        let [mut source, mut destination] = [(); 2].map(|()| series(ChunkEncoding::Compressed, 48));
        source.rules.push(Rule::new(destination.key.clone(), aggregator, buckets));
        for step in 0..200 {
            let (at_ms, value) =
                ((3 * step + 10u64).saturating_sub(rng.u64(..4).pow(4)), rng.u8(..).into());
            let updates = if rng.u8(..8) == 0 {
                let span = Span { from_ms: at_ms, to_ms: at_ms + rng.u64(..100) };
                model.retain(|&at_ms, _| !span.contains(at_ms));
                source.remove(span).1
            } else {
                model.insert(at_ms, value);
                source.put(Sample { at_ms, value })
            };
            updates.into_iter().for_each(|(_, update)| destination.apply(update));
            source = if step % 16 == 0 { thaw(&source.freeze()) } else { source };

            let mut expected = BTreeMap::<u64, Vec<f64>>::new();
            for (&at_ms, &value) in &model {
                let since_ms = (at_ms as i64 - buckets.alignment_ms as i64)
                    .rem_euclid(buckets.duration_ms as i64);
                expected.entry(at_ms.saturating_sub(since_ms as u64)).or_default().push(value);
            }
            let check = |found: Vec<Sample>| {
                assert!(
                    found.iter().map(|it| &it.at_ms).eq(expected.keys()),
                    "seed {seed}, step {step}"
                );
                for (sample, values) in found.iter().zip(expected.values()) {
                    assert!(
                        (sample.value - aggregate(aggregator, values)).abs() < 1e-5,
                        "seed {seed}"
                    );
                }
            };
            check(
                destination
                    .within(Span::ALL, Order::OldestFirst)
                    .chain(source.rules[0].latest())
                    .collect(),
            );
            let aggregation = Aggregation {
                aggregators: vec![aggregator],
                buckets,
                reports_empty: false,
                offset_ms: 0,
            };
            let query = &Query {
                span: Span::ALL,
                order: Order::OldestFirst,
                max_rows: usize::MAX,
                times_ms: None,
                values: None,
                aggregation: Some(aggregation),
            };
            let rows = Reading { query, series: &source, latest: None }.rows();
            check(rows.map(|row| Sample { at_ms: row.at_ms, value: row.values[0] }).collect());
        }
    }
}

#[test]
fn retention_hides_old_samples_at_once_and_frees_them_by_the_chunk() {
    let mut series = series(ChunkEncoding::Uncompressed, 160);
    series.settings.retention_ms = 100;
    for at_ms in 0..1000 {
        series.put(Sample { at_ms, value: 1.0 });
        assert_eq!(series.within(Span::ALL, Order::OldestFirst).count() as u64, at_ms.min(100) + 1);
        assert!(series.samples.len() <= 120);
    }
    let admits = |at_ms| series.admit(Sample { at_ms, value: 2.0 }, DuplicatePolicy::Last).is_ok();
    assert!(admits(899) && !admits(898));
}

#[test]
fn a_regular_series_takes_less_than_two_bytes_a_sample() {
    const SAMPLES: u64 = 100_000;
    let (mut series, mut rng, mut value) =
        (series(ChunkEncoding::Compressed, 4096), Rng::with_seed(1), 500.0);
    for second in 0..SAMPLES {
        value += f64::from(rng.i8(-2..=2)) / 2.0;
        series.put(Sample { at_ms: 1_700_000_000_000 + second * 1000, value });
    }
    assert!(series.memory_bytes() < 2 * SAMPLES as usize, "{} bytes", series.memory_bytes());
    series.remove(Span::ALL);
    assert!(series.memory_bytes() < 400);
}

#[test]
fn the_index_agrees_with_a_scan_however_keys_change() {
    let (mut db, mut rng) = (Keyspace::new(&Config::default()), Rng::with_seed(1));
    let filters =
        ["a=0", "a=(1,2)", "b=1", "b=", "b!=", "a!=1", "b!=(0,2)"].map(|it| it.as_bytes());
    let mut found = 0;
    for step in 0..30_000 {
        let (names, database) = ([[rng.u8(..50)], [rng.u8(50..100)]], rng.usize(..2));
        let (key, other) = (Key::new(&names[step % 2]), Key::new(&names[1 - step % 2]));
        let labels = (0..rng.u8(..3))
            .map(|_| Label::new([rng.u8(b'a'..=b'b')], [rng.u8(b'0'..=b'2')]))
            .collect();
        db.enter(rng.usize(..2), true);
        db.set_time(UnixMs(step as i64));
        match rng.u16(..1000) {
            0 => db.flush(Freeing::lazy_if(false)),
            1..4 => db.swap(0, 1),
            4..8 => _ = db.sweep(Instant::now() + Duration::from_secs(60)),
            8..100 => _ = db.delete(key),
            100..150 => db.set_string(key, Str::Plain(b"text"), Ttl::Keep, Event::DEL),
            150..250 => db.rename(key, database, other, [Event::DEL; 2]),
            250..350 => db.copy(key, database, other, Event::DEL),
            350..400 => db.set_deadline(key, Some(UnixMs(step as i64 + rng.i64(1..300)))),
            400..700 => {
                db.store(key, Series::new(b"", Series::default().settings, labels), Event::DEL)
            }
            700..990 => {
                if let Ok(Some(mut series)) = db.write::<Series>(key) {
                    series.set_labels(labels);
                    series.reindex();
                }
            }
            _ => {
                let filters =
                    [rng.usize(..3), rng.usize(..7)].map(|it| Filter::parse(filters[it]).unwrap());
                let passes = |series: &Series| filters.iter().all(|it| it.accepts(series.labels()));
                let views = db.entries(None).filter(|view| view.get().is_ok_and(passes));
                let mut scanned: Vec<_> = views.map(|view| view.key().into()).collect();
                scanned.sort();
                assert_eq!(db.search(|index: &LabelIndex| index.find(&filters)), scanned);
                found += scanned.len();
            }
        }
    }
    assert!(found > 500);
}

#[test]
fn every_earlier_version_loads_with_its_open_buckets() {
    use Field::{Double, String, Unsigned};
    let sample = [7u64.to_le_bytes(), 1.5f64.to_le_bytes(), [0; 8], [0; 8]].concat();
    for version in 0..=9 {
        let mut fields = Fields::default();
        let mut put = |versions: std::ops::Range<u16>, own: &[Field]| {
            own.iter()
                .filter(|_| versions.contains(&version))
                .for_each(|&field| fields.push(field));
        };
        put(0..10, &[String(b"key"), Unsigned(500), Unsigned(if version < 2 { 4 } else { 64 })]);
        put(1..10, &[Unsigned(1)]);
        put(2..10, &[Unsigned(7), Double(1.5), Unsigned(1)]);
        put(3..10, &[Unsigned(0)]);
        put(2..10, &[Unsigned(0)]);
        put(8..10, &[Unsigned(0), Double(0.0)]);
        put(0..10, &[Unsigned(1), String(b"name"), String(b"value"), Unsigned(4)]);
        for aggregator in [Aggregator::Max, Aggregator::Sum, Aggregator::Average, Aggregator::First]
        {
            put(0..10, &[String(b"destination"), Unsigned(10)]);
            put(6..10, &[Unsigned(0)]);
            put(0..10, &[Unsigned(aggregator as u64 + 1), Unsigned(0)]);
            put(9..10, &[Unsigned(1)]);
            put(0..10, &[Double(1.5)]);
            match aggregator {
                Aggregator::Max => {
                    put(0..10, &[Double(1.5)]);
                    put(0..6, &[String(&[0])]);
                }
                Aggregator::Average => {
                    put(0..10, &[Double(1.0)]);
                    put(4..10, &[Unsigned(0)]);
                }
                Aggregator::Sum => put(3..7, &[Unsigned(0)]),
                _ => put(3..10, &[Unsigned(0)]),
            }
        }
        put(0..2, &[Unsigned(1), Unsigned(7), Double(1.5)]);
        put(2..10, &[Unsigned(1), Unsigned(7), Unsigned(1), Unsigned(32), String(&sample)]);

        let series = fields.load(version);
        assert_eq!((series.settings.retention_ms, series.settings.chunk_bytes), (500, 64));
        assert_eq!(series.samples.last(), Some(Sample { at_ms: 7, value: 1.5 }));
        let latest: Vec<_> = series.rules.iter().map(Rule::latest).collect();
        assert_eq!(latest, [Some(Sample { at_ms: 0, value: 1.5 }); 4]);
    }
}

#[test]
fn values_are_the_numbers_of_json() {
    for (text, value) in
        [("0", 0.0), ("-12", -12.0), ("1.50", 1.5), ("1E+2", 100.0), ("1e-400", 0.0)]
    {
        assert_eq!(number::parse(text.as_bytes()), Some(value));
    }
    for text in
        ["", "-", "+1", "01", ".5", "5.", "5.e1", "1e", "1e400", "inf", "0x10", " 1", "+-nan"]
    {
        assert_eq!(number::parse(text.as_bytes()), None, "{text}");
    }
    assert!(
        ["nan", "-NaN", "+nan"].iter().all(|it| number::parse(it.as_bytes()).unwrap().is_nan())
    );
}
