//! A RESP2 or RESP3 reply, parsed strictly and independently of the server's own code.

use std::fmt;
use std::io::{self, BufRead, ErrorKind};

/// Keeps every distinction of the wire, so that equal frames mean equal bytes.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Frame {
    Simple(Vec<u8>),
    Error(Vec<u8>),
    Int(i64),
    Bulk(Vec<u8>),
    Double(Vec<u8>),
    BigNumber(Vec<u8>),
    /// With its format prefix, such as `txt:`.
    Verbatim(Vec<u8>),
    Bool(bool),
    Null,
    NullBulk,
    NullArray,
    Array(Vec<Frame>),
    Set(Vec<Frame>),
    Push(Vec<Frame>),
    /// Keys and values in turn, as RESP2 would list them.
    Map(Vec<Frame>),
    /// Keys and values in turn. The reply that they describe is the next frame.
    Attribute(Vec<Frame>),
}

impl Frame {
    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        let mut line = Vec::new();
        if input.read_until(b'\n', &mut line)? == 0 {
            return Err(io::Error::new(ErrorKind::UnexpectedEof, "the connection was closed"));
        }
        let [kind, rest @ .., b'\r', b'\n'] = &line[..] else { return Err(malformed(&line)) };
        Ok(match (kind, rest) {
            (b'+', _) => Self::Simple(rest.to_vec()),
            (b'-', _) => Self::Error(rest.to_vec()),
            (b':', _) => Self::Int(parse(rest)?),
            (b',', _) => Self::Double(rest.to_vec()),
            (b'(', _) => Self::BigNumber(rest.to_vec()),
            (b'#', b"t" | b"f") => Self::Bool(rest == b"t"),
            (b'_', b"") => Self::Null,
            (b'$', b"-1") => Self::NullBulk,
            (b'*', b"-1") => Self::NullArray,
            (b'$', _) => Self::Bulk(read_payload(input, parse(rest)?)?),
            (b'=', _) => Self::Verbatim(read_payload(input, parse(rest)?)?),
            (b'*', _) => Self::Array(read_items(input, parse(rest)?)?),
            (b'~', _) => Self::Set(read_items(input, parse(rest)?)?),
            (b'>', _) => Self::Push(read_items(input, parse(rest)?)?),
            (b'%', _) => Self::Map(read_items(input, 2 * parse::<usize>(rest)?)?),
            (b'|', _) => Self::Attribute(read_items(input, 2 * parse::<usize>(rest)?)?),
            _ => return Err(malformed(&line)),
        })
    }
}

fn malformed(bytes: &[u8]) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("not RESP: \"{}\"", bytes.escape_ascii()))
}

fn parse<T: std::str::FromStr>(digits: &[u8]) -> io::Result<T> {
    str::from_utf8(digits).ok().and_then(|text| text.parse().ok()).ok_or_else(|| malformed(digits))
}

fn read_payload(input: &mut impl BufRead, len: usize) -> io::Result<Vec<u8>> {
    let mut payload = vec![0; len + 2];
    input.read_exact(&mut payload)?;
    if !payload.ends_with(b"\r\n") {
        return Err(malformed(&payload));
    }
    payload.truncate(len);
    Ok(payload)
}

fn read_items(input: &mut impl BufRead, count: usize) -> io::Result<Vec<Frame>> {
    (0..count).map(|_| Frame::read(input)).collect()
}

/// One line, with RESP's type marks: `*[:1, $"a"]`.
impl fmt::Debug for Frame {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Simple(text) => write!(out, "+{}", text.escape_ascii()),
            Self::Error(text) => write!(out, "-{}", String::from_utf8_lossy(text)),
            Self::Int(number) => write!(out, ":{number}"),
            Self::Bulk(text) => write!(out, "$\"{}\"", text.escape_ascii()),
            Self::Double(text) => write!(out, ",{}", text.escape_ascii()),
            Self::BigNumber(text) => write!(out, "({}", text.escape_ascii()),
            Self::Verbatim(text) => write!(out, "=\"{}\"", text.escape_ascii()),
            Self::Bool(value) => write!(out, "#{value}"),
            Self::Null => write!(out, "_"),
            Self::NullBulk => write!(out, "$-1"),
            Self::NullArray => write!(out, "*-1"),
            Self::Array(items) => write!(out, "*{items:?}"),
            Self::Set(items) => write!(out, "~{items:?}"),
            Self::Push(items) => write!(out, ">{items:?}"),
            Self::Map(items) => write!(out, "%{items:?}"),
            Self::Attribute(items) => write!(out, "|{items:?}"),
        }
    }
}
