//! A pattern and, after a line break, a text. On short ones the matcher must agree with a naive one.

use super::{Target, divide};
use crate::base::glob;

pub const GLOB: Target = Target { run, seeds };

/// The naive matcher takes exponential time.
const SHORT_BYTES: usize = 12;

fn run(input: &[u8]) {
    let (pattern, text) = divide(input, b"\n");
    let matches = glob::matches(pattern, text);
    let matches_ignoring_case = glob::matches_ignoring_case(pattern, text);
    if !input.iter().any(|byte| byte.is_ascii_alphabetic() || *byte == b'-') {
        assert_eq!(matches, matches_ignoring_case);
    }
    if pattern.len() <= SHORT_BYTES && text.len() <= SHORT_BYTES {
        let expected = if text.is_empty() { pattern.is_empty() } else { naive(pattern, text) };
        assert_eq!(matches, expected);
    }
}

fn naive(pattern: &[u8], text: &[u8]) -> bool {
    match (pattern, text) {
        ([b'*', rest @ ..], _) => (0..=text.len()).any(|taken| naive(rest, &text[taken..])),
        ([], _) | (_, []) => pattern.is_empty() && text.is_empty(),
        ([b'?', rest @ ..], [_, later @ ..]) => naive(rest, later),
        ([b'[', rest @ ..], [byte, later @ ..]) => {
            let is_negated = rest.starts_with(b"^");
            let (members, rest) = class(&rest[usize::from(is_negated)..]);
            members.contains(byte) != is_negated && naive(rest, later)
        }
        ([b'\\', own, rest @ ..] | [own, rest @ ..], [byte, later @ ..]) => {
            own == byte && naive(rest, later)
        }
    }
}

/// Every member of a class, and what follows it.
fn class(pattern: &[u8]) -> (Vec<u8>, &[u8]) {
    let (first, last, rest) = match *pattern {
        [] => return (Vec::new(), pattern),
        [b']', ref rest @ ..] => return (Vec::new(), rest),
        [b'\\', only, ref rest @ ..] => (only as i8, only as i8, rest),
        [first, b'-', last, ref rest @ ..] => (first as i8, last as i8, rest),
        [only, ref rest @ ..] => (only as i8, only as i8, rest),
    };
    let (mut members, rest) = class(rest);
    members.extend((first.min(last)..=first.max(last)).map(i8::cast_unsigned));
    (members, rest)
}

fn seeds() -> Vec<Vec<u8>> {
    let many_stars = format!("{}b\n{}", "a*".repeat(40), "a".repeat(100));
    ["h?l*o\nhello", "*[^a-c]\\*\nxd*", "[\\]z-x]*[1\ny1", &many_stars].map(Vec::from).into()
}
