//! The functions on strings. Offsets and lengths are in bytes.

use memchr::memmem::Finder;

use super::call::Call;
use super::value::Value;

pub fn recase(call: &Call, convert: fn(&[u8]) -> Vec<u8>) -> Result<Value, String> {
    Ok(call.text(0).map_or(Value::Null, |text| Value::Text(convert(text).into())))
}

/// Counts the occurrences, those that overlap too.
pub fn contains(call: &Call) -> Result<Value, String> {
    let (mut rest, part) = (&call.text(0)?[..], call.text(1)?);
    if part.is_empty() {
        return Ok(Value::count(rest.len() + 1));
    }
    let (finder, mut count) = (Finder::new(part), 0);
    while let Some(at) = finder.find(rest) {
        call.work.spend(part.len() + size_of::<usize>())?;
        (rest, count) = (&rest[at + 1..], count + 1);
    }
    Ok(Value::count(count))
}

/// A negative offset counts from the end, and a negative length leaves so many bytes off the end.
pub fn substr(call: &Call) -> Result<Value, String> {
    let (text, offset, len) = (call.text(0)?, call.integer(1)?, call.integer(2)?);
    let size = |signed: i64| usize::try_from(signed.unsigned_abs()).unwrap_or(usize::MAX);
    let start = if offset < 0 { text.len().checked_sub(size(offset)) } else { Some(size(offset)) };
    let rest = start.and_then(|start| text.get(start..)).unwrap_or_default();
    let len =
        if len < 0 { rest.len().saturating_sub(size(len)) } else { size(len).min(rest.len()) };
    Ok(Value::text(&rest[..len]))
}

pub fn format(call: &Call) -> Result<Value, String> {
    let (mut pattern, mut args) = (call.text(0)?.iter(), call.args[1..].iter());
    let mut text = Vec::new();
    while let Some(&byte) = pattern.next() {
        if byte != b'%' {
            text.push(byte);
            continue;
        }
        match pattern.next().ok_or("SEARCH_PARSE_ARGS Bad format string!")? {
            b'%' => text.push(b'%'),
            b's' => match args.next().ok_or("SEARCH_PARSE_ARGS Not enough arguments for format")? {
                Value::Null => text.extend(b"(null)"),
                value => text.extend(&*value.to_text()),
            },
            _ => return Err("SEARCH_PARSE_ARGS Unknown format specifier passed".into()),
        }
    }
    Ok(Value::Text(text.into()))
}

/// Cuts at each of the separators, strips the pieces, and drops those that are empty.
pub fn split(call: &Call) -> Result<Value, String> {
    const MAX_PIECES: usize = 1024;
    let (separates, is_stripped) =
        (byte_set(call.text_or(1, ",")?), byte_set(call.text_or(2, " ")?));
    let pieces = call.text(0)?.split(|&byte| separates[usize::from(byte)]).filter_map(|piece| {
        let is_kept = |&byte: &u8| !is_stripped[usize::from(byte)];
        Some(Value::text(
            &piece[piece.iter().position(is_kept)?..=piece.iter().rposition(is_kept)?],
        ))
    });
    Ok(Value::List(pieces.take(MAX_PIECES).collect()))
}

fn byte_set(bytes: &[u8]) -> [bool; 256] {
    let mut set = [false; 256];
    bytes.iter().for_each(|&byte| set[usize::from(byte)] = true);
    set
}
