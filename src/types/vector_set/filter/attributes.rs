//! Finds one field of a JSON object. Attributes are stored unchecked, and are read only as far as that field.

use std::borrow::Cow;

use super::scan::{take, take_quoted, take_while};
use super::value::Value;

/// The nesting of arrays within a field.
const MAX_DEPTH: usize = 16;

/// `None` if the field is missing or malformed, or is or holds an object.
pub fn field<'a>(mut text: &'a [u8], name: &[u8]) -> Option<Value<'a>> {
    let text = &mut text;
    let mut separator = "{";
    while take(text, separator) && take(text, "\"") {
        let is_wanted = take_quoted(text, b'"')? == name;
        take(text, ":").then_some(())?;
        if is_wanted {
            return take_value(text, 0);
        }
        skip_value(text)?;
        separator = ",";
    }
    None
}

fn take_value<'a>(text: &mut &'a [u8], depth: usize) -> Option<Value<'a>> {
    if take(text, "\"") {
        return Some(Value::Text(unescape(take_quoted(text, b'"')?)));
    }
    if !take(text, "[") {
        return take_word(text);
    }
    let mut items = Vec::new();
    while !take(text, "]") {
        (depth < MAX_DEPTH && (items.is_empty() || take(text, ","))).then_some(())?;
        items.push(take_value(text, depth + 1)?);
    }
    Some(Value::List(items))
}

fn take_word(text: &mut &[u8]) -> Option<Value<'static>> {
    let number = take_while(text, |byte| byte.is_ascii_digit() || b"+-.eE".contains(&byte));
    if !number.is_empty() {
        return str::from_utf8(number).ok()?.parse().ok().map(Value::Number);
    }
    match take_while(text, |byte| byte.is_ascii_alphanumeric()) {
        b"null" => Some(Value::Null),
        b"true" => Some(true.into()),
        b"false" => Some(false.into()),
        _ => None,
    }
}

fn skip_value(text: &mut &[u8]) -> Option<()> {
    let mut depth = 0_usize;
    loop {
        if take(text, "\"") {
            take_quoted(text, b'"')?;
        } else if take(text, "[") || take(text, "{") {
            depth += 1;
        } else if depth == 0 {
            take_word(text)?;
        } else {
            depth -= usize::from(b"]}".contains(text.split_off_first()?));
        }
        if depth == 0 {
            return Some(());
        }
    }
}

fn unescape(mut text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains(&b'\\') {
        return text.into();
    }
    let mut plain = Vec::with_capacity(text.len());
    while !text.is_empty() {
        let units: Vec<_> = std::iter::from_fn(|| take_utf16_unit(&mut text)).collect();
        plain.extend(String::from_utf16_lossy(&units).bytes());
        plain.extend(match text.split_off_first() {
            Some(b'\\') => text.split_off_first().map(|&byte| match byte {
                b'b' => 8,
                b'f' => 12,
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                other => other,
            }),
            other => other.copied(),
        });
    }
    plain.into()
}

fn take_utf16_unit(text: &mut &[u8]) -> Option<u16> {
    let (digits, rest) = text.strip_prefix(b"\\u")?.split_at_checked(4)?;
    let unit = u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?;
    *text = rest;
    Some(unit)
}
