//! Reads the headers that Redis dumps as they lie in its memory: little-endian numbers, one after another.

pub struct Packed<'a>(pub &'a [u8]);

impl Packed<'_> {
    /// An unsigned number of up to 8 bytes.
    pub fn number(&mut self, bytes: usize) -> Option<u64> {
        let bytes = self.0.split_off(..bytes)?;
        Some(bytes.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    pub fn double(&mut self) -> Option<f64> {
        self.number(8).map(f64::from_bits)
    }

    /// The other way: each number with its size in bytes.
    pub fn pack(numbers: &[(u64, usize)]) -> impl Iterator<Item = u8> {
        numbers.iter().flat_map(|&(number, bytes)| number.to_le_bytes().into_iter().take(bytes))
    }
}
