//! The `bit` library: operations on 32 bits, with signed results.

use super::vm::Return::Values;
use super::vm::{Fault, Index, NativeResult, Stack};

/// Adding 2^52 + 2^51 rounds a number, and leaves it modulo 2^32 in the low bits.
const ROUNDING_BIAS: f64 = 6_755_399_441_055_744.0;

pub fn open(stack: &mut Stack) {
    stack.push_table(0);
    stack.set_natives(&[
        ("tobit", |stack| give(stack, bits(stack, 1)?)),
        ("bnot", |stack| give(stack, !bits(stack, 1)?)),
        ("bswap", |stack| give(stack, bits(stack, 1)?.swap_bytes())),
        ("band", |stack| combine(stack, |left, right| left & right)),
        ("bor", |stack| combine(stack, |left, right| left | right)),
        ("bxor", |stack| combine(stack, |left, right| left ^ right)),
        ("lshift", |stack| shift(stack, u32::wrapping_shl)),
        ("rshift", |stack| shift(stack, u32::wrapping_shr)),
        ("arshift", |stack| shift(stack, |bits, by| (bits as i32).wrapping_shr(by) as u32)),
        ("rol", |stack| shift(stack, u32::rotate_left)),
        ("ror", |stack| shift(stack, u32::rotate_right)),
        ("tohex", tohex),
    ]);
}

fn bits(stack: &Stack, index: Index) -> Result<u32, Fault> {
    Ok((stack.number_argument(index)? + ROUNDING_BIAS).to_bits() as u32)
}

fn give(stack: &Stack, bits: u32) -> NativeResult {
    stack.push_number((bits as i32).into());
    Ok(Values(1))
}

fn combine(stack: &mut Stack, operation: fn(u32, u32) -> u32) -> NativeResult {
    let step = |so_far, index| bits(stack, index).map(|bits| operation(so_far, bits));
    give(stack, (2..=stack.len()).rev().try_fold(bits(stack, 1)?, step)?)
}

fn shift(stack: &mut Stack, operation: fn(u32, u32) -> u32) -> NativeResult {
    give(stack, operation(bits(stack, 1)?, bits(stack, 2)?))
}

/// A negative number of digits asks for capitals.
fn tohex(stack: &mut Stack) -> NativeResult {
    let value = bits(stack, 1)?;
    let digits = if stack.len() < 2 { 8 } else { bits(stack, 2)? as i32 };
    let text = if digits < 0 { format!("{value:08X}") } else { format!("{value:08x}") };
    stack.push_string(&text[8 - digits.unsigned_abs().min(8) as usize..]);
    Ok(Values(1))
}
