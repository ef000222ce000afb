//! Redis's array: strings under indexes of 64 bits, of which any may be vacant.

mod codec;
mod commands;
mod elements;
mod float;
mod indexes;
mod node;
mod number;
mod pattern;
#[cfg(test)]
mod tests;
mod value;

pub use self::commands::commands;
pub use self::value::Array;
use crate::value::Digest;
use crate::value::registered::{NativeType, ReadFields, TypeId, Unreadable, ValueType};

/// Redis's digest has a step for each vacant index. It is followed for up to this many, and one for each element.
const DIGESTED_VACANCIES: u64 = 1 << 20;

impl ValueType for Array {
    const ID: TypeId = TypeId::Native(&NativeType {
        name: "array",
        encoding: "sliced-array",
        number: 7,
        rdb_code: 28,
    });
    type Part = codec::Part;

    fn freeze(&self) -> Vec<Self::Part> {
        codec::freeze(self)
    }

    fn load(input: &mut dyn ReadFields, _: u16) -> Result<Self, Unreadable> {
        codec::load(input)
    }

    fn digest(&self, digest: &mut Digest) {
        let count = self.elements.count() as u64;
        let is_too_sparse = self.elements.span() - count > DIGESTED_VACANCIES + count;
        let mut next = 0;
        for (index, value) in self.elements.range(0..=u64::MAX) {
            match is_too_sparse {
                true => digest.append(&index.to_be_bytes()),
                false => (next..index).for_each(|_| digest.append(b"(null)")),
            }
            digest.append(&value.text());
            next = index + 1;
        }
    }

    fn memory_bytes(&self) -> usize {
        self.elements.memory_bytes()
    }

    fn parts_to_free(&self) -> usize {
        self.elements.node_count()
    }

    fn is_void(&self) -> bool {
        self.elements.count() == 0
    }
}
