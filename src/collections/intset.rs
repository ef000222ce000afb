//! A sorted set of integers in one buffer, each as wide as the widest of them.
//!
//! The buffer holds the integers, of 1 to 8 bytes each, and then that width. An empty set
//! allocates nothing.

use super::packed::{int_width, read_int, write_int};

#[derive(Clone, Default)]
pub struct IntSet(Box<[u8]>);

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

    pub fn size_bytes(&self) -> usize {
        self.0.len()
    }

    /// The value with `index` smaller ones before it.
    #[inline]
    pub fn at(&self, index: usize) -> i64 {
        let (values, width) = self.parts();
        read_int(&values[index * width..][..width])
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = i64> {
        let (values, width) = self.parts();
        values.chunks_exact(width).map(read_int)
    }

    pub fn contains(&self, value: i64) -> bool {
        self.search(value).is_ok()
    }

    /// The index of `value`, or else the index at which it belongs.
    fn search(&self, value: i64) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            match self.at(middle) {
                found if found == value => return Ok(middle),
                found if found < value => low = middle + 1,
                _ => high = middle,
            }
        }
        Err(low)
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
        let mut bytes = vec![width as u8; self.len() * width + 1];
        for (value, place) in self.iter().zip(bytes.chunks_exact_mut(width)) {
            write_int(value, place);
        }
        bytes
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
            }
            assert!(model.into_iter().all(|value| set.remove(value)));
            assert_eq!(set.size_bytes(), 0);
        }
    }
}
