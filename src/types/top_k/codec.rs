//! A top-k sketch in an RDB file: its cells, its heap as Redis has it in memory, and then each leader's item.

use super::keeper::{Cells, TopK, fingerprint_of};
use super::leaders::{Leader, Leaders};
use crate::collections::shared::{Frozen, Shared};
use crate::types::sketch::{Pages, Part};
use crate::value::registered::{Field, ReadFields, Unreadable, ValuePart};

/// A fingerprint, the item's length, a pointer, the count, and padding. The first padding holds [`TopK::additions`].
const ENTRY_BYTES: usize = 4 + 4 + 8 + 4 + 4;
const DAMAGED: Unreadable = Unreadable("the sizes of a top-k sketch do not fit together");

pub fn freeze(sketch: &TopK) -> Vec<Part> {
    let numbers = [sketch.leaders.all().len() as u64, sketch.cells.width, sketch.cells.depth];
    let mut parts = vec![Part::numbers(&numbers), Part::Fields(vec![Field::Double(sketch.decay)])];
    parts.extend(sketch.cells.cells.freeze(None));
    let heap = Heap { leaders: sketch.leaders.freeze(), additions: sketch.additions };
    parts.push(Part::Other(Box::new(heap)));
    parts
}

struct Heap {
    leaders: Frozen<Leaders>,
    additions: u32,
}

impl ValuePart for Heap {
    fn save(&self, write: &mut dyn FnMut(Field)) {
        let (mut entries, mut padding) = (Vec::new(), self.additions);
        for Leader { fingerprint, count, item } in self.leaders.all() {
            let len = item.as_ref().map_or(0, |item| item.len() as u32);
            let words = [*fingerprint, len, 0, 0, *count, std::mem::take(&mut padding)];
            entries.extend(words.map(u32::to_le_bytes));
        }
        write(Field::String(entries.as_flattened()));
        for Leader { item, .. } in self.leaders.all() {
            write(Field::String(&[item.as_deref().unwrap_or_default(), b"\0"].concat()));
        }
    }

    fn rewrite(&self, _: &[u8], _: &mut dyn FnMut(&[&[u8]])) {}

    fn is_left_over(&self) -> bool {
        self.leaders.is_left_over()
    }

    fn memory_bytes(&self) -> usize {
        self.leaders.memory_bytes()
    }
}

pub fn load(input: &mut dyn ReadFields) -> Result<TopK, Unreadable> {
    let (k, width, depth) = (input.unsigned()?, input.unsigned()?, input.unsigned()?);
    let decay = Some(input.double()?).filter(|&it| it > 0.0 && it <= 1.0).ok_or(DAMAGED)?;
    let (cells, entries) = (Cells::load(input, width, depth)?, Pages::load(input)?);
    if k == 0 || k.checked_mul(ENTRY_BYTES as u64) != Some(entries.len() as u64) {
        return Err(DAMAGED);
    }
    let word = |at| u32::from_le_bytes(entries.get(at));
    let mut heap = Vec::new();
    for at in (0..entries.len()).step_by(ENTRY_BYTES) {
        let (fingerprint, count) = (word(at), word(at + 16));
        let (_, item) = input.string()?.split_last().ok_or(DAMAGED)?;
        let is_taken = !item.is_empty() || fingerprint == fingerprint_of(b"");
        heap.push(Leader { fingerprint, count, item: is_taken.then(|| item.into()) });
    }
    Ok(TopK { cells, decay, leaders: Shared::new(Leaders::new(heap)), additions: word(20) })
}
