//! Both encodings against an array of registers, and damaged strings.

use super::*;

fn union_of(part: &HyperLogLog) -> Result<Union, Corrupt> {
    let mut union = Union::default();
    union.include(part).map(|()| union)
}

#[test]
fn both_encodings_match_an_array_of_registers() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut dense_endings = 0;
    for _ in 0..40 {
        let (mut sketch, mut model) = (HyperLogLog::default(), [0; REGISTERS]);
        let (start, max_bytes) = (rng.usize(..REGISTERS), rng.usize(..300));
        for _ in 0..300 {
            let index = (start + rng.usize(..150)) % REGISTERS;
            let rank = if rng.u16(..1000) == 0 { rng.u8(30..52) } else { rng.u8(1..4) };
            assert_eq!(sketch.add(Observation { index, rank }, max_bytes), Ok(rank > model[index]));
            assert!(sketch.is_dense() || sketch.as_bytes().len() <= max_bytes);
            model[index] = rank.max(model[index]);
        }
        let union = union_of(&sketch).unwrap();
        assert_eq!((*union.ranks, Ok(union.count())), (model, sketch.count()));
        let (mut merged, mut added) = (HyperLogLog::default(), HyperLogLog::default());
        merged.absorb(Union { has_dense_part: false, ..union.clone() }, max_bytes).unwrap();
        union.observations().for_each(|seen| _ = added.add(seen, max_bytes));
        assert_eq!(merged.as_bytes(), added.as_bytes());
        dense_endings += usize::from(sketch.is_dense());
    }
    assert!((5..35).contains(&dense_endings));
}

#[test]
fn ranks_give_the_estimate_of_their_histogram() {
    let mut rng = fastrand::Rng::with_seed(1);
    for highest in 0..=dense::MAX_RANK {
        let lowest = rng.u8(..=highest);
        let ranks = std::array::from_fn(|_| rng.u8(lowest..=highest).min(rng.u8(lowest..=highest)));
        let mut histogram = Histogram::default();
        ranks.iter().for_each(|&rank| histogram.add(rank, 1));
        assert_eq!(estimate::of_ranks(&ranks), histogram.estimate(), "{lowest} to {highest}");
    }
}

#[test]
fn damaged_strings_are_refused_or_read_alike_by_every_operation() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut whole = HyperLogLog::default();
    (0..20u8).for_each(|element| _ = whole.add(Observation::of(&[element]), 3000));
    for _ in 0..500 {
        let mut bytes = whole.as_bytes().to_vec();
        let at = rng.usize(..bytes.len());
        match rng.u8(..3) {
            0 => bytes.truncate(at),
            1 => bytes.insert(at, rng.u8(..)),
            _ => bytes[at] = rng.u8(..),
        }
        let Some(mut sketch) = HyperLogLog::parse(bytes) else { continue };
        let count = sketch.count();
        assert_eq!(union_of(&sketch).map(|union| union.count()), count);
        assert_eq!(sketch.clone().make_dense().is_ok(), count.is_ok());
        let added = sketch.add(Observation::of(&rng.u64(..).to_le_bytes()), 3000);
        assert!(added.is_ok() || count.is_err());
    }
}
