//! The forms in which vectors are stored, and the distance between two of one form.

use half::{bf16, f16};

use crate::base::vector::distance::{Element, dot, dots, hamming, quantized_dot, squared_l2s};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    /// The square of the Euclidean distance.
    L2,
    /// One less the dot product.
    InnerProduct,
    /// One less the cosine. A vector of zeros is at 1 from any other.
    Cosine,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    /// For the cosine, floats are scaled to length 1, and integers are followed by their length as an `f32`.
    Plain(Element, Metric),
    /// Of length 1, as bytes from -127 to 127, and then as an `f32` what 127 stands for. Compared by the cosine.
    Quantized,
    /// A bit for each sign, in words of 64. The distance is twice the share of those that differ.
    Signs,
}

impl Space {
    pub fn row_bytes(self, dimensions: usize) -> usize {
        match self {
            Self::Quantized | Self::Plain(Element::I8 | Element::U8, Metric::Cosine) => {
                dimensions + size_of::<f32>()
            }
            Self::Plain(element, _) => dimensions * element.size_bytes(),
            Self::Signs => dimensions.div_ceil(64) * 8,
        }
    }

    /// Whether [`distances`](Self::distances) is faster for several rows at once than for one after another.
    pub fn reads_side_by_side(self) -> bool {
        matches!(self, Self::Plain(element, _) if element.size_bytes() > 1)
    }

    #[inline]
    pub fn distances<const N: usize>(
        self,
        dimensions: usize,
        left: &[u8],
        rights: [&[u8]; N],
    ) -> [f64; N] {
        match self {
            Self::Quantized => rights.map(|right| {
                let [(left, left_range), (right, right_range)] = [left, right].map(split_factor);
                let scale = (left_range / 127.0) * (right_range / 127.0);
                (1.0 - quantized_dot(left, right) * scale).into()
            }),
            Self::Signs => {
                rights.map(|right| (hamming(left, right) as f32 * 2.0 / dimensions as f32).into())
            }
            Self::Plain(Element::F64, Metric::L2) => squared_l2s(Element::F64, left, rights),
            Self::Plain(Element::F64, _) => dots(Element::F64, left, rights).map(|dot| 1.0 - dot),
            Self::Plain(element, Metric::L2) => {
                squared_l2s(element, left, rights).map(|sum| (sum as f32).into())
            }
            Self::Plain(element @ (Element::I8 | Element::U8), Metric::Cosine) => {
                rights.map(|right| {
                    let [(left, left_length), (right, right_length)] =
                        [left, right].map(split_factor);
                    (1.0 - dot(element, left, right) as f32 / (left_length * right_length)).into()
                })
            }
            Self::Plain(element, _) => {
                dots(element, left, rights).map(|dot| (1.0 - dot as f32).into())
            }
        }
    }
}

#[inline(always)]
fn split_factor(row: &[u8]) -> (&[u8], f32) {
    row.split_last_chunk().map_or((row, 0.0), |(rest, &last)| (rest, f32::from_le_bytes(last)))
}

/// A vector as [`Space::Plain`] holds it.
pub(super) fn plain_row(element: Element, metric: Metric, vector: &[u8]) -> Vec<u8> {
    if metric != Metric::Cosine {
        return vector.to_vec();
    }
    let length = element.decode(vector).map(|number| number * number).sum::<f64>().sqrt();
    let length = if length == 0.0 { 1.0 } else { length };
    let mut row = Vec::with_capacity(vector.len() + size_of::<f32>());
    match element {
        Element::I8 | Element::U8 => {
            row.extend(vector.iter().chain(&(length as f32).to_le_bytes()))
        }
        Element::F64 => {
            element.decode(vector).for_each(|it| append(element, it / length, &mut row))
        }
        _ => element.decode(vector).for_each(|number| {
            append(element, (number as f32 / length as f32).into(), &mut row);
        }),
    }
    row
}

/// The little-endian blob of `numbers`. `None` if one is beyond the type's range, or is a fraction for an integer.
pub fn encode(element: Element, numbers: &[f64]) -> Option<Vec<u8>> {
    let mut blob = Vec::with_capacity(numbers.len() * element.size_bytes());
    numbers.iter().for_each(|&number| append(element, number, &mut blob));
    let fits = |(stored, &number): (f64, &f64)| match element {
        Element::I8 | Element::U8 => stored == number,
        _ => stored.is_finite() == number.is_finite(),
    };
    let all_fit = element.decode(&blob).zip(numbers).all(fits);
    all_fit.then_some(blob)
}

fn append(element: Element, number: f64, blob: &mut Vec<u8>) {
    match element {
        Element::F64 => blob.extend(number.to_le_bytes()),
        Element::F32 => blob.extend((number as f32).to_le_bytes()),
        Element::F16 => blob.extend(f16::from_f32(number as f32).to_le_bytes()),
        Element::Bf16 => blob.extend(bf16::from_f32(number as f32).to_le_bytes()),
        Element::I8 => blob.push((number as i8).cast_unsigned()),
        Element::U8 => blob.push(number as u8),
    }
}
