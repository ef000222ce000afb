//! Redis's quoting of words, as used in config files, inline requests and `MONITOR` lines.

/// A quote is never closed, or more text follows it without a space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnbalancedQuotes;

/// The letters that stand for a control character after a backslash.
const ESCAPES: [(u8, u8); 5] = [(b'n', b'\n'), (b'r', b'\r'), (b't', b'\t'), (b'a', 7), (b'b', 8)];

/// Splits a line at white space. Double quotes know `\n`, `\r`, `\t`, `\a`, `\b`, `\xHH` and a
/// backslash before any other byte; single quotes know only `\'`.
pub fn split(mut line: &[u8]) -> Result<Vec<Vec<u8>>, UnbalancedQuotes> {
    let mut words = Vec::new();
    while let Some(start) = line.iter().position(|&byte| !is_space(byte)) {
        let mut word = Vec::new();
        line = read_word(&line[start..], &mut word)?;
        words.push(word);
    }
    Ok(words)
}

/// Puts `text` in double quotes, as printable ASCII that [`split`] reads back as one word.
pub fn quote(text: &[u8]) -> String {
    let mut quoted = String::with_capacity(text.len() + 2);
    quoted.push('"');
    for &byte in text {
        match byte {
            b'"' | b'\\' => quoted.extend(['\\', char::from(byte)]),
            b' '..=b'~' => quoted.push(char::from(byte)),
            _ => match ESCAPES.iter().find(|(_, control)| *control == byte) {
                Some(&(letter, _)) => quoted.extend(['\\', char::from(letter)]),
                None => quoted.extend(byte.escape_ascii().map(char::from)),
            },
        }
    }
    quoted.push('"');
    quoted
}

/// Whether `text` is printable ASCII that needs no quotes or escapes.
pub fn is_plain(text: &[u8]) -> bool {
    text.iter().all(|byte| byte.is_ascii_graphic() && !b"\"'\\".contains(byte))
}

/// As much of `text` as C sees. Redis cuts a text off there wherever it hands it to C's library.
pub fn until_nul(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}

fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

/// Moves the first word of `text` into `word`, and returns the rest. A quote may open mid-word.
fn read_word<'a>(text: &'a [u8], word: &mut Vec<u8>) -> Result<&'a [u8], UnbalancedQuotes> {
    let bare_len = text.iter().take_while(|byte| !b" \t\r\n\"'".contains(byte)).count();
    let (bare, rest) = text.split_at(bare_len);
    word.extend_from_slice(bare);
    let [mark @ (b'"' | b'\''), quoted @ ..] = rest else { return Ok(rest) };
    match read_quoted(quoted, *mark, word)? {
        [next, ..] if !is_space(*next) => Err(UnbalancedQuotes),
        rest => Ok(rest),
    }
}

/// Moves the text up to the closing `mark` into `word`, and returns what follows the mark.
fn read_quoted<'a>(
    mut text: &'a [u8],
    mark: u8,
    word: &mut Vec<u8>,
) -> Result<&'a [u8], UnbalancedQuotes> {
    loop {
        let (byte, rest) = match text {
            [] => return Err(UnbalancedQuotes),
            [b'\\', escaped, rest @ ..] if mark == b'"' => unescape(*escaped, rest),
            [b'\\', b'\'', rest @ ..] => (b'\'', rest),
            [byte, rest @ ..] if *byte == mark => return Ok(rest),
            [byte, rest @ ..] => (*byte, rest),
        };
        word.push(byte);
        text = rest;
    }
}

/// The byte that a backslash and `escaped` begin, and what is left of `rest`.
fn unescape(escaped: u8, rest: &[u8]) -> (u8, &[u8]) {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    if let (b'x', [high, low, after_digits @ ..]) = (escaped, rest)
        && let (Some(high), Some(low)) = (digit(high), digit(low))
    {
        return ((high * 16 + low) as u8, after_digits);
    }
    let control = ESCAPES.iter().find(|(letter, _)| *letter == escaped);
    (control.map_or(escaped, |&(_, control)| control), rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_split_as_in_redis() {
        let cases: [(&str, &[&str]); 7] = [
            (" \t\r\n\x0b", &[]),
            ("  set\tkey  a\\n ", &["set", "key", "a\\n"]),
            (r#""" ''"#, &["", ""]),
            (r#""a b\n\x41\xZ1\q\"\\""#, &["a b\nAxZ1q\"\\"]),
            (r#"'it\'s "\n"'"#, &[r#"it's "\n""#]),
            (r#"key="a b" c"#, &["key=a b", "c"]),
            ("a\x0cb", &["a\x0cb"]),
        ];
        for (line, words) in cases {
            let words = words.iter().map(|word| word.as_bytes().to_vec()).collect();
            assert_eq!(split(line.as_bytes()), Ok(words), "{line}");
        }
    }

    #[test]
    fn a_quote_must_close_and_end_its_word() {
        for line in [r#""a"#, "'a", r#""a"b"#, "'a''b'", r#""a\""#, r#""a\"#, "it's"] {
            assert_eq!(split(line.as_bytes()), Err(UnbalancedQuotes), "{line}");
        }
    }

    #[test]
    fn quoting_escapes_as_redis_does() {
        assert_eq!(quote(b"a '\"\\\n\r\t\x07\x08\0\x7f\xff"), r#""a '\"\\\n\r\t\a\b\x00\x7f\xff""#);
    }

    #[test]
    fn any_bytes_survive_quoting_and_splitting() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let word: Vec<u8> = (0..rng.usize(..20)).map(|_| rng.u8(..)).collect();
            let line = format!("{0} {0}", quote(&word));
            assert!(line.bytes().all(|byte| matches!(byte, b' '..=b'~')));
            assert_eq!(split(line.as_bytes()), Ok(vec![word.clone(), word]));
        }
    }
}
