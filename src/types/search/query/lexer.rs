//! Splits a query into tokens. Punctuation that means nothing only separates them.

use memchr::memchr;

use crate::types::search::text::is_separator;

/// Texts are as they were written, with their escapes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'a> {
    Word(&'a [u8]),
    Number(&'a [u8]),
    /// `@name`
    Field(&'a [u8]),
    /// `$name`
    Parameter(&'a [u8]),
    /// What stands between two quotes.
    Quoted(&'a [u8]),
    /// What stands in `w'...'`.
    Wildcard(&'a [u8]),
    /// A word or a `$name`, with a star before it, after it, or both.
    Affix {
        text: &'a [u8],
        is_open_at_start: bool,
        is_open_at_end: bool,
    },
    /// `=>`
    Arrow,
    /// `==`, `!=`, `<`, `<=`, `>` or `>=`.
    Comparison(&'a [u8]),
    Symbol(u8),
    End,
}

#[derive(Clone, Copy)]
pub struct Lexer<'a> {
    text: &'a [u8],
    dialect: u8,
    pub token: Token<'a>,
    /// Where the token begins and ends.
    pub start: usize,
    end: usize,
    /// The last token that had a text, which errors name.
    pub near: &'a [u8],
}

/// The length of the word that a text begins with.
fn word_len(text: &[u8]) -> usize {
    let mut len = 0;
    loop {
        len += match text[len..] {
            [b'\\', next, ..] if next.is_ascii() && !next.is_ascii_alphanumeric() => 2,
            [byte, ..] if byte != b'\\' && !is_separator(byte) => 1,
            _ => return len,
        };
    }
}

/// Likewise for a number, which may have a minus, a fraction and an exponent.
fn number_len(text: &[u8]) -> usize {
    let digits = |at: usize| text[at..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let start = usize::from(text.starts_with(b"-"));
    let mut len = start + digits(start);
    if text[len..].starts_with(b".") && digits(len + 1) > 0 {
        len += 1 + digits(len + 1);
    }
    if len == start {
        return 0;
    }
    let mark = match text[len..] {
        [b'e' | b'E', b'+' | b'-', ..] => 2,
        [b'e' | b'E', ..] => 1,
        _ => return len,
    };
    if digits(len + mark) > 0 { len + mark + digits(len + mark) } else { len }
}

/// What stands between the quote that a text begins with and the next such quote that is not escaped.
fn quoted(text: &[u8]) -> Option<&[u8]> {
    let mut end = 0;
    loop {
        end += 1 + memchr(text[0], &text[end + 1..])?;
        if text[..end].iter().rev().take_while(|&&byte| byte == b'\\').count().is_multiple_of(2) {
            return Some(&text[1..end]);
        }
    }
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a [u8], dialect: u8) -> Self {
        let mut lexer = Self { text, dialect, token: Token::End, start: 0, end: 0, near: &[] };
        lexer.advance();
        lexer
    }

    pub fn peek(mut self) -> Token<'a> {
        self.advance();
        self.token
    }

    /// Returns the token that it leaves.
    pub fn advance(&mut self) -> Token<'a> {
        let left = std::mem::replace(&mut self.token, Token::End);
        while self.end < self.text.len() {
            let at = self.end;
            let found = self.scan(&self.text[at..]);
            self.end += found.map_or(1, |(_, len)| len);
            // Anywhere but after a field, a comparison only separates words.
            if let Some((token, _)) = found
                && (matches!(left, Token::Field(_)) || !matches!(token, Token::Comparison(_)))
            {
                (self.token, self.start) = (token, at);
                break;
            }
        }
        if let Token::Word(text)
        | Token::Number(text)
        | Token::Field(text)
        | Token::Parameter(text) = self.token
        {
            self.near = text;
        }
        left
    }

    /// The token that `rest` begins with, and its length.
    fn scan(&self, rest: &'a [u8]) -> Option<(Token<'a>, usize)> {
        let is_modern = self.dialect > 1;
        let name = || Some(&rest[1..=word_len(&rest[1..])]).filter(|name| !name.is_empty());
        if let Some(found) = self.scan_affix(rest) {
            return Some(found);
        }
        if is_modern
            && rest.starts_with(b"w'")
            && let Some(text) = quoted(&rest[1..])
        {
            return Some((Token::Wildcard(text), text.len() + 3));
        }
        match (word_len(rest), number_len(rest)) {
            (0, 0) => {}
            (word, number) if number >= word => {
                return Some((Token::Number(&rest[..number]), number));
            }
            (word, _) => return Some((Token::Word(&rest[..word]), word)),
        }
        match *rest {
            [b'@', ..] => name().map(|name| (Token::Field(name), 1 + name.len())),
            [b'$', ..] => name().map(|name| (Token::Parameter(name), 1 + name.len())),
            [b'"', ..] => Some(
                quoted(rest)
                    .map_or((Token::Symbol(b'"'), 1), |it| (Token::Quoted(it), it.len() + 2)),
            ),
            [b'\'', ..] if is_modern => {
                quoted(rest).map(|text| (Token::Quoted(text), text.len() + 2))
            }
            [b'=', b'>', ..] => Some((Token::Arrow, 2)),
            [b'=' | b'!' | b'<' | b'>', b'=', ..] if is_modern => {
                Some((Token::Comparison(&rest[..2]), 2))
            }
            [b'<' | b'>', ..] if is_modern => Some((Token::Comparison(&rest[..1]), 1)),
            [byte, ..] if b"|(){}[]:;-~*%".contains(&byte) => Some((Token::Symbol(byte), 1)),
            _ => None,
        }
    }

    fn scan_affix(&self, rest: &'a [u8]) -> Option<(Token<'a>, usize)> {
        let is_open_at_start = rest.starts_with(b"*");
        let inner = &rest[usize::from(is_open_at_start)..];
        let (text, len) = match inner {
            [b'"', ..] if self.dialect > 1 => quoted(inner).map(|text| (text, text.len() + 2))?,
            [b'$', name @ ..] => (&inner[..1 + word_len(name)], 1 + word_len(name)),
            _ => {
                let len = word_len(inner).max(number_len(inner));
                (&inner[..len], len)
            }
        };
        let is_open_at_end = inner[len..].starts_with(b"*");
        let len = usize::from(is_open_at_start) + len + usize::from(is_open_at_end);
        (!text.is_empty() && (is_open_at_start || is_open_at_end))
            .then_some((Token::Affix { text, is_open_at_start, is_open_at_end }, len))
    }
}
