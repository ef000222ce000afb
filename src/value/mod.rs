//! The types of value that a key can hold.

pub mod bitmap;
mod digest;
pub mod geo;
mod hash;
pub mod hyperloglog;
mod list;
mod set;
mod sorted_set;
pub mod stream;
mod string;

use bytes::Bytes;

pub use self::digest::Digest;
pub use self::hash::{Field, Hash, HashLimits};
pub use self::list::{List, ListLimits};
pub use self::set::{Set, SetLimits};
pub use self::sorted_set::{Scored, SortedSet, SortedSetLimits};
pub use self::stream::Stream;
pub use self::string::Str;
use crate::base::clock::UnixMs;
use crate::collections::table::MemberTable;

/// A type, with the number that Redis has for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    String = 0,
    List = 1,
    Set = 2,
    SortedSet = 3,
    Hash = 4,
    Stream = 6,
}

impl Kind {
    /// As `TYPE` gives it.
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Hash => "hash",
            Self::Stream => "stream",
        }
    }

    /// Whether a key of this type lives on without members.
    fn may_be_empty(self) -> bool {
        matches!(self, Self::String | Self::Stream)
    }
}

/// What a snapshot must know of a value before its members.
#[derive(Clone, Copy, Debug)]
pub struct Outline {
    pub kind: Kind,
    pub len: usize,
    /// As [`Value::field_deadline`].
    pub earliest_deadline: Option<UnixMs>,
}

impl Outline {
    pub const STRING: Self = Self { kind: Kind::String, len: 1, earliest_deadline: None };
}

/// A type of [`Value`] other than a string.
pub trait Collection: Default + Into<Value> {
    const KIND: Kind;

    fn of(value: &Value) -> Option<&Self>;
    fn of_mut(value: &mut Value) -> Option<&mut Self>;
}

/// Declares [`Value`]. Each type has `len`, `encoding`, `memory_bytes`, and a [`Digest`] in `digest.rs`.
macro_rules! collections {
    ($($name:ident),*) => {
        /// What a key holds, unless that is a string short enough to lie in the key's own record.
        #[derive(Clone)]
        pub enum Value {
            String(Box<Bytes>),
            $($name($name),)*
        }

        impl Value {
            pub fn kind(&self) -> Kind {
                match self {
                    Self::String(_) => Kind::String,
                    $(Self::$name(_) => Kind::$name,)*
                }
            }

            /// The number of members; 1 for a string.
            pub fn len(&self) -> usize {
                match self {
                    Self::String(_) => 1,
                    $(Self::$name(value) => value.len(),)*
                }
            }

            /// As `OBJECT ENCODING` gives it.
            pub fn encoding(&self) -> &'static str {
                match self {
                    Self::String(_) => "raw",
                    $(Self::$name(value) => value.encoding(),)*
                }
            }

            /// The memory that the value owns, judged by this many of its parts; 0 stands for all.
            pub fn memory_bytes(&self, samples: usize) -> usize {
                match self {
                    Self::String(bytes) => size_of::<Bytes>() + bytes.len(),
                    $(Self::$name(value) => value.memory_bytes(samples),)*
                }
            }
        }

        $(
            impl From<$name> for Value {
                fn from(value: $name) -> Self {
                    Self::$name(value)
                }
            }

            impl Collection for $name {
                const KIND: Kind = Kind::$name;

                #[inline]
                fn of(value: &Value) -> Option<&Self> {
                    if let Value::$name(value) = value { Some(value) } else { None }
                }

                #[inline]
                fn of_mut(value: &mut Value) -> Option<&mut Self> {
                    if let Value::$name(value) = value { Some(value) } else { None }
                }
            }
        )*
    };
}

collections!(List, Set, SortedSet, Hash, Stream);

impl Value {
    /// How much work freeing it is. A stream without entries may still have large groups.
    pub fn parts_to_free(&self) -> usize {
        let groups = Stream::of(self).into_iter().flat_map(Stream::groups);
        let in_groups =
            groups.map(|(_, group)| 1 + group.consumers().len() + group.pending().len());
        self.len() + in_groups.sum::<usize>()
    }

    /// Whether a key with this value must cease to exist.
    #[inline]
    pub fn is_void(&self) -> bool {
        self.len() == 0 && !self.kind().may_be_empty()
    }

    /// For a hash whose fields have deadlines: no field expires before this.
    #[inline]
    pub fn field_deadline(&self) -> Option<UnixMs> {
        Hash::of(self)?.earliest_deadline()
    }

    pub fn outline(&self) -> Outline {
        Outline { kind: self.kind(), len: self.len(), earliest_deadline: self.field_deadline() }
    }

    /// The table of a large set, hash or sorted set. Every other value is cheap to clone.
    pub fn member_table(&self) -> Option<&dyn MemberTable> {
        match self {
            Self::Set(set) => set.member_table(),
            Self::SortedSet(set) => set.member_table(),
            Self::Hash(hash) => hash.member_table(),
            Self::String(_) | Self::List(_) | Self::Stream(_) => None,
        }
    }

    pub fn member_table_mut(&mut self) -> Option<&mut dyn MemberTable> {
        match self {
            Self::Set(set) => set.member_table_mut(),
            Self::SortedSet(set) => set.member_table_mut(),
            Self::Hash(hash) => hash.member_table_mut(),
            Self::String(_) | Self::List(_) | Self::Stream(_) => None,
        }
    }
}
