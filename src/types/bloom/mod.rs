//! Bloom filters (`BF.*`), which tell that an item has surely not been added, or probably has.

mod codec;
mod commands;
mod filter;
mod layer;
mod plan;
#[cfg(test)]
mod tests;

pub use self::commands::commands;
pub use self::filter::Bloom;
use super::sketch::Part;
use crate::base::alloc::size_class;
use crate::base::prefetch::prefetch;
use crate::value::Digest;
use crate::value::registered::{ModuleId, ReadFields, TypeId, Unreadable, ValueType};

impl ValueType for Bloom {
    const ID: TypeId = TypeId::Module(ModuleId::new(b"MBbloom--", 4));
    type Part = Part;

    fn freeze(&self) -> Vec<Part> {
        codec::freeze(self)
    }

    fn load(input: &mut dyn ReadFields, version: u16) -> Result<Self, Unreadable> {
        codec::load(input, version)
    }

    fn digest(&self, digest: &mut Digest) {
        digest.append(&codec::header(self));
        self.layers.iter().for_each(|layer| layer.bytes.digest(digest));
    }

    fn memory_bytes(&self) -> usize {
        let arrays = self.layers.iter().map(|layer| layer.bytes.memory_bytes());
        size_class(size_of_val(&self.layers[..])) + arrays.sum::<usize>()
    }

    fn parts_to_free(&self) -> usize {
        self.layers.iter().map(|layer| layer.bytes.written_pages()).sum()
    }

    fn prefetch(&self) {
        self.layers.last().into_iter().for_each(|newest| prefetch(newest));
    }

    fn is_void(&self) -> bool {
        false
    }
}
