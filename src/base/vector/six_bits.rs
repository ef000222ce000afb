//! Numbers of six bits, packed four into three little-endian bytes, as the registers of a HyperLogLog are.

use super::Level;

const MASK: u8 = 0x3f;

/// 64 numbers: a byte each, and packed.
type Spread = [u8; 64];
type Packed = [u8; 48];

#[inline]
pub fn unpack_group([low, middle, high]: [u8; 3]) -> [u8; 4] {
    let word = u32::from_le_bytes([low, middle, high, 0]);
    std::array::from_fn(|index| (word >> (6 * index)) as u8 & MASK)
}

#[inline]
pub fn pack_group(numbers: [u8; 4]) -> [u8; 3] {
    let word = numbers.iter().rfold(0, |word, &number| word << 6 | u32::from(number));
    let [low, middle, high, _] = word.to_le_bytes();
    [low, middle, high]
}

/// Raises each of `numbers` to its counterpart in `packed`. Their count is a multiple of 64.
pub fn raise(numbers: &mut [u8], packed: &[u8]) {
    let (numbers, packed) = (numbers.as_chunks_mut().0, packed.as_chunks().0);
    match Level::best() {
        Level::Baseline => scalar::raise(numbers, packed),
        // SAFETY: the level says that the processor has these instructions.
        #[cfg(target_arch = "x86_64")]
        Level::Avx2 => unsafe { x86::raise_with_avx2(numbers, packed) },
        // SAFETY: likewise.
        #[cfg(target_arch = "x86_64")]
        Level::Avx512 => unsafe { x86::raise_with_avx512(numbers, packed) },
        // SAFETY: likewise.
        #[cfg(target_arch = "aarch64")]
        Level::Neon => unsafe { neon::raise(numbers, packed) },
    }
}

/// Fills `packed` with `numbers`, which are below 64. Their count is a multiple of 64.
pub fn pack(numbers: &[u8], packed: &mut [u8]) {
    let (numbers, packed) = (numbers.as_chunks().0, packed.as_chunks_mut().0);
    match Level::best() {
        Level::Baseline => scalar::pack(numbers, packed),
        // SAFETY: both levels have AVX2.
        #[cfg(target_arch = "x86_64")]
        Level::Avx2 | Level::Avx512 => unsafe { x86::pack(numbers, packed) },
        // SAFETY: the level says that the processor has these instructions.
        #[cfg(target_arch = "aarch64")]
        Level::Neon => unsafe { neon::pack(numbers, packed) },
    }
}

mod scalar {
    use super::{Packed, Spread, pack_group, unpack_group};

    pub fn raise(numbers: &mut [Spread], packed: &[Packed]) {
        let groups = packed.as_flattened().as_chunks().0;
        for (own, &group) in
            numbers.as_flattened_mut().as_chunks_mut::<4>().0.iter_mut().zip(groups)
        {
            let others = unpack_group(group);
            *own = std::array::from_fn(|index| own[index].max(others[index]));
        }
    }

    pub fn pack(numbers: &[Spread], packed: &mut [Packed]) {
        let groups = packed.as_flattened_mut().as_chunks_mut().0;
        for (group, &own) in groups.iter_mut().zip(numbers.as_flattened().as_chunks().0) {
            *group = pack_group(own);
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::{MASK, Packed, Spread};

    /// For each of four groups the places of its bytes, with a fourth whose value does not matter.
    const GROUPS: [u8; 16] = [0, 1, 2, 0, 3, 4, 5, 0, 6, 7, 8, 0, 9, 10, 11, 0];

    #[target_feature(enable = "avx2")]
    pub fn raise_with_avx2(numbers: &mut [Spread], packed: &[Packed]) {
        // The upper half is loaded four bytes early, so that no load passes the end.
        // SAFETY: any 32 bytes are a vector.
        let order =
            unsafe { transmute::<[[u8; 16]; 2], __m256i>([GROUPS, GROUPS.map(|at| at + 4)]) };
        let halves = numbers.as_flattened_mut().as_chunks_mut::<32>().0.iter_mut();
        for (own, bytes) in halves.zip(packed.as_flattened().as_chunks::<24>().0) {
            // SAFETY: the loads cover bytes 0 to 15 and 8 to 23 of the 24.
            let loaded =
                unsafe { _mm256_loadu2_m128i(bytes[8..].as_ptr().cast(), bytes.as_ptr().cast()) };
            let words = _mm256_shuffle_epi8(loaded, order);
            let byte = |shifted, place: i32| {
                _mm256_and_si256(shifted, _mm256_set1_epi32(i32::from(MASK) << (8 * place)))
            };
            let others = _mm256_or_si256(
                _mm256_or_si256(byte(words, 0), byte(_mm256_slli_epi32::<2>(words), 1)),
                _mm256_or_si256(
                    byte(_mm256_slli_epi32::<4>(words), 2),
                    byte(_mm256_slli_epi32::<6>(words), 3),
                ),
            );
            let own = own.as_mut_ptr().cast();
            // SAFETY: `own` is 32 bytes.
            unsafe { _mm256_storeu_si256(own, _mm256_max_epu8(_mm256_loadu_si256(own), others)) };
        }
    }

    #[target_feature(enable = "avx512bw,avx512vbmi")]
    pub fn raise_with_avx512(numbers: &mut [Spread], packed: &[Packed]) {
        // Each 64-bit lane gets six bytes, from which eight numbers are then picked by their first bits.
        let order: [u8; 64] = std::array::from_fn(|at| (at / 8 * 6 + at % 8) as u8);
        // SAFETY: any 64 bytes are a vector.
        let order = unsafe { transmute::<[u8; 64], __m512i>(order) };
        let first_bits = _mm512_set1_epi64(i64::from_le_bytes([0, 6, 12, 18, 24, 30, 36, 42]));
        for (own, bytes) in numbers.iter_mut().zip(packed) {
            // SAFETY: the mask keeps the load to the 48 bytes.
            let loaded = unsafe { _mm512_maskz_loadu_epi8((1 << 48) - 1, bytes.as_ptr().cast()) };
            let picked =
                _mm512_multishift_epi64_epi8(first_bits, _mm512_permutexvar_epi8(order, loaded));
            let others = _mm512_and_si512(picked, _mm512_set1_epi8(MASK as i8));
            let own = own.as_mut_ptr().cast();
            // SAFETY: `own` is 64 bytes.
            unsafe { _mm512_storeu_si512(own, _mm512_max_epu8(_mm512_loadu_si512(own), others)) };
        }
    }

    #[target_feature(enable = "avx2")]
    pub fn pack(numbers: &[Spread], packed: &mut [Packed]) {
        let three_of_four = _mm_setr_epi8(0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 0, 0, 0, 0);
        let halves = packed.as_flattened_mut().as_chunks_mut::<24>().0.iter_mut();
        for (bytes, own) in halves.zip(numbers.as_flattened().as_chunks::<32>().0) {
            // SAFETY: `own` is 32 bytes.
            let own = unsafe { _mm256_loadu_si256(own.as_ptr().cast()) };
            // Multiplying shifts each second number by 6 bits, and then each second pair by 12.
            let pairs = _mm256_maddubs_epi16(own, _mm256_set1_epi16(64 << 8 | 1));
            let words = _mm256_madd_epi16(pairs, _mm256_set1_epi32(4096 << 16 | 1));
            let closed = _mm256_shuffle_epi8(words, _mm256_broadcastsi128_si256(three_of_four));
            let joined =
                _mm256_permutevar8x32_epi32(closed, _mm256_setr_epi32(0, 1, 2, 4, 5, 6, 0, 0));
            // SAFETY: a vector is 32 bytes.
            bytes.copy_from_slice(&unsafe { transmute::<__m256i, [u8; 32]>(joined) }[..24]);
        }
    }
}

/// Its loads and stores take groups apart and put them together by themselves.
#[cfg(target_arch = "aarch64")]
mod neon {
    use std::arch::aarch64::*;

    use super::{MASK, Packed, Spread};

    #[target_feature(enable = "neon")]
    pub fn raise(numbers: &mut [Spread], packed: &[Packed]) {
        for (own, bytes) in numbers.iter_mut().zip(packed) {
            // SAFETY: these load 48 and 64 bytes.
            let (uint8x16x3_t(low, middle, high), old) =
                unsafe { (vld3q_u8(bytes.as_ptr()), vld4q_u8(own.as_ptr())) };
            let raised = |old, other| vmaxq_u8(old, vandq_u8(other, vdupq_n_u8(MASK)));
            let new = uint8x16x4_t(
                raised(old.0, low),
                raised(old.1, vorrq_u8(vshrq_n_u8::<6>(low), vshlq_n_u8::<2>(middle))),
                raised(old.2, vorrq_u8(vshrq_n_u8::<4>(middle), vshlq_n_u8::<4>(high))),
                raised(old.3, vshrq_n_u8::<2>(high)),
            );
            // SAFETY: this stores 64 bytes.
            unsafe { vst4q_u8(own.as_mut_ptr(), new) };
        }
    }

    #[target_feature(enable = "neon")]
    pub fn pack(numbers: &[Spread], packed: &mut [Packed]) {
        for (bytes, own) in packed.iter_mut().zip(numbers) {
            // SAFETY: this loads 64 bytes.
            let uint8x16x4_t(first, second, third, fourth) = unsafe { vld4q_u8(own.as_ptr()) };
            let new = uint8x16x3_t(
                vorrq_u8(first, vshlq_n_u8::<6>(second)),
                vorrq_u8(vshrq_n_u8::<2>(second), vshlq_n_u8::<4>(third)),
                vorrq_u8(vshrq_n_u8::<4>(third), vshlq_n_u8::<2>(fourth)),
            );
            // SAFETY: this stores 48 bytes.
            unsafe { vst3q_u8(bytes.as_mut_ptr(), new) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::vector::at_each_level;

    #[test]
    fn every_level_agrees_with_a_walk_over_single_bits() {
        at_each_level(|| {
            let mut rng = fastrand::Rng::with_seed(1);
            for blocks in 0..20 {
                let packed: Vec<_> = (0..48 * blocks).map(|_| rng.u8(..)).collect();
                let bit = |at: usize| packed[at / 8] >> (at % 8) & 1;
                let number =
                    |index: usize| (0..6).map(|place| bit(6 * index + place) << place).sum::<u8>();
                let model: Vec<_> = (0..64 * blocks).map(number).collect();
                let mut repacked = vec![0xaa; packed.len()];
                pack(&model, &mut repacked);
                assert_eq!(repacked, packed);

                let old: Vec<_> = model.iter().map(|_| rng.u8(..64)).collect();
                let mut numbers = old.clone();
                raise(&mut numbers, &packed);
                assert!(
                    numbers.iter().eq(old.iter().zip(&model).map(|(old, other)| old.max(other)))
                );
            }
        });
    }
}
