//! Count-min sketches (`CMS.*`), which estimate how often each item has come, and never too low.

mod commands;
#[cfg(test)]
mod tests;

pub use self::commands::commands;
use super::sketch::{Grid, Part};
use crate::value::Digest;
use crate::value::registered::{ModuleId, ReadFields, TypeId, Unreadable, ValueType};

const ID: ModuleId = ModuleId::new(b"CMSk-TYPE", 0);
const COUNTER_BYTES: usize = size_of::<u32>();

type Counters = Grid<COUNTER_BYTES>;

#[derive(Clone)]
pub struct CountMin {
    counters: Counters,
    total: u64,
}

impl CountMin {
    fn new(width: u64, depth: u64) -> Option<Self> {
        Some(Self { counters: Grid::new(width, depth)?, total: 0 })
    }

    fn dimensions(&self) -> [u64; 2] {
        [self.counters.width, self.counters.depth]
    }

    fn counter(&self, at: usize) -> u32 {
        u32::from_le_bytes(self.counters.cells.get(at))
    }

    fn estimate(&self, item: &[u8]) -> u32 {
        self.counters.places(item).map(|at| self.counter(at)).fold(u32::MAX, u32::min)
    }

    /// Returns the new estimate. A counter stops at its largest value.
    fn add(&mut self, item: &[u8], count: u64) -> u32 {
        self.total = self.total.wrapping_add(count);
        let count = u32::try_from(count).unwrap_or(u32::MAX);
        let sums = self.counters.places(item).map(|at| {
            let sum = self.counter(at).saturating_add(count);
            self.counters.cells.set(at, sum.to_le_bytes());
            sum
        });
        sums.fold(u32::MAX, u32::min)
    }

    /// The sum of sketches with the same dimensions, each times its weight; `None` if a counter cannot hold it.
    fn weighted_sum(terms: &[(&Self, i64)]) -> Option<Self> {
        let [width, depth] = terms.first()?.0.dimensions();
        let mut sum = Self::new(width, depth)?;
        let mut totals = terms.iter().map(|&(sketch, weight)| (sketch.total, weight));
        sum.total = totals.try_fold(0, add_product)?.try_into().ok()?;
        let cells = &mut sum.counters.cells;
        for index in 0..cells.page_count() {
            let (span, mut sums) = (cells.span(index), Vec::new());
            for (sketch, weight) in terms {
                let Some(page) = sketch.counters.cells.page(index) else { continue };
                sums.resize(span.len() / COUNTER_BYTES, 0);
                for (sum, &counter) in sums.iter_mut().zip(page.as_chunks().0) {
                    *sum = add_product(*sum, (u32::from_le_bytes(counter).into(), *weight))?;
                }
            }
            let counters =
                sums.into_iter().map(|sum| u32::try_from(sum).ok().map(u32::to_le_bytes));
            cells.write(span.start, counters.collect::<Option<Vec<_>>>()?.as_flattened());
        }
        Some(sum)
    }
}

fn add_product(sum: i64, (count, weight): (u64, i64)) -> Option<i64> {
    sum.checked_add((i128::from(count) * i128::from(weight)).try_into().ok()?)
}

impl ValueType for CountMin {
    const ID: TypeId = TypeId::Module(ID);
    type Part = Part;

    fn freeze(&self) -> Vec<Part> {
        let Grid { width, depth, ref cells } = self.counters;
        let head = || [Part::numbers(&[width, depth, self.total])].into_iter();
        Part::restorable(ID, || head().chain(cells.freeze(None)).collect())
    }

    fn load(input: &mut dyn ReadFields, _: u16) -> Result<Self, Unreadable> {
        let (width, depth, total) = (input.unsigned()?, input.unsigned()?, input.unsigned()?);
        Ok(Self { counters: Grid::load(input, width, depth)?, total })
    }

    fn digest(&self, digest: &mut Digest) {
        digest.append([self.counters.width, self.total].map(u64::to_le_bytes).as_flattened());
        self.counters.cells.digest(digest);
    }

    fn memory_bytes(&self) -> usize {
        self.counters.cells.memory_bytes()
    }

    fn parts_to_free(&self) -> usize {
        self.counters.cells.written_pages()
    }

    fn is_void(&self) -> bool {
        false
    }
}
