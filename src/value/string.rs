//! A string on its way between a request, the keyspace and a reply.

use std::ops::Deref;

use bytes::Bytes;

use crate::resp::Reply;

/// A borrowed string that knows whether its allocation can be shared instead of copied.
#[derive(Clone, Copy, Debug)]
pub enum Str<'a> {
    Plain(&'a [u8]),
    Shared(&'a Bytes),
}

impl<'a> Str<'a> {
    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        match self {
            Self::Plain(bytes) => bytes,
            Self::Shared(bytes) => bytes,
        }
    }
}

impl Deref for Str<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.as_bytes()
    }
}

impl Reply {
    #[inline(always)]
    pub fn string_or_null(&mut self, string: Option<Str>) {
        match string {
            Some(Str::Plain(bytes)) => self.bulk(bytes),
            Some(Str::Shared(bytes)) => self.shared_bulk(bytes),
            None => self.null(),
        }
    }
}
