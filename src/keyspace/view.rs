//! A view of one key with its value.

use super::usage::{Usage, UsageReader, Used};
use crate::base::clock::UnixMs;
use crate::base::number::parse_i64;
use crate::collections::record::{Payload, RecordRef};
use crate::resp::Error;
use crate::value::{Digest, Kind, Outline, Str, Typed, Value};

/// The longest string that Redis reports as `embstr`.
const EMBSTR_MAX_BYTES: usize = 44;

/// A key's share of the table, on average.
const CELL_BYTES: usize = 10;

/// How many nodes of a value `MEMORY USAGE` looks at by default. The figures of sizes and slots do the same.
pub const MEMORY_SAMPLES: usize = 5;

/// What a record notes about its key.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Meta {
    pub usage: Usage,
    /// For a string its [`Origin`]. For a collection, the bin of the memory histogram that counts it.
    note: u8,
}

impl Meta {
    /// The notes below this are origins.
    const FIRST_MEMORY_BIN: u8 = Origin::Computed as u8 + 1;

    #[inline]
    pub fn new(usage: Usage) -> Self {
        Self { usage, note: Origin::Stored as u8 }
    }

    fn has_origin(self, origin: Origin) -> bool {
        self.note == origin as u8
    }

    #[inline]
    pub fn with_origin(self, origin: Origin) -> Self {
        Self { note: origin as u8, ..self }
    }

    #[inline]
    pub fn memory_bin(self) -> Option<u8> {
        self.note.checked_sub(Self::FIRST_MEMORY_BIN)
    }

    pub fn with_memory_bin(self, bin: u8) -> Self {
        Self { note: Self::FIRST_MEMORY_BIN + bin, ..self }
    }
}

/// How a string came to be, which decides the encoding that Redis reports for it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Stored,
    /// Changed in place: `raw`, whatever it holds.
    Edited,
    /// By decimal arithmetic: never `int`.
    Computed,
}

/// The key holds another type than the command works on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongType;

impl From<WrongType> for Error {
    fn from(_: WrongType) -> Self {
        Self::new("WRONGTYPE Operation against a key holding the wrong kind of value")
    }
}

#[derive(Clone, Copy)]
pub struct KeyView<'a>(pub(super) RecordRef<'a, Meta, Value>);

impl<'a> KeyView<'a> {
    pub fn key(self) -> &'a [u8] {
        self.0.key()
    }

    pub fn kind(self) -> Kind {
        self.value().map_or(Kind::String, Value::kind)
    }

    #[inline]
    pub fn outline(self) -> Outline {
        self.value().map_or_else(|| Outline::of_string(self.0.value()), Value::outline)
    }

    #[inline]
    pub fn deadline(self) -> Option<UnixMs> {
        self.0.deadline()
    }

    #[inline(always)]
    pub(super) fn field_deadline(self) -> Option<UnixMs> {
        self.value()?.field_deadline()
    }

    #[inline]
    pub fn string(self) -> Result<Str<'a>, WrongType> {
        match self.0.payload() {
            Payload::Inline(bytes) => Ok(Str::Plain(bytes)),
            Payload::Object(Value::String(bytes)) => Ok(Str::Shared(bytes)),
            Payload::Object(_) => Err(WrongType),
        }
    }

    #[inline]
    pub fn get<T: Typed>(self) -> Result<&'a T, WrongType> {
        self.value().and_then(T::of).ok_or(WrongType)
    }

    /// `None` for a short string.
    #[inline]
    pub fn value(self) -> Option<&'a Value> {
        match self.0.payload() {
            Payload::Inline(_) => None,
            Payload::Object(value) => Some(value),
        }
    }

    pub fn encoding(self) -> &'static str {
        let is = |origin| self.0.meta().has_origin(origin);
        match self.0.payload() {
            Payload::Object(value) => value.encoding(),
            Payload::Inline(text) if is(Origin::Edited) || text.len() > EMBSTR_MAX_BYTES => "raw",
            Payload::Inline(text) if is(Origin::Stored) && parse_i64(text).is_some() => "int",
            Payload::Inline(_) => "embstr",
        }
    }

    pub fn memory_bytes(self, samples: usize) -> usize {
        let owned = self.value().map_or(0, |value| value.estimate_bytes(samples));
        CELL_BYTES + self.0.memory_bytes() + owned
    }

    pub fn used(self, reader: UsageReader) -> Used {
        reader.read(self.0.meta().usage)
    }

    pub fn address(self) -> usize {
        self.0.address().addr().get()
    }

    /// Whether the key, or one of its fields, will expire.
    pub fn has_any_deadline(self) -> bool {
        self.deadline().or(self.field_deadline()).is_some()
    }

    /// Gives the digest the type, the value, and whether there is a deadline.
    pub fn digest_into(self, digest: &mut Digest) {
        digest.append(&self.kind().number().to_be_bytes());
        match self.0.payload() {
            Payload::Inline(text) => digest.append(text),
            Payload::Object(value) => digest.append_value(value),
        }
        if self.deadline().is_some() {
            digest.add(b"!!expire!!");
        }
    }
}
