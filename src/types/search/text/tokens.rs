//! Splits a text into words.

use std::borrow::Cow;
use std::ops::Range;

/// Spaces, control characters, and punctuation but for the underscore and the backslash.
pub fn is_separator(byte: u8) -> bool {
    byte.is_ascii() && !byte.is_ascii_alphanumeric() && !matches!(byte, b'_' | b'\\')
}

/// Bytes that are not UTF-8 stay as they are.
pub fn lowercase(text: &[u8]) -> Cow<'_, [u8]> {
    if text.iter().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        return Cow::Borrowed(text);
    }
    let mut lower = Vec::with_capacity(text.len());
    for chunk in text.utf8_chunks() {
        for letter in chunk.valid().chars().flat_map(char::to_lowercase) {
            lower.extend(letter.encode_utf8(&mut [0; 4]).as_bytes());
        }
        lower.extend(chunk.invalid());
    }
    Cow::Owned(lower)
}

/// Drops each backslash that makes the separator or backslash after it part of a word.
pub fn unescape(text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains(&b'\\') {
        return Cow::Borrowed(text);
    }
    let (mut plain, mut bytes) = (Vec::with_capacity(text.len()), text.iter().copied().peekable());
    while let Some(byte) = bytes.next() {
        let escaped = bytes
            .next_if(|&next| byte == b'\\' && next.is_ascii() && !next.is_ascii_alphanumeric());
        plain.push(escaped.unwrap_or(byte));
    }
    Cow::Owned(plain)
}

pub struct Token<'a> {
    /// Where it stands in the text.
    pub span: Range<usize>,
    /// In lower case, without escapes.
    pub word: Cow<'a, [u8]>,
}

pub struct Tokens<'a> {
    text: &'a [u8],
    at: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self { text, at: 0 }
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        let start = self.at + self.text[self.at..].iter().position(|&byte| !is_separator(byte))?;
        let mut end = start;
        while let Some(&byte) = self.text.get(end).filter(|&&byte| !is_separator(byte)) {
            end = self.text.len().min(end + if byte == b'\\' { 2 } else { 1 });
        }
        self.at = end;
        let word = match unescape(&self.text[start..end]) {
            Cow::Borrowed(word) => lowercase(word),
            Cow::Owned(word) => Cow::Owned(lowercase(&word).into_owned()),
        };
        Some(Token { span: start..end, word })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_end_at_punctuation_unless_it_is_escaped() {
        let text = "Héllo, WÖRLD_2\nfoo\\-bar a.b \\";
        let words: Vec<_> = Tokens::new(text.as_bytes()).map(|token| token.word).collect();
        assert_eq!(words, ["héllo", "wörld_2", "foo-bar", "a", "b", "\\"].map(str::as_bytes));
    }
}
