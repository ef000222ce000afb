//! Strings that claim to be HyperLogLogs. Both encodings of a sound one must agree, also after additions.

use super::Target;
use crate::value::hyperloglog::{Corrupt, HyperLogLog, Observation, Union};

pub const HYPERLOGLOG: Target = Target { run, seeds };

const HEADER_BYTES: usize = 16;
const DENSE_BYTES: usize = HEADER_BYTES + 12 * 1024;
const SPARSE_MAX_BYTES: usize = 200;

fn run(input: &[u8]) {
    let mut bytes = input.to_vec();
    // A short dense body is repeated up to the only length that is valid.
    if let Some(([_, _, _, _, 0, ..], body @ [_, ..])) = input.split_at_checked(HEADER_BYTES) {
        bytes.extend(body.iter().cycle().take(DENSE_BYTES.saturating_sub(input.len())));
    }
    let Some(mut sketch) = HyperLogLog::parse(bytes) else { return };
    let mut dense = sketch.clone();
    let is_sound = dense.make_dense().is_ok();
    assert_eq!(sketch.count().ok(), dense.count().ok());
    assert_eq!(sketch.count().ok(), union_of(&sketch).map(|union| union.count()).ok());
    for seen in input.rchunks(2).take(16).map(Observation::of) {
        let outcome = sketch.add(seen, SPARSE_MAX_BYTES);
        assert!(!is_sound || outcome == dense.add(seen, 0));
    }
    if is_sound {
        let union = union_of(&sketch).unwrap();
        assert!(union.ranks() == union_of(&dense).unwrap().ranks());
        let mut merged = HyperLogLog::default();
        merged.absorb(union.clone(), SPARSE_MAX_BYTES).unwrap();
        assert_eq!(merged.count(), Ok(union.count()));
    }
}

fn union_of(sketch: &HyperLogLog) -> Result<Union, Corrupt> {
    let mut union = Union::default();
    union.include(sketch).map(|()| union)
}

fn seeds() -> Vec<Vec<u8>> {
    let sketch = |elements: u32| {
        let mut sketch = HyperLogLog::default();
        for element in 0..elements {
            sketch.add(Observation::of(&element.to_le_bytes()), SPARSE_MAX_BYTES).unwrap();
        }
        sketch.into_bytes().into_iter().take(SPARSE_MAX_BYTES).collect()
    };
    [0, 1, 10, 55, 5000].map(sketch).into()
}
