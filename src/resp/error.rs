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

/// Why bytes are no request. The connection is closed after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProtocolError {
    InlineTooLong,
    UnbalancedQuotes,
    CountTooLong,
    InvalidCount,
    CountBeforeAuth,
    NotAWord(u8),
    LengthTooLong,
    InvalidLength,
    LengthBeforeAuth,
    InputTooLong,
}

impl From<ProtocolError> for Error {
    fn from(error: ProtocolError) -> Self {
        let cause: &[u8] = match error {
            ProtocolError::InlineTooLong => b"too big inline request",
            ProtocolError::UnbalancedQuotes => b"unbalanced quotes in request",
            ProtocolError::CountTooLong => b"too big mbulk count string",
            ProtocolError::InvalidCount => b"invalid multibulk length",
            ProtocolError::CountBeforeAuth => b"unauthenticated multibulk length",
            ProtocolError::NotAWord(byte) => &[b"expected '$', got '", &[byte, b'\''][..]].concat(),
            ProtocolError::LengthTooLong => b"too big bulk count string",
            ProtocolError::InvalidLength => b"invalid bulk length",
            ProtocolError::LengthBeforeAuth => b"unauthenticated bulk length",
            ProtocolError::InputTooLong => b"too big request",
        };
        Self::join(&[b"ERR Protocol error: ", cause])
    }
}
