//! The digits of a double by Grisu2, from Loitsch's "Printing Floating-Point Numbers Quickly and Accurately with
//! Integers". They read back as the same double, but about once in a thousand they are not the shortest that do.

use std::sync::LazyLock;

use rustc_apfloat::Float;
use rustc_apfloat::ieee::X87DoubleExtended;

const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
/// A number is scaled until its binary point has no more bits than this behind it.
const MAX_SCALED_FRACTION_BITS: i32 = 60;

/// `10^decimal` is about `significand * 2^binary`.
struct Power {
    decimal: i32,
    significand: u64,
    binary: i32,
}

/// Every eighth power of ten, in order. An 80-bit float has just the 64 bits that are needed.
static POWERS: LazyLock<Vec<Power>> = LazyLock::new(|| {
    let power = |decimal| {
        let number: X87DoubleExtended = format!("1e{decimal}").parse().expect("it is a number");
        Power { decimal, significand: number.to_bits() as u64, binary: number.ilogb() - 63 }
    };
    (-348..=340).step_by(8).map(power).collect()
});

/// Splits a positive, normal number into `digits * 10^scale`.
pub fn digits(number: f64) -> (u64, i32) {
    let fraction = number.to_bits() % (1 << FRACTION_BITS);
    let significand = 1 << 63 | fraction << 11;
    let binary = (number.to_bits() >> FRACTION_BITS) as i32 - 1023 - 63;
    let fraction_bits = |power: &Power| -(binary + power.binary + 64);
    let power = &POWERS[POWERS.partition_point(|it| fraction_bits(it) > MAX_SCALED_FRACTION_BITS)];
    let scaled = |value: u64| (u128::from(value) * u128::from(power.significand) + (1 << 63)) >> 64;

    // The bounds lie halfway to the neighbouring doubles, less the error of the scaling.
    let highest = scaled(significand + (1 << 10)) - 1;
    let lowest = scaled(significand - if fraction == 0 { 1 << 9 } else { 1 << 10 }) + 1;
    let one = 1u128 << fraction_bits(power);

    // The coarsest unit that has a multiple between the bounds. One below 1 is had by magnifying all else.
    let (mut exponent, mut unit, mut zoom) = (9, one * 10u128.pow(9), 1);
    while highest * zoom % unit > (highest - lowest) * zoom {
        exponent -= 1;
        if exponent >= 0 { unit /= 10 } else { zoom *= 10 }
    }
    let (mut count, exact) = (highest * zoom / unit, scaled(significand) * zoom);
    let distance = |count: u128| (count * unit).abs_diff(exact);
    while (count - 1) * unit >= lowest * zoom && distance(count - 1) < distance(count) {
        count -= 1;
    }
    (count as u64, exponent - power.decimal)
}
