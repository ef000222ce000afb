//! A score as an item of a packed sequence, in no more bytes than its text would take.
//!
//! A whole score is an integer. A short decimal is its number of places and then its digits as an
//! integer. Any other is the 8 bytes of the double.

use crate::collections::packed::{Item, int_width, read_int, write_int};

const POWERS_OF_TEN: [f64; 7] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6];
const DOUBLE_BYTES: usize = size_of::<f64>();

pub fn encode(score: f64, buffer: &mut [u8; DOUBLE_BYTES]) -> Item<'_> {
    for (places, power) in POWERS_OF_TEN.into_iter().enumerate() {
        let digits = (score * power + 0.5f64.copysign(score)) as i64;
        if (digits as f64 / power).to_bits() != score.to_bits() {
            continue;
        }
        let len = 1 + int_width(digits);
        if places == 0 {
            return Item::Int(digits);
        } else if len < DOUBLE_BYTES {
            buffer[0] = places as u8;
            write_int(digits, &mut buffer[1..len]);
            return Item::Bytes(&buffer[..len]);
        }
    }
    *buffer = score.to_le_bytes();
    Item::Bytes(buffer)
}

#[inline]
pub fn decode(item: Item) -> f64 {
    match item {
        Item::Int(whole) => whole as f64,
        Item::Bytes(bytes) => match bytes.try_into() {
            Ok(double) => f64::from_le_bytes(double),
            Err(_) => read_int(&bytes[1..]) as f64 / POWERS_OF_TEN[usize::from(bytes[0])],
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_score_reads_back_exactly() {
        let mut rng = fastrand::Rng::with_seed(1);
        let edges =
            [f64::INFINITY, f64::NEG_INFINITY, f64::MAX, 5e-324, i64::MAX as f64, 0.0, -0.0];
        let random = (0..20_000).map(|_| match rng.bool() {
            true => f64::from_bits(rng.u64(..)),
            false => (rng.i64(..) >> rng.u8(..64)) as f64 / 10f64.powi(rng.i32(0..9)),
        });
        for score in random.chain(edges).filter(|score| !score.is_nan()) {
            assert_eq!(decode(encode(score, &mut [0; 8])).to_bits(), score.to_bits());
        }
    }

    #[test]
    fn a_short_decimal_takes_few_bytes() {
        assert_eq!(encode(-0.1, &mut [0; 8]).text_len(), 2);
        assert_eq!(encode(19.99, &mut [0; 8]).text_len(), 3);
    }
}
