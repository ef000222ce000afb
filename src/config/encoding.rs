//! Turns a config file into lines, however an editor has saved it.
//!
//! Only UTF-16 is converted. Any other bytes stay as they are, since a password may be any bytes.

const UTF8_BOM: &[u8] = b"\xef\xbb\xbf";

pub struct Lines {
    /// Without their endings.
    pub lines: Vec<Vec<u8>>,
    pub ending: &'static [u8],
}

pub fn decode(file: &[u8]) -> Lines {
    let converted = from_utf16(file);
    let text = converted.as_ref().map_or(file, String::as_bytes);
    let ending: &[u8] = match memchr::memchr(b'\n', text) {
        Some(at) if text[..at].ends_with(b"\r") => b"\r\n",
        _ => b"\n",
    };
    // Read as one line, a file with only carriage returns would be one long comment.
    let inner = text.trim_ascii_end();
    let separator = if inner.contains(&b'\n') || !inner.contains(&b'\r') { b'\n' } else { b'\r' };
    let lines = text.split_inclusive(|&byte| byte == separator).map(|mut line| {
        while let [rest @ .., b'\r' | b'\n'] = line {
            line = rest;
        }
        // Files that were joined have a mark at the start of each part.
        while let Some(rest) = line.strip_prefix(UTF8_BOM) {
            line = rest;
        }
        line.to_vec()
    });
    Lines { lines: lines.collect(), ending }
}

/// Knows UTF-16 by its byte-order mark, or by the zero half of a first ASCII character.
fn from_utf16(file: &[u8]) -> Option<String> {
    let read_unit = match file {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => return None,
    };
    let (pairs, []) = file.as_chunks() else { return None };
    let units: Vec<u16> = pairs.iter().copied().map(read_unit).collect();
    Some(String::from_utf16_lossy(&units))
}
