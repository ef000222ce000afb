//! JSON documents, as Redis's module has them.

mod commands;
mod files;
mod limits;
pub mod lookup;
mod number;
mod path;
mod scratch;
mod store;
#[cfg(test)]
mod tests;
mod text;

pub use self::commands::commands;
use self::files::Encoding;
pub use self::store::Document;
use crate::base::prefetch::{prefetch, prefetch_ends};
use crate::value::Digest;
use crate::value::registered::{ModuleId, ReadFields, TypeId, Unreadable, ValueType};

/// About the memory for each allocation of a large document.
const BYTES_PER_PART: usize = 1024;

impl ValueType for Document {
    const ID: TypeId = TypeId::Module(ModuleId::new(b"ReJSON-RL", Encoding::Cbor as u16));
    const IS_ONE_STRING: bool = true;
    type Part = files::Part;

    fn saved_version(&self) -> Option<u16> {
        Some(Encoding::of(self) as u16)
    }

    fn freeze(&self) -> Vec<Self::Part> {
        files::freeze(self)
    }

    fn load(input: &mut dyn ReadFields, version: u16) -> Result<Self, Unreadable> {
        files::load(input, version).map(Self::from)
    }

    fn digest(&self, digest: &mut Digest) {
        let mut text = Vec::new();
        text::push_compact(&mut text, self.root());
        digest.append(&text);
    }

    fn memory_bytes(&self) -> usize {
        self.heap_bytes()
    }

    fn parts_to_free(&self) -> usize {
        1 + self.heap_bytes() / BYTES_PER_PART
    }

    fn is_void(&self) -> bool {
        false
    }

    fn prefetch(&self) {
        match self.holder() {
            Some(holder) => prefetch(holder),
            None => prefetch_ends(self.root().packed().unwrap_or_default()),
        }
    }
}
