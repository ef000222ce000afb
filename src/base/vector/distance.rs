//! The sums behind the distances of vectors, which are given as little-endian bytes of equal length.
//!
//! Floats are added in the same order at every level, so a distance does not depend on the processor.

use std::ops::{Add, Mul, Sub};

/// Enough separate sums to keep the processor's adders busy.
const LANES: usize = 16;
/// So many products of two bytes cannot overflow an `i32`.
const BYTES_PER_SUM: usize = 1 << 15;

/// The type of a vector's numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Element {
    F32,
    F64,
    F16,
    Bf16,
    I8,
    U8,
}

impl Element {
    pub const fn size_bytes(self) -> usize {
        match self {
            Self::F64 => 8,
            Self::F32 => 4,
            Self::F16 | Self::Bf16 => 2,
            Self::I8 | Self::U8 => 1,
        }
    }

    pub fn decode(self, vector: &[u8]) -> impl Iterator<Item = f64> {
        vector.chunks_exact(self.size_bytes()).map(move |bytes| match self {
            Self::F64 => f64::from_le_bytes(std::array::from_fn(|index| bytes[index])),
            Self::F32 => f32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]).into(),
            Self::F16 => from_f16([bytes[0], bytes[1]]).into(),
            Self::Bf16 => from_bf16([bytes[0], bytes[1]]).into(),
            Self::I8 => bytes[0].cast_signed().into(),
            Self::U8 => bytes[0].into(),
        })
    }
}

pub fn dot(element: Element, left: &[u8], right: &[u8]) -> f64 {
    dots(element, left, [right])[0]
}

/// Floats are read from all `rights` side by side, so that the waits for their memory overlap.
pub fn dots<const N: usize>(element: Element, left: &[u8], rights: [&[u8]; N]) -> [f64; N] {
    sums::<false, N>(element, left, rights)
}

pub fn squared_l2s<const N: usize>(element: Element, left: &[u8], rights: [&[u8]; N]) -> [f64; N] {
    sums::<true, N>(element, left, rights)
}

/// The dot product of signed bytes from -127 to 127. Without -128 it takes half the instructions.
#[inline]
pub fn quantized_dot(left: &[u8], right: &[u8]) -> f32 {
    #[cfg(target_arch = "x86_64")]
    if has_avx2() && left.len() <= BYTES_PER_SUM {
        // SAFETY: the processor has AVX2.
        return unsafe { quantized_dot_avx2(left, right) } as f32;
    }
    dot(Element::I8, left, right) as f32
}

/// How many bits differ. The length is a multiple of eight bytes.
pub fn hamming(left: &[u8], right: &[u8]) -> u32 {
    let words = left.as_chunks().0.iter().zip(right.as_chunks().0);
    super::run(
        #[inline(always)]
        || {
            let mut count = 0;
            for (&left, &right) in words {
                count += (u64::from_le_bytes(left) ^ u64::from_le_bytes(right)).count_ones();
            }
            count
        },
    )
}

/// Adds up the squares of the differences, or else the products.
#[inline]
fn sums<const IS_L2: bool, const N: usize>(
    element: Element,
    left: &[u8],
    rights: [&[u8]; N],
) -> [f64; N] {
    match element {
        #[cfg(target_arch = "x86_64")]
        Element::F32 if has_avx2() && left.len().is_multiple_of(LANES * size_of::<f32>()) => {
            // SAFETY: the processor has AVX2.
            unsafe { sum_f32s_avx2::<IS_L2, N>(left, rights) }
        }
        Element::F32 => sum_floats::<IS_L2, N, _, _>(left, rights, f32::from_le_bytes),
        Element::F64 => sum_floats::<IS_L2, N, _, _>(left, rights, f64::from_le_bytes),
        Element::F16 => sum_floats::<IS_L2, N, _, _>(left, rights, from_f16),
        Element::Bf16 => sum_floats::<IS_L2, N, _, _>(left, rights, from_bf16),
        Element::I8 => {
            rights.map(|right| sum_bytes::<IS_L2>(left, right, |it| it.cast_signed().into()))
        }
        Element::U8 => rights.map(|right| sum_bytes::<IS_L2>(left, right, i16::from)),
    }
}

#[inline(always)]
fn term<const IS_L2: bool, T: Copy + Sub<Output = T> + Mul<Output = T>>(left: T, right: T) -> T {
    if IS_L2 { (left - right) * (left - right) } else { left * right }
}

fn sum_floats<const IS_L2: bool, const N: usize, const SIZE: usize, T>(
    left: &[u8],
    rights: [&[u8]; N],
    read: impl Fn([u8; SIZE]) -> T,
) -> [f64; N]
where
    T: Copy + Default + Into<f64> + Add<Output = T> + Sub<Output = T> + Mul<Output = T>,
{
    let rights = rights.map(|right| right[..left.len()].as_chunks::<SIZE>().0.as_chunks::<LANES>());
    let (blocks, rest) = left.as_chunks::<SIZE>().0.as_chunks::<LANES>();
    let add = |sum: T, left, right| sum + term::<IS_L2, T>(read(left), read(right));
    // The lanes are added up outside, or the compiler would fit the loop's vectors to that.
    let lanes = super::run(
        #[inline(always)]
        || {
            let mut sums = [[T::default(); LANES]; N];
            for (index, left) in blocks.iter().enumerate() {
                for row in 0..N {
                    let (sums, right) = (&mut sums[row], &rights[row].0[index]);
                    for lane in 0..LANES {
                        sums[lane] = add(sums[lane], left[lane], right[lane]);
                    }
                }
            }
            sums
        },
    );
    std::array::from_fn(|row| {
        let lanes = &lanes[row];
        let quarter = |i: usize| (lanes[i] + lanes[i + 4]) + (lanes[i + 8] + lanes[i + 12]);
        let total = (quarter(0) + quarter(2)) + (quarter(1) + quarter(3));
        rest.iter()
            .zip(rights[row].1)
            .fold(total, |sum, (&left, &right)| add(sum, left, right))
            .into()
    })
}

fn sum_bytes<const IS_L2: bool>(left: &[u8], right: &[u8], read: impl Fn(u8) -> i16) -> f64 {
    super::run(
        #[inline(always)]
        || {
            let mut total = 0.0;
            for (left, right) in left.chunks(BYTES_PER_SUM).zip(right.chunks(BYTES_PER_SUM)) {
                let mut sum = 0;
                for (&left, &right) in left.iter().zip(right) {
                    sum += term::<IS_L2, i32>(read(left).into(), read(right).into());
                }
                total += f64::from(sum);
            }
            total
        },
    )
}

#[cfg(target_arch = "x86_64")]
fn has_avx2() -> bool {
    super::Level::best() != super::Level::Baseline
}

/// [`sum_floats`] for whole blocks of the most common type. It waits mostly for memory, so wider vectors would gain
/// little, but a short loop lets the processor look further ahead.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn sum_f32s_avx2<const IS_L2: bool, const N: usize>(left: &[u8], rights: [&[u8]; N]) -> [f64; N] {
    use std::arch::x86_64::*;
    use std::mem::transmute;
    const AHEAD_BYTES: usize = 256;

    let left = left.as_chunks::<64>().0;
    let (mut sums, mut rows, mut totals) = ([[_mm256_setzero_ps(); 2]; N], [left; N], [0.0; N]);
    for row in 0..N {
        rows[row] = &rights[row].as_chunks().0[..left.len()];
    }
    for (index, &left) in left.iter().enumerate() {
        for row in 0..N {
            let right = &rows[row][index];
            if N > 1 {
                _mm_prefetch::<_MM_HINT_T0>(right.as_ptr().wrapping_add(AHEAD_BYTES).cast());
            }
            // SAFETY: any 64 bytes are two vectors.
            let [left, right] =
                unsafe { transmute::<[[u8; 64]; 2], [[__m256; 2]; 2]>([left, *right]) };
            for half in 0..2 {
                let difference = _mm256_sub_ps(left[half], right[half]);
                let [one, other] = if IS_L2 { [difference; 2] } else { [left[half], right[half]] };
                sums[row][half] = _mm256_add_ps(sums[row][half], _mm256_mul_ps(one, other));
            }
        }
    }
    for (total, [low, high]) in totals.iter_mut().zip(sums) {
        let fold =
            |lanes| _mm_add_ps(_mm256_castps256_ps128(lanes), _mm256_extractf128_ps::<1>(lanes));
        let four = _mm_add_ps(fold(low), fold(high));
        let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
        *total = _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two))).into();
    }
    totals
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn quantized_dot_avx2(left: &[u8], right: &[u8]) -> i32 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    let ((left, left_rest), (right, right_rest)) = (left.as_chunks(), right.as_chunks());
    let mut sums = _mm256_setzero_si256();
    for (&left, &right) in left.iter().zip(right) {
        // SAFETY: any 32 bytes are a vector.
        let [left, right] = unsafe { transmute::<[[u8; 32]; 2], [__m256i; 2]>([left, right]) };
        // The instruction takes one side as unsigned, so that side's signs move to the other.
        let pairs = _mm256_maddubs_epi16(_mm256_abs_epi8(left), _mm256_sign_epi8(right, left));
        sums = _mm256_add_epi32(sums, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
    }
    // SAFETY: any 32 bytes are eight integers.
    let mut total = unsafe { transmute::<__m256i, [i32; 8]>(sums) }.iter().sum();
    for (left, right) in left_rest.iter().zip(right_rest) {
        total += i32::from(left.cast_signed()) * i32::from(right.cast_signed());
    }
    total
}

#[inline(always)]
fn from_bf16(bytes: [u8; 2]) -> f32 {
    f32::from_bits(u32::from(u16::from_le_bytes(bytes)) << 16)
}

/// Written so that the compiler can convert many at once, which it cannot with the `half` crate's function.
#[inline(always)]
fn from_f16(bytes: [u8; 2]) -> f32 {
    const SUBNORMAL_STEP: f32 = 1.0 / (1 << 24) as f32;
    let bits = u32::from(u16::from_le_bytes(bytes));
    let magnitude = bits & 0x7fff;
    let bias = if magnitude >= 0x7c00 { 255 - 31 } else { 127 - 15 };
    let normal = (magnitude << 13) + (bias << 23);
    let subnormal = (magnitude.cast_signed() as f32 * SUBNORMAL_STEP).to_bits();
    f32::from_bits(if magnitude < 0x400 { subnormal } else { normal } | (bits & 0x8000) << 16)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::vector::at_each_level;

    fn random_vector(element: Element, len: usize, rng: &mut fastrand::Rng) -> Vec<u8> {
        let mut number = || match element {
            Element::F64 => (rng.f64() - 0.5).to_le_bytes().to_vec(),
            Element::F32 => (rng.f32() - 0.5).to_le_bytes().to_vec(),
            Element::Bf16 => (rng.f32() - 0.5).to_le_bytes()[2..].to_vec(),
            Element::F16 => (rng.u16(..) & 0xbfff).to_le_bytes().to_vec(),
            Element::I8 | Element::U8 => vec![rng.u8(..)],
        };
        (0..len).flat_map(|_| number()).collect()
    }

    #[test]
    fn every_level_agrees_with_a_walk_over_single_numbers() {
        use Element::*;
        at_each_level(|| {
            let mut rng = fastrand::Rng::with_seed(1);
            for element in [F32, F64, F16, Bf16, I8, U8] {
                let tolerance = if matches!(element, F32 | F16 | Bf16) { 1e-4 } else { 1e-12 };
                for len in (0..70).chain([127, 128, 129, 300]) {
                    let [left, right] = [(); 2].map(|()| random_vector(element, len, &mut rng));
                    let pairs = || element.decode(&left).zip(element.decode(&right));
                    let products: f64 = pairs().map(|(a, b)| a * b).sum();
                    let squares: f64 = pairs().map(|(a, b)| (a - b) * (a - b)).sum();
                    assert!((dot(element, &left, &right) - products).abs() < tolerance);
                    let [own, other] = squared_l2s(element, &left, [&left, &right]);
                    assert!(own == 0.0 && (other - squares).abs() < tolerance);
                    assert_eq!(dots(element, &left, [&right; 4]), [dot(element, &left, &right); 4]);
                }
            }
        });
    }

    #[test]
    fn every_level_agrees_on_quantized_vectors_and_bits() {
        at_each_level(|| {
            let mut rng = fastrand::Rng::with_seed(2);
            for len in 0..200 {
                let [left, right]: [Vec<u8>; 2] =
                    [(); 2].map(|()| (0..len).map(|_| rng.i8(-127..).cast_unsigned()).collect());
                let numbers = Element::I8.decode(&left).zip(Element::I8.decode(&right));
                let products: f64 = numbers.map(|(a, b)| a * b).sum();
                assert_eq!(quantized_dot(&left, &right), products as f32);
                let (left, right) = (&left[..len / 8 * 8], &right[..len / 8 * 8]);
                let bits = left.iter().zip(right).map(|(a, b)| (a ^ b).count_ones());
                assert_eq!(hamming(left, right), bits.sum::<u32>());
            }
        });
    }

    #[test]
    fn every_level_adds_floats_in_the_same_order() {
        let mut rng = fastrand::Rng::with_seed(3);
        let [left, right] = [(); 2].map(|()| random_vector(Element::F32, 768, &mut rng));
        let mut results = Vec::new();
        at_each_level(|| {
            results.push((
                dot(Element::F32, &left, &right),
                squared_l2s(Element::F32, &left, [&right]),
            ));
        });
        assert!(results.iter().all(|result| *result == results[0]));
    }

    #[test]
    fn long_vectors_of_bytes_do_not_overflow() {
        at_each_level(|| {
            let [zeros, high, full] = [0, 127, 255].map(|byte| vec![byte; 140_000]);
            assert_eq!(squared_l2s(Element::U8, &zeros, [&full]), [140_000.0 * 255.0 * 255.0]);
            assert_eq!(quantized_dot(&high, &high), 140_000.0 * 127.0 * 127.0);
        });
    }

    #[test]
    fn half_floats_of_each_kind_are_read() {
        let read = |bits: u16| from_f16(bits.to_le_bytes());
        let expected = [0.0, 1.0 / 16_777_216.0, 1.0 / 16_384.0, 1.0, -2.0, 65_504.0];
        assert_eq!([0, 1, 0x400, 0x3c00, 0xc000, 0x7bff].map(read), expected);
        assert_eq!(read(0xfc00), f32::NEG_INFINITY);
        assert!(read(0x7e00).is_nan());
    }
}
