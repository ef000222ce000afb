//! T-digests (`TDIGEST.*`), which estimate the quantiles of a stream of numbers.

mod access;
mod centroid;
mod centroids;
mod codec;
mod commands;
mod estimates;
mod merge;
mod queries;
#[cfg(test)]
mod tests;

use self::centroids::Centroids;
pub use self::commands::commands;
use super::sketch::Part;
use crate::collections::shared::Shared;
use crate::value::Digest;
use crate::value::registered::{ModuleId, ReadFields, TypeId, Unreadable, ValueType};

const ID: ModuleId = ModuleId::new(b"TDIS-TYPE", 0);

#[derive(Clone)]
pub struct TDigest(Shared<Centroids>);

impl From<Centroids> for TDigest {
    fn from(centroids: Centroids) -> Self {
        Self(Shared::new(centroids))
    }
}

impl ValueType for TDigest {
    const ID: TypeId = TypeId::Module(ID);
    type Part = Part;

    fn freeze(&self) -> Vec<Part> {
        Part::restorable(ID, || vec![Part::Other(Box::new(self.0.freeze()))])
    }

    fn load(input: &mut dyn ReadFields, _: u16) -> Result<Self, Unreadable> {
        codec::load(input).map(Self::from)
    }

    /// The centroids are left out. They depend on when they were folded, and queries and saves do that too.
    fn digest(&self, digest: &mut Digest) {
        let Centroids { compression, weight, min, max, .. } = *self.0;
        let numbers = [compression, weight, min.to_bits(), max.to_bits()];
        digest.append(numbers.map(u64::to_le_bytes).as_flattened());
    }

    fn memory_bytes(&self) -> usize {
        self.0.memory_bytes()
    }

    fn parts_to_free(&self) -> usize {
        1
    }

    fn is_void(&self) -> bool {
        false
    }
}
