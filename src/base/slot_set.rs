//! A set of hash slots.

use std::fmt;

use super::number::parse_u64;
use super::slot::Slot;

const WORDS: usize = Slot::COUNT / 64;

#[derive(Clone, PartialEq, Eq)]
pub struct SlotSet(Box<[u64; WORDS]>);

impl Default for SlotSet {
    fn default() -> Self {
        Self(Box::new([0; WORDS]))
    }
}

impl SlotSet {
    /// Of the bitmap, as the cluster bus carries it.
    pub const BYTES: usize = Slot::COUNT / 8;

    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Self {
        let (words, _) = bytes.as_chunks();
        Self(Box::new(std::array::from_fn(|at| u64::from_le_bytes(words[at]))))
    }

    pub fn append_to(&self, bytes: &mut Vec<u8>) {
        self.0.iter().for_each(|word| bytes.extend_from_slice(&word.to_le_bytes()));
    }

    /// Reads what `Display` has written: ranges such as `0-5`, with spaces between them.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut set = Self::default();
        for range in text.split(|&byte| byte == b' ').filter(|range| !range.is_empty()) {
            let (first, last) = range.split_at(range.iter().position(|&byte| byte == b'-')?);
            let [first, last] = [first, &last[1..]].map(|end| Slot::new(parse_u64(end)?));
            // A slot that is named twice ends it, which bounds the work.
            (first? <= last? && first?.through(last?).all(|slot| set.insert(slot))).then_some(())?;
        }
        Some(set)
    }

    pub fn without(mut self, other: &Self) -> Self {
        self.0.iter_mut().zip(other.0.iter()).for_each(|(own, other)| *own &= !other);
        self
    }

    #[inline]
    pub fn contains(&self, slot: Slot) -> bool {
        self.0[slot.index() / 64] & bit_of(slot) != 0
    }

    /// Returns whether it is new.
    pub fn insert(&mut self, slot: Slot) -> bool {
        let is_new = !self.contains(slot);
        self.0[slot.index() / 64] |= bit_of(slot);
        is_new
    }

    /// Returns whether it was there.
    pub fn remove(&mut self, slot: Slot) -> bool {
        let was_there = self.contains(slot);
        self.0[slot.index() / 64] &= !bit_of(slot);
        was_there
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn is_empty(&self) -> bool {
        *self.0 == [0; WORDS]
    }

    pub fn iter(&self) -> impl Iterator<Item = Slot> + Clone {
        self.0.iter().zip(0..).flat_map(|(&word, index): (_, u64)| {
            let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            let bits = rests.take_while(|&rest| rest != 0).map(u64::trailing_zeros);
            bits.map(move |bit| Slot::from_low_bits(index * 64 + u64::from(bit)))
        })
    }

    /// The first and last slot of each run of neighbours.
    pub fn ranges(&self) -> impl Iterator<Item = (Slot, Slot)> + Clone {
        let mut slots = self.iter().peekable();
        std::iter::from_fn(move || {
            let first = slots.next()?;
            let mut last = first;
            while let Some(next) = slots.next_if(|next| next.number() == last.number() + 1) {
                last = next;
            }
            Some((first, last))
        })
    }
}

fn bit_of(slot: Slot) -> u64 {
    1 << (slot.index() % 64)
}

impl FromIterator<Slot> for SlotSet {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        let mut set = Self::default();
        slots.into_iter().for_each(|slot| _ = set.insert(slot));
        set
    }
}

impl fmt::Debug for SlotSet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "[{self}]")
    }
}

impl fmt::Display for SlotSet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ranges = self.ranges().map(|(first, last)| format!("{first}-{last}"));
        out.write_str(&ranges.collect::<Vec<_>>().join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_set_is_read_back_from_its_text_and_nothing_else_is_read() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in [0, 1, 100, 30_000] {
            let set: SlotSet = (0..len).map(|_| Slot::from_low_bits(rng.u64(..))).collect();
            assert_eq!(SlotSet::parse(set.to_string().as_bytes()), Some(set));
        }
        for text in ["1", "-1", "1-", "2-1", "0-16384", "0-5 5-6", "a-b", "1-2-3"] {
            assert_eq!(SlotSet::parse(text.as_bytes()), None, "{text}");
        }
    }
}
