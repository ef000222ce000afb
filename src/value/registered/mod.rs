//! The types beyond Redis's core six. Each lives in a folder of `types`, and is known here only by [`ValueType`].
//!
//! Files hold each as a row of [`Field`]s, under a code of its own or, as Redis holds its modules' types, under an id.

mod fields;
mod id;
mod index;
mod linked;
mod registry;

use std::any::Any;

pub use self::fields::{Field, Framing, ReadFields, Unreadable};
pub use self::id::{ModuleId, NativeType, TypeId};
pub use self::index::{Index, Keys, NewIndex, Stored};
pub use self::linked::Linked;
pub use self::registry::{Registration, find_module, find_native, install};
use super::{Digest, Kind, Typed, Value};
use crate::base::alloc::size_class;

/// All that the server asks of a type. `COPY` clones it.
pub trait ValueType: Clone + Send + 'static {
    /// The version in a module's id is the one that `save` writes.
    const ID: TypeId;
    /// Whether it is saved as one string, so that the strings that its parts save are the pieces of that.
    const IS_ONE_STRING: bool = false;
    /// Makes the index that lists such values, when a database gets its first.
    const INDEX: Option<NewIndex> = None;
    type Part: ValuePart;

    /// An earlier version than its id has, if this value is saved in that so that more servers can read it.
    fn saved_version(&self) -> Option<u16> {
        None
    }

    /// The value as it is now, in the order in which it is saved. Later writes must not show in the parts.
    ///
    /// Clients wait for this, so the parts of a large value should share its memory, as
    /// [`Frozen`](crate::collections::shared::Frozen) nodes do.
    fn freeze(&self) -> Vec<Self::Part>;
    /// Reads what the parts have saved, in this or any earlier `version`, which is 0 for a native type. The
    /// input may be damaged, so no length in it may be trusted.
    fn load(input: &mut dyn ReadFields, version: u16) -> Result<Self, Unreadable>;
    /// Equal values must give equal digests, however they came to be.
    fn digest(&self, digest: &mut Digest);
    /// The memory that it owns. Commands ask for this, so it must take no long walk.
    fn memory_bytes(&self) -> usize;
    /// How many allocations freeing it takes, about. A value with many is freed in the background.
    fn parts_to_free(&self) -> usize;
    /// Whether a key with this value must cease to exist, as an empty list does.
    fn is_void(&self) -> bool;
    /// Moves a bounded part of a large value to new allocations, if the type can. A small one is cloned instead.
    fn defragment(&mut self) {}
    /// Asks for the memory that a command will read first. The value's own fields have been asked for earlier.
    fn prefetch(&self) {}
    /// A type whose values name keys gives itself from both of these.
    fn linked(&self) -> Option<&dyn Linked> {
        None
    }
    fn linked_mut(&mut self) -> Option<&mut dyn Linked> {
        None
    }
}

/// A stretch of a frozen value. It is encoded on another thread, and not always in order.
pub trait ValuePart: Send + 'static {
    fn save(&self, write: &mut dyn FnMut(Field));
    /// Commands that rebuild this part under `key`, once those of the parts before it have run.
    fn rewrite(&self, key: &[u8], command: &mut dyn FnMut(&[&[u8]]));
    /// Whether the value has changed or dropped it, so that only the snapshot keeps it in memory.
    fn is_left_over(&self) -> bool;
    /// The memory behind it, whether that is shared or not.
    fn memory_bytes(&self) -> usize;
}

/// A value of any registered type.
pub trait AnyValue: Any + Send {
    fn id(&self) -> TypeId;
    fn is_one_string(&self) -> bool;
    fn saved_version(&self) -> Option<u16>;
    fn boxed_clone(&self) -> Box<dyn AnyValue>;
    fn boxed_parts(&self) -> Vec<Box<dyn ValuePart>>;
    fn digest(&self, digest: &mut Digest);
    fn memory_bytes(&self) -> usize;
    fn parts_to_free(&self) -> usize;
    fn is_void(&self) -> bool;
    fn defragment(&mut self);
    fn prefetch(&self);
    fn index(&self) -> Option<NewIndex>;
    fn linked(&self) -> Option<&dyn Linked>;
    fn linked_mut(&mut self) -> Option<&mut dyn Linked>;
}

impl<T: ValueType> AnyValue for T {
    fn id(&self) -> TypeId {
        T::ID
    }

    fn is_one_string(&self) -> bool {
        T::IS_ONE_STRING
    }

    fn saved_version(&self) -> Option<u16> {
        ValueType::saved_version(self)
    }

    fn boxed_clone(&self) -> Box<dyn AnyValue> {
        Box::new(self.clone())
    }

    fn boxed_parts(&self) -> Vec<Box<dyn ValuePart>> {
        self.freeze().into_iter().map(|part| Box::new(part) as _).collect()
    }

    fn digest(&self, digest: &mut Digest) {
        ValueType::digest(self, digest);
    }

    fn memory_bytes(&self) -> usize {
        size_class(size_of::<T>()) + ValueType::memory_bytes(self)
    }

    fn parts_to_free(&self) -> usize {
        ValueType::parts_to_free(self)
    }

    fn is_void(&self) -> bool {
        ValueType::is_void(self)
    }

    fn defragment(&mut self) {
        ValueType::defragment(self);
    }

    fn prefetch(&self) {
        ValueType::prefetch(self);
    }

    fn index(&self) -> Option<NewIndex> {
        T::INDEX
    }

    fn linked(&self) -> Option<&dyn Linked> {
        ValueType::linked(self)
    }

    fn linked_mut(&mut self) -> Option<&mut dyn Linked> {
        ValueType::linked_mut(self)
    }
}

pub type Registered = Box<dyn AnyValue>;

impl Clone for Registered {
    fn clone(&self) -> Self {
        self.boxed_clone()
    }
}

impl<T: ValueType> From<T> for Value {
    fn from(value: T) -> Self {
        Self::Registered(Box::new(value))
    }
}

impl<T: ValueType> Typed for T {
    const KIND: Kind = Kind::Registered(T::ID);

    fn of(value: &Value) -> Option<&Self> {
        let Value::Registered(value) = value else { return None };
        (&**value as &dyn Any).downcast_ref()
    }

    fn of_mut(value: &mut Value) -> Option<&mut Self> {
        let Value::Registered(value) = value else { return None };
        (&mut **value as &mut dyn Any).downcast_mut()
    }
}
