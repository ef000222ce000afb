use std::collections::HashSet;

use fastrand::Rng;

use super::filter::{Bloom, Plan, Refusal};
use super::layer::Divisor;
use super::{ValueType, codec};
use crate::types::sketch::tests::Fields;
use crate::value::registered::Field::{Double, String, Unsigned};

#[test]
fn no_item_is_missed_and_few_are_imagined() {
    let mut rng = Rng::with_seed(1);
    for (capacity, error_rate, expansion) in
        [(20_000, 0.01, 0), (20_000, 0.001, 2), (1000, 0.01, 2), (5000, 0.1, 1), (500, 0.05, 4)]
    {
        let plan = Plan { capacity, error_rate, expansion, is_scaling: expansion > 0 };
        let (mut filter, mut model) = (Bloom::new(plan).unwrap(), HashSet::new());
        let bound = filter.growth_bytes(20_000);
        for _ in 0..20_000 {
            let item = rng.u32(..1 << 20).to_le_bytes();
            let (was_there, is_new) = (filter.contains(&item), model.insert(item));
            assert!(was_there || is_new);
            assert_eq!(filter.add(&item), Ok(!was_there));
        }
        assert!(model.iter().all(|item| filter.contains(item)));
        assert!(filter.size_bytes() <= bound);
        let imagined = (0..50_000).filter(|_| filter.contains(&rng.u64(..).to_le_bytes())).count();
        // The margin is for chance, and for a filter that is exactly at its rate.
        assert!(imagined as f64 <= 1.15 * error_rate * 50_000.0, "{imagined} at {error_rate}");
    }
}

#[test]
fn a_filter_that_cannot_grow_refuses_and_stays_as_it_is() {
    for (error_rate, is_scaling, refusal) in
        [(0.01, false, Refusal::Full), (1e-323, true, Refusal::CannotGrow)]
    {
        let mut filter =
            Bloom::new(Plan { capacity: 1, error_rate, expansion: 2, is_scaling }).unwrap();
        assert_eq!([filter.add(b"a"), filter.add(b"a")], [Ok(true), Ok(false)]);
        assert_eq!(filter.add(b"b"), Err(refusal));
        assert_eq!((filter.items, filter.layers.len(), filter.contains(b"b")), (1, 1, false));
    }
}

#[test]
fn a_divisor_gives_exact_remainders() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..10_000 {
        let value = rng.u64(1..).wrapping_shr(rng.u32(..64)).max(1);
        for number in [rng.u64(..), u64::MAX, u64::MAX / value * value, value - 1] {
            assert_eq!(Divisor::new(value).remainder_of(number), number % value);
        }
    }
}

#[test]
fn each_older_encoding_loads_and_grows() {
    for version in 0..4 {
        let mut fields = vec![Unsigned(0), Unsigned(1)];
        fields.extend((version >= 2).then_some(Unsigned(0)));
        fields.extend([Unsigned(13), Double(0.01), Unsigned(7), Double(9.585)]);
        fields.extend([Unsigned(128), Unsigned(7)].into_iter().filter(|_| version >= 1));
        fields.extend([String(&[0; 16]), Unsigned(0)]);
        let mut filter = Bloom::load(&mut Fields(fields.into()), version).unwrap();
        (0..20).for_each(|item| _ = filter.add(&[item]).unwrap());
        assert!((0..20).all(|item| filter.contains(&[item])));
        let shapes: Vec<_> =
            filter.layers.iter().map(|it| (it.shape.bits, it.shape.capacity)).collect();
        assert_eq!(shapes, [(if version == 0 { 124 } else { 128 }, 13), (512, 46)]);
        assert!(codec::from_header(&codec::header(&filter)).is_some());
    }
}
