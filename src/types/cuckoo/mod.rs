//! Cuckoo filters (`CF.*`), which answer as Bloom filters do, and can also count and delete.

mod adding;
mod codec;
mod commands;
mod filter;
mod table;
#[cfg(test)]
mod tests;

pub use self::commands::commands;
pub use self::filter::Cuckoo;
use self::table::Table;
use super::sketch::Part;
use crate::base::alloc::size_class;
use crate::value::Digest;
use crate::value::registered::{ModuleId, ReadFields, TypeId, Unreadable, ValueType};

impl ValueType for Cuckoo {
    const ID: TypeId = TypeId::Module(ModuleId::new(b"MBbloomCF", 4));
    type Part = Part;

    fn freeze(&self) -> Vec<Part> {
        codec::freeze(self)
    }

    fn load(input: &mut dyn ReadFields, version: u16) -> Result<Self, Unreadable> {
        codec::load(input, version)
    }

    fn digest(&self, digest: &mut Digest) {
        digest.append(&codec::header(self));
        self.tables.iter().for_each(|table| table.slots.digest(digest));
    }

    fn memory_bytes(&self) -> usize {
        let arrays = self.tables.iter().map(|table| table.slots.memory_bytes());
        size_class(self.tables.capacity() * size_of::<Table>()) + arrays.sum::<usize>()
    }

    fn parts_to_free(&self) -> usize {
        self.tables.iter().map(|table| table.slots.written_pages()).sum()
    }

    fn is_void(&self) -> bool {
        false
    }
}
