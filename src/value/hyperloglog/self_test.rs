//! The checks behind `PFSELFTEST`.

use super::{Corrupt, HyperLogLog, Observation, REGISTERS, dense};
use crate::base::vector::six_bits;

const ELEMENTS: u64 = 1_000_000;

/// Checks both encodings and the estimate on random data. An error says what failed.
pub fn self_test(rng: &mut fastrand::Rng, sparse_max_bytes: usize) -> Result<(), &'static str> {
    check_dense_registers(rng)?;
    check_estimates(rng.u64(..), sparse_max_bytes)
}

fn check_dense_registers(rng: &mut fastrand::Rng) -> Result<(), &'static str> {
    let (mut body, mut expected) = (vec![0; dense::BYTES], vec![0; REGISTERS]);
    for _ in 0..4 * REGISTERS {
        let (index, rank) = (rng.usize(..REGISTERS), rng.u8(..=dense::MAX_RANK));
        dense::raise(&mut body, Observation { index, rank });
        expected[index] = rank.max(expected[index]);
    }
    let mut ranks = vec![0; REGISTERS];
    six_bits::raise(&mut ranks, &body);
    if ranks == expected { Ok(()) } else { Err("a register lost its value") }
}

fn check_estimates(seed: u64, sparse_max_bytes: usize) -> Result<(), &'static str> {
    let corrupt = |Corrupt| "an encoding became corrupt";
    let (mut growing, mut dense) = (HyperLogLog::default(), HyperLogLog::default());
    dense.make_dense().map_err(corrupt)?;
    let mut checkpoint = 1;
    for added in 1..=ELEMENTS {
        let seen = Observation::of(&(added ^ seed).to_le_bytes());
        growing.add(seen, sparse_max_bytes).map_err(corrupt)?;
        dense.add_to_dense(seen);
        if added < checkpoint {
            continue;
        }
        checkpoint *= 10;
        let count = dense.count().map_err(corrupt)?;
        if growing.count() != Ok(count) {
            return Err("the sparse and the dense encoding disagree");
        }
        // Six standard errors, and room for a few collisions among the first elements.
        let tolerance = 6.0 * 1.04 / (REGISTERS as f64).sqrt() * added as f64 + 3.0;
        if count.abs_diff(added) as f64 > tolerance {
            return Err("an estimate is too far off");
        }
    }
    Ok(())
}
