//! A row of counts in which a change, a sum and a search by sum each take a logarithmic number of steps.

/// Node `n`, counted from 1, holds the sum of the counts after `n` without its lowest bit, up to and with `n`.
pub struct Fenwick(Box<[usize]>);

impl Fenwick {
    /// `len` must be a power of two.
    pub fn new(len: usize) -> Self {
        debug_assert!(len.is_power_of_two());
        Self(vec![0; len].into())
    }

    #[inline]
    pub fn total(&self) -> usize {
        self.0.last().copied().unwrap_or(0)
    }

    /// Notes that a count has gone from `old` to `new`.
    #[inline]
    pub fn change(&mut self, mut index: usize, [old, new]: [usize; 2]) {
        while let Some(sum) = self.0.get_mut(index).filter(|_| old != new) {
            *sum = *sum + new - old;
            index |= index + 1;
        }
    }

    /// The sum of the counts ahead of `index`.
    pub fn sum_before(&self, index: usize) -> usize {
        let nodes = std::iter::successors(Some(index), |node| Some(node & node.wrapping_sub(1)));
        nodes.take_while(|&node| node > 0).map(|node| self.0[node - 1]).sum()
    }

    /// The index whose count holds the item that has `rank` others ahead of it.
    pub fn index_of(&self, mut rank: usize) -> Option<usize> {
        let (mut index, mut step) = ((rank < self.total()).then_some(0)?, self.0.len() / 2);
        while step > 0 {
            if let Some(rest) = rank.checked_sub(self.0[index + step - 1]) {
                (index, rank) = (index + step, rest);
            }
            step /= 2;
        }
        Some(index)
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_plain_row() {
        let (mut tree, mut row, mut rng) = (Fenwick::new(32), [0; 32], fastrand::Rng::with_seed(1));
        for _ in 0..500 {
            let (index, count) = (rng.usize(..32), rng.usize(..6).saturating_sub(2));
            tree.change(index, [std::mem::replace(&mut row[index], count), count]);
            assert_eq!(tree.sum_before(index), row[..index].iter().sum::<usize>());
            let items = (0..32).flat_map(|index| std::iter::repeat_n(Some(index), row[index]));
            let found = (0..=tree.total()).map(|rank| tree.index_of(rank));
            assert!(found.eq(items.chain([None])));
        }
    }
}
