//! The text of a sample's value, which differs from that of Redis's other numbers in both directions.

use crate::base::number::parse_i64;
use crate::resp::Reply;
use crate::types::common::reply_with_double;

/// From here on a number that ends in zeros has an exponent instead.
const PLAIN_BELOW: f64 = (1u64 << 52) as f64;

/// Takes the numbers of JSON that a double can hold, and `nan`.
#[inline]
pub fn parse(text: &[u8]) -> Option<f64> {
    if let Some(integer) = parse_i64(text) {
        return Some(integer as f64);
    }
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    let (whole, rest) =
        unsigned.split_at(unsigned.iter().take_while(|it| it.is_ascii_digit()).count());
    match (whole, rest) {
        ([], _) => text
            .strip_prefix(b"+")
            .unwrap_or(unsigned)
            .eq_ignore_ascii_case(b"nan")
            .then_some(f64::NAN),
        ([b'0', _, ..], _) | (_, [b'.'] | [b'.', b'e' | b'E', ..]) => None,
        _ => str::from_utf8(text).ok()?.parse().ok().filter(|value: &f64| value.is_finite()),
    }
}

/// A double in RESP3. In RESP2 it is a simple string of the fewest digits, such as `12.5`, `1.25E-1` or `1E16`.
pub fn reply(reply: &mut Reply, value: f64) {
    let magnitude = value.abs();
    if reply.is_resp3() {
        reply_with_double(reply, value);
    } else if value.is_nan() {
        reply.status("NaN");
    } else if value.is_infinite() {
        reply.status(if value > 0.0 { "Infinity" } else { "-Infinity" });
    } else if magnitude == 0.0 || (1.0..PLAIN_BELOW).contains(&magnitude) {
        let mut buffer = zmij::Buffer::new();
        let text = buffer.format_finite(value);
        reply.status(text.strip_suffix(".0").unwrap_or(text));
    } else {
        let plain = (PLAIN_BELOW..1e17).contains(&magnitude).then(|| value.to_string());
        let plain = plain.filter(|digits| !digits.ends_with('0'));
        reply.status(plain.unwrap_or_else(|| format!("{value:E}")));
    }
}
