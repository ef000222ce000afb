//! The elements of an array together with its cursor, which makes it a log or a ring.

use super::elements::Elements;
use crate::collections::packed::Item;

/// The highest index. `u64::MAX` is kept for the length, and for a cursor that has run out.
pub const MAX_INDEX: u64 = u64::MAX - 1;

#[derive(Clone, Default)]
pub struct Array {
    pub elements: Elements,
    /// The index after that of the last insertion; 0 if there has been none.
    pub cursor: u64,
}

impl Array {
    /// Sets the values from `first` on, for which there are indexes enough. Returns how many of those were vacant.
    pub fn set_run<'a>(&mut self, first: u64, values: impl Iterator<Item = &'a [u8]>) -> usize {
        let elements = (first..=MAX_INDEX).zip(values);
        elements.filter(|&(index, value)| self.elements.set(index, Item::new(value))).count()
    }

    /// The index of the last insertion, or without one the highest. The array is not empty.
    pub fn newest_index(&self) -> u64 {
        self.cursor.checked_sub(1).unwrap_or_else(|| self.elements.span() - 1)
    }

    /// Inserts at the cursor, which goes round within `size` indexes. Returns the index of the last value.
    pub fn push_to_ring<'a>(&mut self, size: u64, values: impl Iterator<Item = &'a [u8]>) -> u64 {
        let span = self.elements.span();
        let has_wrapped = (1..span).contains(&self.cursor);
        if size < span || size > span && has_wrapped {
            self.unwind_ring(size);
        }
        for value in values {
            let index = self.cursor % size;
            self.elements.set(index, Item::new(value));
            self.cursor = index + 1;
        }
        self.cursor - 1
    }

    /// Keeps the newest elements of a ring, up to `most` and back to the first gap, and puts the oldest at index 0.
    fn unwind_ring(&mut self, most: u64) {
        let span = self.elements.span();
        let newest = self.newest_index() % span;
        let oldest_first = || {
            let before_wrap = self.elements.range(newest + 1..=span);
            before_wrap.chain(self.elements.range(0..=newest))
        };
        let expected = (0..=newest).rev().chain((newest + 1..span).rev());
        let unbroken =
            oldest_first().rev().zip(expected).take_while(|&((index, _), it)| index == it);
        let kept = unbroken.take(most as usize).count();
        let mut elements = Elements::default();
        for (index, (_, value)) in (0..kept as u64).rev().zip(oldest_first().rev()) {
            elements.set(index, value);
        }
        *self = Self { elements, cursor: kept as u64 };
    }
}
