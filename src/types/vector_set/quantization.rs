//! How a set stores its vectors: scaled to length 1, and then as floats, bytes or bits.

use crate::base::vector::distance::dot;
use crate::collections::vectors::{Element, Metric, Space};

/// The largest byte of a quantized vector.
const STEPS: f32 = 127.0;

/// Files hold these numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantization {
    None = 0,
    Bytes = 1,
    Bits = 2,
}

/// A vector in the form of its set.
pub struct Stored {
    pub row: Vec<u8>,
    /// Its Euclidean length, before it was scaled to 1.
    pub length: f32,
}

/// The numbers of a little-endian blob.
fn floats(blob: &[u8]) -> impl Iterator<Item = f32> + Clone {
    blob.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes))
}

pub fn blob(numbers: impl Iterator<Item = f32>) -> Vec<u8> {
    numbers.map(f32::to_le_bytes).collect::<Vec<_>>().into_flattened()
}

impl Quantization {
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "f32",
            Self::Bytes => "int8",
            Self::Bits => "bin",
        }
    }

    /// The option of `VADD` that asks for it.
    pub fn option(self) -> &'static str {
        match self {
            Self::None => "NOQUANT",
            Self::Bytes => "Q8",
            Self::Bits => "BIN",
        }
    }

    pub fn space(self) -> Space {
        match self {
            Self::None => Space::Plain(Element::F32, Metric::InnerProduct),
            Self::Bytes => Space::Quantized,
            Self::Bits => Space::Signs,
        }
    }

    /// Takes a blob of `f32`s.
    pub fn encode(self, vector: &[u8]) -> Stored {
        let length = (dot(Element::F32, vector, vector) as f32).sqrt();
        let length = if length == 0.0 { 1.0 } else { length };
        let unit = floats(vector).map(|number| number / length);
        let row = match self {
            Self::None => blob(unit),
            Self::Bytes => {
                let range = unit.clone().map(f32::abs).fold(0.0, f32::max);
                let scale = STEPS / range;
                let bytes = unit.map(|number| ((number * scale).round() as i8).max(-127));
                bytes.map(i8::cast_unsigned).chain(range.to_le_bytes()).collect()
            }
            Self::Bits => {
                let mut bits = vec![0; self.space().row_bytes(vector.len() / size_of::<f32>())];
                for (index, number) in unit.enumerate() {
                    bits[index / 8] |= u8::from(number > 0.0) << (index % 8);
                }
                bits
            }
        };
        Stored { row, length }
    }

    /// The vector as nearly as it is known. Of bits that is only the signs.
    pub fn decode(self, dimensions: usize, row: &[u8], length: f32) -> Vec<f32> {
        match self.split(row) {
            (bytes, Some(range)) => {
                let number = |byte: &u8| f32::from(byte.cast_signed()) * range / STEPS * length;
                bytes.iter().map(number).collect()
            }
            _ if self == Self::None => floats(row).map(|number| number * length).collect(),
            _ => (0..dimensions)
                .map(|index| if row[index / 8] >> (index % 8) & 1 == 1 { 1.0 } else { -1.0 })
                .collect(),
        }
    }

    /// A row's numbers, and for bytes what the largest stands for.
    pub fn split(self, row: &[u8]) -> (&[u8], Option<f32>) {
        match row.split_last_chunk().filter(|_| self == Self::Bytes) {
            Some((bytes, &range)) => (bytes, Some(f32::from_le_bytes(range))),
            None => (row, None),
        }
    }

    /// Whether a row from outside is one that [`encode`](Self::encode) could have made.
    pub fn is_valid(self, dimensions: usize, row: &[u8]) -> bool {
        row.len() == self.space().row_bytes(dimensions)
            && (self != Self::Bytes || !row[..dimensions].contains(&i8::MIN.cast_unsigned()))
    }
}
