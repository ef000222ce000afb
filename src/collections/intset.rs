//! A sorted set of integers in one buffer, each as wide as the widest of them.
//!
//! The buffer holds the integers, of 1 to 8 bytes each, and then that width. An empty set
//! allocates nothing.

use super::packed::{int_width, read_int, write_int};
use crate::base::prefetch::prefetch_ends;

#[derive(Clone, Default)]
pub struct IntSet(Box<[u8]>);

/// Compiles `$work` once for each width, with `$values` as a slice of arrays.
macro_rules! with_values {
    ($set:expr, |$values:ident| $work:expr) => {
        with_values!($set, $values, $work, 1 2 3 4 5 6 7 8)
    };
    ($set:expr, $values:ident, $work:expr, $($width:literal)*) => {
        match $set.parts() {
            $((bytes, $width) => {
                let $values = bytes.as_chunks::<$width>().0;
                $work
            })*
            _ => unreachable!("an integer takes 1 to 8 bytes"),
        }
    };
}

impl IntSet {
    #[inline]
    fn parts(&self) -> (&[u8], usize) {
        self.0.split_last().map_or((&[], 1), |(&width, values)| (values, width.into()))
    }

    #[inline]
    pub fn len(&self) -> usize {
        let (values, width) = self.parts();
        values.len() / width
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn prefetch(&self) {
        prefetch_ends(&self.0);
    }

    pub fn size_bytes(&self) -> usize {
        self.0.len()
    }

    /// The value with `index` smaller ones before it.
    #[inline]
    pub fn at(&self, index: usize) -> i64 {
        let (values, width) = self.parts();
        read_int(&values[index * width..][..width])
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = i64> + ExactSizeIterator {
        let (values, width) = self.parts();
        values.chunks_exact(width).map(read_int)
    }

    pub fn contains(&self, value: i64) -> bool {
        self.search(value).is_ok()
    }

    /// The index of `value`, or else the index at which it belongs.
    fn search(&self, value: i64) -> Result<usize, usize> {
        with_values!(self, |values| values.binary_search_by_key(&value, |bytes| read_int(bytes)))
    }

    pub fn to_vec(&self) -> Vec<i64> {
        with_values!(self, |values| values.iter().map(|bytes| read_int(bytes)).collect())
    }

    /// The values are sorted and distinct.
    pub fn from_sorted(values: &[i64]) -> Self {
        let Some((&least, &greatest)) = values.first().zip(values.last()) else {
            return Self::default();
        };
        let width = int_width(least).max(int_width(greatest));
        Self(encode(values.iter().copied(), width).into())
    }

    /// Returns whether the value is new.
    pub fn insert(&mut self, value: i64) -> bool {
        let Err(index) = self.search(value) else { return false };
        let width = self.parts().1.max(int_width(value));
        let mut bytes = self.take_at_width(width);
        let (start, old_size) = (index * width, bytes.len());
        bytes.reserve_exact(width);
        bytes.resize(old_size + width, 0);
        bytes.copy_within(start..old_size, start + width);
        write_int(value, &mut bytes[start..start + width]);
        self.0 = bytes.into_boxed_slice();
        true
    }

    /// Takes the buffer, widened if need be.
    fn take_at_width(&mut self, width: usize) -> Vec<u8> {
        if !self.is_empty() && self.parts().1 == width {
            return std::mem::take(&mut self.0).into_vec();
        }
        encode(self.iter(), width)
    }

    /// Returns whether the value was there.
    pub fn remove(&mut self, value: i64) -> bool {
        let Ok(index) = self.search(value) else { return false };
        let width = self.parts().1;
        let mut bytes = std::mem::take(&mut self.0).into_vec();
        bytes.drain(index * width..(index + 1) * width);
        if bytes.len() > 1 {
            self.0 = bytes.into_boxed_slice();
        }
        true
    }
}

fn encode(values: impl ExactSizeIterator<Item = i64>, width: usize) -> Vec<u8> {
    let mut set = vec![width as u8; values.len() * width + 1];
    macro_rules! for_widths {
        ($($width:literal)*) => {
            match width {
                $($width => values.zip(set.as_chunks_mut::<$width>().0).for_each(|(value, place)| write_int(value, place)),)*
                _ => unreachable!("an integer takes 1 to 8 bytes"),
            }
        };
    }
    for_widths!(1 2 3 4 5 6 7 8);
    set
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn random_changes_match_a_btree_set() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            let (mut set, mut model) = (IntSet::default(), BTreeSet::new());
            for step in 0..64 {
                let value = rng.i64(..) >> rng.u8(63 - step..64);
                if rng.u8(..3) > 0 {
                    assert_eq!(set.insert(value), model.insert(value));
                } else {
                    assert_eq!(set.remove(value), model.remove(&value));
                }
                assert_eq!(set.contains(!value), model.contains(&!value));
                assert_eq!(set.len(), model.len());
                assert!(set.iter().eq(model.iter().copied()));
                assert!(IntSet::from_sorted(&set.to_vec()).iter().eq(set.iter()));
            }
            assert!(model.into_iter().all(|value| set.remove(value)));
            assert_eq!(set.size_bytes(), 0);
        }
    }
}
