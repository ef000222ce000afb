//! `math.random` on POSIX's 48-bit generator, so that a seed gives the numbers that it gives in Redis.

use std::cell::Cell;

use super::vm::Return::Values;
use super::vm::{Fault, NativeResult, Stack};

const MULTIPLIER: u64 = 0x5_DEEC_E66D;
const INCREMENT: u64 = 0xB;
const UNSEEDED: u32 = 0x1234_ABCD;

thread_local! {
    /// Scripts and functions share one sequence, which a flush does not restart.
    static STATE: Cell<u64> = const { Cell::new(seeded(UNSEEDED)) };
}

const fn seeded(seed: u32) -> u64 {
    (seed as u64) << 16 | 0x330E
}

/// Servers that logged whole scripts began each of them from this seed.
pub fn reset_random() {
    STATE.set(seeded(0));
}

/// Replaces the two functions of the `math` table on top.
pub fn install(stack: &mut Stack) {
    stack.set_natives(&[("random", random), ("randomseed", randomseed)]);
}

/// At least 0, and below 1.
fn next_fraction() -> f64 {
    STATE.set(STATE.get().wrapping_mul(MULTIPLIER).wrapping_add(INCREMENT) % (1 << 48));
    ((STATE.get() >> 17) % i32::MAX as u64) as f64 / f64::from(i32::MAX)
}

fn random(stack: &mut Stack) -> NativeResult {
    let fraction = next_fraction();
    let bound = |index| stack.int_argument(index).map(|bound| f64::from(bound as i32));
    let (low, high) = match stack.len() {
        0 => {
            stack.push_number(fraction);
            return Ok(Values(1));
        }
        1 => (1.0, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return Err(Fault::new("wrong number of arguments")),
    };
    if low > high {
        return Err(Fault::argument(stack.len(), "interval is empty"));
    }
    stack.push_number((fraction * (high - low + 1.0)).floor() + low);
    Ok(Values(1))
}

fn randomseed(stack: &mut Stack) -> NativeResult {
    STATE.set(seeded(stack.int_argument(1)? as u32));
    Ok(Values(0))
}
