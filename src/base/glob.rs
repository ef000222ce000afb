//! Redis's glob patterns: `*`, `?`, `[a-c]`, `[^a]` and `\` before a byte that is meant literally.
//!
//! A match takes at most pattern length times text length steps, and no stack.

/// Whether `pattern` covers all of `text`.
///
/// As in Redis, only the empty pattern matches the empty text. Commands that list the empty key
/// for a lone `*` test for that pattern themselves.
pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    matches_folded(pattern, text, |byte| byte)
}

/// Like [`matches`], with ASCII letters equal in either case.
pub fn matches_ignoring_case(pattern: &[u8], text: &[u8]) -> bool {
    matches_folded(pattern, text, |byte| byte.to_ascii_lowercase())
}

/// Whether `text` holds a wildcard, rather than just spelling out a name.
pub fn has_wildcard(text: &[u8]) -> bool {
    memchr::memchr3(b'*', b'?', b'[', text).is_some()
}

fn matches_folded(mut pattern: &[u8], mut text: &[u8], fold: impl Fn(u8) -> u8 + Copy) -> bool {
    if text.is_empty() {
        return pattern.is_empty();
    }
    // Only the latest star ever needs to grow: whatever an earlier one could take, it can too.
    let mut retry = None;
    while let [byte, later_text @ ..] = text {
        if let [b'*', after_star @ ..] = pattern {
            if after_star.is_empty() {
                return true;
            }
            pattern = after_star;
            retry = Some((after_star, later_text));
        } else if let Some(later_pattern) = match_byte(pattern, *byte, fold) {
            (pattern, text) = (later_pattern, later_text);
        } else if let Some((after_star, after_run)) = retry {
            (pattern, text) = (after_star, after_run);
            retry = after_run.get(1..).map(|after_longer_run| (after_star, after_longer_run));
        } else {
            return false;
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}

/// What follows the first element of `pattern`, if that element accepts `byte`.
fn match_byte(pattern: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> Option<&[u8]> {
    let (accepted, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (found, rest) = search_class(class, byte, fold);
            (!found, rest)
        }
        [b'[', class @ ..] => search_class(class, byte, fold),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (fold(*literal) == fold(byte), rest),
    };
    accepted.then_some(rest)
}

/// Whether the class holds `byte`, and what follows it. One left open ends with the pattern.
fn search_class(mut class: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> (bool, &[u8]) {
    let mut found = false;
    loop {
        let (is_member, rest) = match class {
            [] => return (found, class),
            [b']', rest @ ..] => return (found, rest),
            [b'\\', literal, rest @ ..] => (*literal == byte, rest),
            [from, b'-', to, rest @ ..] => (is_in_range(byte, [*from, *to], &fold), rest),
            [member, rest @ ..] => (fold(*member) == fold(byte), rest),
        };
        found |= is_member;
        class = rest;
    }
}

/// The ends may come in either order. Bytes compare as signed, as they do in Redis on x86.
fn is_in_range(byte: u8, mut ends: [u8; 2], fold: impl Fn(u8) -> u8) -> bool {
    ends.sort_unstable_by_key(|end| end.cast_signed());
    let [low, high] = ends.map(|end| fold(end).cast_signed());
    (low..=high).contains(&fold(byte).cast_signed())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_in_redis() {
        for (pattern, text, expected) in [
            ("", "", true),
            ("*", "", false),
            ("", "a", false),
            ("a**", "a", true),
            ("h?llo", "hllo", false),
            ("*a*b", "xaxbxb", true),
            ("*a*b", "xaxbx", false),
            ("[c-a]", "b", true),
            ("[^a-c]", "b", false),
            ("[!a]", "!", true),
            ("[]", "]", false),
            ("[^]", "x", true),
            ("[", "[", false),
            ("[^", "x", true),
            ("[ab", "b", true),
            ("[a-]", "-", false),
            ("[a-]", "^", true),
            ("[a-", "-", true),
            ("[*]", "a", false),
            (r"[\]]", "]", true),
            (r"\*", "*", true),
            (r"\*", "a", false),
            (r"a\", r"a\", true),
            ("A", "a", false),
        ] {
            assert_eq!(matches(pattern.as_bytes(), text.as_bytes()), expected, "{pattern} {text}");
        }
    }

    #[test]
    fn case_is_ignored_except_for_an_escaped_class_member() {
        assert!(matches_ignoring_case(b"MAX[L-N]*", b"maxmemory"));
        assert!(!matches_ignoring_case(br"[\A]", b"a"));
    }

    #[test]
    fn many_stars_do_not_explode() {
        let pattern = "a*".repeat(500) + "b";
        assert!(!matches(pattern.as_bytes(), &[b'a'; 5000]));
    }

    /// Tries every length for every star.
    fn matches_exhaustively(pattern: &[u8], text: &[u8]) -> bool {
        match (pattern, text) {
            ([b'*', rest @ ..], _) => {
                (0..=text.len()).any(|taken| matches_exhaustively(rest, &text[taken..]))
            }
            (_, []) => pattern.is_empty(),
            (_, [byte, later @ ..]) => match_byte(pattern, *byte, |byte| byte)
                .is_some_and(|rest| matches_exhaustively(rest, later)),
        }
    }

    #[test]
    fn growing_only_the_latest_star_misses_no_match() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut draw = |alphabet: &[u8]| -> Vec<u8> {
            (0..rng.usize(1..8)).map(|_| alphabet[rng.usize(..alphabet.len())]).collect()
        };
        for _ in 0..50_000 {
            let (pattern, text) = (draw(br"aab***?[]^-\"), draw(b"aaabb-]"));
            let expected = matches_exhaustively(&pattern, &text);
            assert_eq!(matches(&pattern, &text), expected, "{pattern:?} {text:?}");
        }
    }
}
