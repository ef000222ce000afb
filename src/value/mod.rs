//! The types of value that a key can hold.

pub mod bitmap;
mod digest;
pub mod geo;
mod hash;
pub mod hyperloglog;
mod list;
mod part;
pub mod registered;
mod set;
mod sorted_set;
pub mod stream;
mod string;

use std::borrow::Cow;

pub use self::digest::Digest;
pub use self::hash::{Field, Hash, HashLimits};
pub use self::list::{List, ListBuilder, ListLimits};
pub use self::part::{ConsumerHead, GroupHead, Part, PartOrder, Summary};
use self::registered::{Registered, TypeId};
pub use self::set::{Set, SetLimits};
pub use self::sorted_set::{Scored, SortedSet, SortedSetLimits};
use self::stream::Extras;
pub use self::stream::Stream;
pub use self::string::Str;
use crate::base::clock::UnixMs;
use crate::base::prefetch::prefetch;
use crate::collections::blob::Blob;
use crate::collections::table::MemberTable;
use crate::collections::walk::Walkable;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    String,
    List,
    Set,
    SortedSet,
    Hash,
    Stream,
    Registered(TypeId),
}

impl Kind {
    /// As `TYPE` gives it.
    pub fn name(self) -> Cow<'static, str> {
        Cow::Borrowed(match self {
            Self::String => "string",
            Self::List => "list",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Hash => "hash",
            Self::Stream => "stream",
            Self::Registered(id) => return id.name(),
        })
    }

    /// The number that Redis has for it, which goes into a digest.
    pub fn number(self) -> u32 {
        match self {
            Self::String => 0,
            Self::List => 1,
            Self::Set => 2,
            Self::SortedSet => 3,
            Self::Hash => 4,
            Self::Stream => 6,
            Self::Registered(id) => id.number(),
        }
    }
}

/// What a snapshot must know of a value before its members.
#[derive(Clone, Copy, Debug)]
pub struct Outline {
    pub kind: Kind,
    /// The number of members; for a string, of bytes.
    pub len: usize,
    /// As [`Value::field_deadline`].
    pub earliest_deadline: Option<UnixMs>,
    pub stream_extras: Extras,
}

impl Outline {
    pub fn of_string(bytes: &[u8]) -> Self {
        Self::plain(Kind::String, bytes.len())
    }

    /// Of a value that has nothing but its members.
    pub fn plain(kind: Kind, len: usize) -> Self {
        Self { kind, len, earliest_deadline: None, stream_extras: Extras::None }
    }
}

/// Copying, encoding or freeing a value of up to this size holds up no client.
const SMALL_BYTES: usize = 32 * 1024;
/// Adding up the sizes of this many nodes holds up no client.
const COUNTED_NODES: usize = 4096;

/// A type of [`Value`] other than a string.
pub trait Typed: Into<Value> {
    const KIND: Kind;

    fn of(value: &Value) -> Option<&Self>;
    fn of_mut(value: &mut Value) -> Option<&mut Self>;
}

/// Declares [`Value`]. Each type has `len`, `encoding`, and a [`Digest`] in `digest.rs`.
macro_rules! collections {
    ($($name:ident),*) => {
        /// What a key holds, unless that is a string short enough to lie in the key's own record.
        #[derive(Clone)]
        pub enum Value {
            String(Box<Blob>),
            $($name($name),)*
            Registered(Registered),
        }

        impl Value {
            pub fn kind(&self) -> Kind {
                match self {
                    Self::String(_) => Kind::String,
                    $(Self::$name(_) => Kind::$name,)*
                    Self::Registered(value) => Kind::Registered(value.id()),
                }
            }

            /// The number of members; 1 for a string, and for a registered type that of its parts.
            pub fn len(&self) -> usize {
                match self {
                    Self::String(_) => 1,
                    $(Self::$name(value) => value.len(),)*
                    Self::Registered(value) => value.parts_to_free(),
                }
            }

            /// As `OBJECT ENCODING` gives it.
            pub fn encoding(&self) -> &'static str {
                match self {
                    Self::String(_) => "raw",
                    $(Self::$name(value) => value.encoding(),)*
                    Self::Registered(value) => value.id().encoding(),
                }
            }
        }

        $(
            impl From<$name> for Value {
                fn from(value: $name) -> Self {
                    Self::$name(value)
                }
            }

            impl Typed for $name {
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

const _: () = assert!(size_of::<Value>() <= 24, "every key that holds a collection pays for this");

impl Value {
    /// The memory that the value owns. It takes a look at each node of a list or stream, and no more.
    pub fn memory_bytes(&self) -> usize {
        self.estimate_bytes(0)
    }

    /// The same, judged by this many nodes; 0 stands for all.
    pub fn estimate_bytes(&self, samples: usize) -> usize {
        match self {
            Self::String(blob) => blob.memory_bytes(),
            Self::List(list) => list.memory_bytes(samples),
            Self::Set(set) => set.memory_bytes(),
            Self::SortedSet(set) => set.memory_bytes(),
            Self::Hash(hash) => hash.memory_bytes(),
            Self::Stream(stream) => stream.memory_bytes(samples),
            Self::Registered(value) => value.memory_bytes(),
        }
    }

    /// The memory that the value owns, unless it has too many nodes to add them up at once.
    pub fn known_bytes(&self) -> Option<usize> {
        let nodes = match self {
            Self::List(list) => list.node_count(),
            Self::Stream(stream) => stream.entries().node_count(),
            Self::String(_)
            | Self::Set(_)
            | Self::SortedSet(_)
            | Self::Hash(_)
            | Self::Registered(_) => 0,
        };
        (nodes <= COUNTED_NODES).then(|| self.memory_bytes())
    }

    /// The memory of a value that is small enough to be dealt with in one go.
    pub fn small_bytes(&self) -> Option<usize> {
        // What a compressed list holds can be many times its size.
        let is_compressed = || List::of(self).is_some_and(List::has_compressed_nodes);
        self.known_bytes().filter(|&bytes| bytes <= SMALL_BYTES && !is_compressed())
    }

    /// How much work freeing it is. A stream without entries may still have large groups.
    pub fn parts_to_free(&self) -> usize {
        self.len() + Stream::of(self).map_or(0, Stream::other_parts_to_free)
    }

    /// Whether a key with this value must cease to exist.
    #[inline]
    pub fn is_void(&self) -> bool {
        match self {
            Self::String(_) | Self::Stream(_) => false,
            Self::Registered(value) => value.is_void(),
            Self::List(_) | Self::Set(_) | Self::SortedSet(_) | Self::Hash(_) => self.len() == 0,
        }
    }

    /// Whether an RDB file has it as one string, whose length comes first.
    pub fn is_one_string(&self) -> bool {
        match self {
            Self::Registered(value) => value.is_one_string(),
            _ => matches!(self, Self::String(_)),
        }
    }

    /// For a hash whose fields have deadlines: no field expires before this.
    #[inline]
    pub fn field_deadline(&self) -> Option<UnixMs> {
        Hash::of(self)?.earliest_deadline()
    }

    pub fn outline(&self) -> Outline {
        match self {
            Self::String(bytes) => Outline::of_string(bytes),
            _ => Outline {
                kind: self.kind(),
                len: self.len(),
                earliest_deadline: self.field_deadline(),
                stream_extras: Stream::of(self).map_or(Extras::None, Stream::extras),
            },
        }
    }

    /// Asks for the memory that a command on it will read first.
    #[inline]
    pub fn prefetch(&self) {
        match self {
            Self::String(blob) => prefetch(&raw const **blob),
            Self::List(list) => list.prefetch(),
            Self::Set(set) => set.prefetch(),
            Self::SortedSet(set) => set.prefetch(),
            Self::Hash(hash) => hash.prefetch(),
            Self::Registered(value) => prefetch((&raw const **value).cast::<u8>()),
            Self::Stream(_) => {}
        }
    }

    /// The table of a large set, hash or sorted set.
    pub fn member_table(&self) -> Option<&dyn MemberTable> {
        match self {
            Self::Set(set) => set.member_table(),
            Self::SortedSet(set) => set.member_table(),
            Self::Hash(hash) => hash.member_table(),
            Self::String(_) | Self::List(_) | Self::Stream(_) | Self::Registered(_) => None,
        }
    }

    /// The values that a snapshot reads where they lie.
    pub fn walkable(&mut self) -> Option<&mut dyn Walkable> {
        match self {
            Self::String(blob) => Some(&mut **blob),
            Self::Set(set) => Some(set.member_table_mut()?),
            Self::SortedSet(set) => Some(set.member_table_mut()?),
            Self::Hash(hash) => Some(hash.member_table_mut()?),
            Self::List(_) | Self::Stream(_) | Self::Registered(_) => None,
        }
    }

    /// The values that share their nodes with a snapshot.
    pub fn freeze(&self, order: PartOrder) -> Option<Vec<Part>> {
        match self {
            Self::List(list) => list.freeze(),
            Self::Stream(stream) => Some(stream.freeze(order)),
            Self::Registered(value) if value.is_one_string() => {
                Some(value.boxed_parts().into_iter().map(Part::Piece).collect())
            }
            Self::Registered(value) => {
                let (parts, framing) = (value.boxed_parts(), value.id().framing());
                Some(parts.into_iter().map(|part| Part::Registered(part, framing)).collect())
            }
            Self::String(_) | Self::Set(_) | Self::SortedSet(_) | Self::Hash(_) => None,
        }
    }
}
