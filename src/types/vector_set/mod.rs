//! Vector sets (`VADD`, `VSIM` and the rest): named vectors with attributes, found by their cosine.

mod commands;
mod filter;
mod load;
mod projection;
mod quantization;
mod save;
mod set;

pub use self::commands::commands;
pub use self::set::VectorSet;
use crate::value::Digest;
use crate::value::registered::{ReadFields, TypeId, Unreadable, ValueType};

impl ValueType for VectorSet {
    const ID: TypeId = TypeId::Module(save::ID);
    type Part = save::Part;

    fn freeze(&self) -> Vec<save::Part> {
        save::freeze(self)
    }

    fn load(input: &mut dyn ReadFields, _: u16) -> Result<Self, Unreadable> {
        load::load(input)
    }

    /// The links are left out: they depend on the order in which the elements came.
    fn digest(&self, digest: &mut Digest) {
        let shape = self.shape();
        digest.append(&[shape.quantization as u8]);
        digest.append(&(shape.m as u64).to_le_bytes());
        digest.append(self.projection().map_or(&[], |projection| projection.matrix()));
        for node in 0..self.len() {
            let element = self.element(node);
            digest.add_group(|group| {
                let length = element.length.to_le_bytes();
                for part in [&element.name, &element.attributes, self.store().get(node), &length] {
                    group.append(part);
                }
            });
        }
    }

    fn memory_bytes(&self) -> usize {
        self.heap_bytes()
    }

    fn parts_to_free(&self) -> usize {
        self.len() as usize
    }

    fn is_void(&self) -> bool {
        self.len() == 0
    }
}
