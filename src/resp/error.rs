//! An error reply.

use std::borrow::Cow;

/// The text of an error reply, starting with its code, such as `ERR` or `WRONGTYPE`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Cow<'static, [u8]>);

impl Error {
    pub const fn new(text: &'static str) -> Self {
        Self(Cow::Borrowed(text.as_bytes()))
    }

    /// Joins fixed text and users' bytes, which need not be UTF-8.
    pub fn join(parts: &[&[u8]]) -> Self {
        Self(parts.concat().into())
    }

    pub fn text(&self) -> &[u8] {
        &self.0
    }

    pub fn code(&self) -> &[u8] {
        self.0.split(|&byte| byte == b' ').next().unwrap_or_default()
    }
}

impl From<String> for Error {
    fn from(text: String) -> Self {
        Self(text.into_bytes().into())
    }
}
