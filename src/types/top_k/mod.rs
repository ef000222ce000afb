//! Top-k sketches (`TOPK.*`), which keep the items that come most often.

mod codec;
mod commands;
mod keeper;
mod leaders;
#[cfg(test)]
mod tests;

pub use self::commands::commands;
pub use self::keeper::TopK;
use super::sketch::Part;
use crate::value::Digest;
use crate::value::registered::{ModuleId, ReadFields, TypeId, Unreadable, ValueType};

const ID: ModuleId = ModuleId::new(b"TopK-TYPE", 0);

impl ValueType for TopK {
    const ID: TypeId = TypeId::Module(ID);
    type Part = Part;

    fn freeze(&self) -> Vec<Part> {
        Part::restorable(ID, || codec::freeze(self))
    }

    fn load(input: &mut dyn ReadFields, _: u16) -> Result<Self, Unreadable> {
        codec::load(input)
    }

    fn digest(&self, digest: &mut Digest) {
        let numbers = [self.cells.width, self.decay.to_bits(), self.additions.into()];
        digest.append(numbers.map(u64::to_le_bytes).as_flattened());
        self.cells.cells.digest(digest);
        for leader in self.leaders.all() {
            digest.append(&leader.count.to_le_bytes());
            digest.append(leader.item.as_deref().unwrap_or_default());
        }
    }

    fn memory_bytes(&self) -> usize {
        self.cells.cells.memory_bytes() + self.leaders.memory_bytes()
    }

    fn parts_to_free(&self) -> usize {
        self.cells.cells.written_pages() + self.leaders.all().len()
    }

    fn is_void(&self) -> bool {
        false
    }
}
