use std::collections::HashMap;

use fastrand::Rng;

use super::ValueType;
use super::filter::{Cuckoo, Refusal, Shape};
use super::table::HashedItem;
use crate::types::sketch::tests::Fields;
use crate::value::registered::Field::{String, Unsigned};

fn hashed(item: u64) -> HashedItem {
    HashedItem::of(&item.to_le_bytes())
}

#[test]
fn no_item_is_lost_to_moves_deletions_or_compaction() {
    let mut rng = Rng::with_seed(1);
    for (buckets, bucket_size, expansion) in [(64, 1, 1), (32, 3, 1), (8, 2, 2), (128, 4, 0)] {
        let mut filter =
            Cuckoo::new(Shape { buckets, bucket_size, max_iterations: 20, expansion }).unwrap();
        let (mut model, mut most_tables) = (Vec::new(), 0);
        // Tables of different sizes can take one item's deletion for another's, as in Redis.
        let deletes = expansion < 2;
        for step in 0..3000 {
            if deletes && !model.is_empty() && rng.u8(..10) < if step < 1500 { 2 } else { 8 } {
                assert!(filter.remove(hashed(model.swap_remove(rng.usize(..model.len())))));
            } else {
                let item = rng.u64(..5000);
                match filter.add(hashed(item), |_| true) {
                    Ok(()) => model.push(item),
                    Err(refusal) => assert_eq!((refusal, expansion), (Refusal::Full, 0)),
                }
            }
            most_tables = most_tables.max(filter.tables.len());
            if step % 500 == 0 {
                filter.compact();
            }
            if step % 100 == 0 {
                let mut counts = HashMap::new();
                model.iter().for_each(|item| *counts.entry(item).or_insert(0) += 1);
                assert!(counts.iter().all(|(&&item, &count)| filter.count(hashed(item)) >= count));
                assert_eq!(filter.items, model.len() as u64);
            }
        }
        assert!(expansion != 1 || filter.tables.len() < most_tables);
    }
}

#[test]
fn the_error_rate_is_at_most_two_buckets_of_fingerprints_for_each_table() {
    for bucket_size in [1, 2, 4] {
        let shape =
            Shape { buckets: 16_384 / bucket_size, bucket_size, max_iterations: 20, expansion: 1 };
        let mut filter = Cuckoo::new(shape).unwrap();
        (0..20_000).for_each(|item| filter.add(hashed(item), |_| true).unwrap());
        let imagined = (100_000..130_000).filter(|&item| filter.contains(hashed(item))).count();
        assert!(imagined <= 30_000 * filter.steps_per_lookup() / 255);
    }
}

#[test]
fn the_older_encoding_loads() {
    let fields = [Unsigned(2), Unsigned(4), Unsigned(0), String(&[0; 8]), String(&[0; 8])];
    let mut filter = Cuckoo::load(&mut Fields(fields.into()), 3).unwrap();
    filter.add(hashed(1), |_| false).unwrap();
    assert_eq!(
        (filter.tables.len(), filter.shape.bucket_size, filter.count(hashed(1)) > 0),
        (2, 2, true)
    );
}
