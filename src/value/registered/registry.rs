//! Finds a type by the id or the code in a file.

use std::sync::OnceLock;

use super::{ModuleId, ReadFields, TypeId, Unreadable, ValueType};
use crate::value::Value;

pub struct Registration {
    id: TypeId,
    pub load: fn(&mut dyn ReadFields, u16) -> Result<Value, Unreadable>,
}

impl Registration {
    pub fn of<T: ValueType>() -> Self {
        Self { id: T::ID, load: |input, version| T::load(input, version).map(Value::from) }
    }
}

static TYPES: OnceLock<Vec<Registration>> = OnceLock::new();

/// It must come before any file is read. Only the first call counts.
pub fn install(types: impl FnOnce() -> Vec<Registration>) {
    TYPES.get_or_init(types);
}

/// The type that can load what has this id. None can if the version is newer than its own.
pub fn find_module(id: ModuleId) -> Option<&'static Registration> {
    TYPES.get()?.iter().find(|known| matches!(known.id, TypeId::Module(own) if own.reads(id)))
}

pub fn find_native(rdb_code: u8) -> Option<&'static Registration> {
    let has_code = |id| matches!(id, TypeId::Native(native) if native.rdb_code == rdb_code);
    TYPES.get()?.iter().find(|known| has_code(known.id))
}
