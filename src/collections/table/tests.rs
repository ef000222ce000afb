use std::collections::{HashMap, HashSet};

use super::*;
use crate::base::hash::hash;
use crate::collections::record::Payload;

type Model = HashMap<Vec<u8>, (Vec<u8>, Option<UnixMs>)>;

fn name(number: usize) -> Vec<u8> {
    number.to_string().into_bytes()
}

fn add(table: &mut Table, number: usize) {
    table.insert(hash(&name(number)), Record::pair(&name(number), b""));
}

fn delete(table: &mut Table, number: usize) {
    table.remove(table.find(Key::new(&name(number))).unwrap());
}

fn assert_matches(table: &Table, model: &Model) {
    let content =
        |record: RecordRef| (record.key().to_vec(), (record.value().to_vec(), record.deadline()));
    assert_eq!(table.len(), model.len());
    assert_eq!(&table.iter().map(content).collect::<Model>(), model);
    assert!(model.keys().all(|key| table.find(Key::new(key)).is_some()));
    assert_eq!(
        table.expiring_len(),
        model.values().filter(|(_, deadline)| deadline.is_some()).count()
    );
    let mut scanned = 0;
    assert_eq!(table.scan_about(0, usize::MAX, |_| scanned += 1), 0);
    assert_eq!(scanned, model.len(), "a scan of a quiet table meets each record once");
}

#[test]
fn behaves_as_a_hash_map_while_it_grows_and_shrinks() {
    let mut rng = fastrand::Rng::with_seed(2);
    let (mut table, mut model) = (Table::default(), Model::new());
    let mut now = 0;
    for (keys, insert_percent) in
        [(30, 60), (9000, 90), (9000, 50), (9000, 2), (2400, 85), (2400, 0)]
    {
        for _ in 0..30_000 {
            let key = name(rng.usize(..keys));
            let found = table.find(Key::new(&key));
            assert_eq!(found.is_some(), model.contains_key(&key));
            if rng.u8(..100) >= insert_percent {
                assert_eq!(
                    found.map(|at| table.remove(at).view().value().to_vec()),
                    model.remove(&key).map(|v| v.0)
                );
                continue;
            }
            let value = vec![7; rng.usize(..20)];
            let deadline = rng.bool().then(|| UnixMs(now + rng.i64(0..200)));
            let record = Record::new(&key, Payload::Inline(&value), deadline, ());
            match found {
                Some(at) => table.update(at, |_| record),
                None => _ = table.insert(hash(&key), record),
            }
            model.insert(key, (value, deadline));
        }
        assert_matches(&table, &model);
        assert_matches(&table.clone(), &model);
        now += 100;
        while table
            .sweep(UnixMs(now), |_| 0, |record| assert!(record.view().is_expired(UnixMs(now))))
            .is_some()
        {}
        model.retain(|_, (_, deadline)| deadline.is_none_or(|deadline| deadline >= UnixMs(now)));
        assert_matches(&table, &model);
    }
}

#[test]
fn a_scan_meets_every_lasting_record_while_the_table_changes_size() {
    let mut table = Table::default();
    (0..500).for_each(|number| add(&mut table, number));
    let (mut seen, mut cursor, mut end) = (HashSet::new(), 0, 500);
    for step in 0.. {
        cursor = table.scan_about(cursor, 40, |record| _ = seen.insert(record.key().to_vec()));
        if cursor == 0 {
            break;
        }
        let target = if step % 16 < 8 { end + 1500 } else { end - 1500 };
        (end..target).for_each(|number| add(&mut table, number));
        (target..end).for_each(|number| delete(&mut table, number));
        end = target;
    }
    assert!((0..500).all(|number| seen.contains(&name(number))));
}

#[test]
fn memory_goes_back_as_records_leave() {
    let mut table = Table::default();
    (0..50_000).for_each(|number| add(&mut table, number));
    assert!(table.overhead_bytes() <= 17 * table.len());
    (10..50_000).for_each(|number| delete(&mut table, number));
    assert!(table.overhead_bytes() < 1000, "{} bytes", table.overhead_bytes());
}

#[test]
fn random_picks_are_fair_across_segments_of_unequal_load() {
    let mut table = Table::default();
    (0..4100).for_each(|number| add(&mut table, number));
    let mut rng = fastrand::Rng::with_seed(3);
    let mut picks = HashMap::<&[u8], f64>::new();
    for _ in 0..4100 * 50 {
        *picks.entry(table.at(table.random(&mut rng).unwrap()).key()).or_default() += 1.0;
    }
    let chi_squared: f64 = picks.values().map(|count| (count - 50.0).powi(2) / 50.0).sum();
    assert_eq!(picks.len(), 4100);
    assert!(chi_squared < 4100.0 * 1.2, "{chi_squared}");
}

#[test]
fn probes_stay_short_while_records_leave_in_the_order_of_a_scan() {
    let mut table = Table::default();
    (0..24_000).for_each(|number| add(&mut table, number));
    let mut numbers: Vec<usize> = (0..24_000).collect();
    numbers.sort_by_cached_key(|&number| hash(&name(number)));
    for batch in numbers[..22_000].chunks(500) {
        batch.iter().for_each(|&number| delete(&mut table, number));
        for segment in &table.segments {
            let probes = (0..segment.buckets.len()).map(|home| segment.probe(home).count());
            assert!(probes.max() < Some(100));
        }
    }
}
