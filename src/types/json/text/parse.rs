//! Reads JSON text. The texts and positions of its errors are those of Redis.

use std::fmt;
use std::ops::Range;

use crate::types::json::number::{Number, Precision};
use crate::types::json::store::{Builder, Draft, Kind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fault {
    Syntax(&'static str),
    TooDeep,
    OutOfRange(Precision),
}

const END_IN_VALUE: Fault = Fault::Syntax("EOF while parsing a value");
const END_IN_STRING: Fault = Fault::Syntax("EOF while parsing a string");
const END_IN_ARRAY: Fault = Fault::Syntax("EOF while parsing a list");
const END_IN_OBJECT: Fault = Fault::Syntax("EOF while parsing an object");
const BAD_NUMBER: Fault = Fault::Syntax("invalid number");
const BAD_ESCAPE: Fault = Fault::Syntax("invalid escape");
const LONE_SURROGATE: Fault = Fault::Syntax("lone leading surrogate in hex escape");

#[derive(Debug)]
pub struct Invalid {
    fault: Fault,
    line: usize,
    column: usize,
}

impl Invalid {
    pub fn is_too_deep(&self) -> bool {
        self.fault == Fault::TooDeep
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.fault {
            Fault::Syntax(text) => out.write_str(text),
            Fault::TooDeep => out.write_str("recursion limit exceeded"),
            Fault::OutOfRange(precision) => {
                write!(out, "value out of range for {}", precision.name())
            }
        }?;
        write!(out, " at line {} column {}", self.line, self.column)
    }
}

/// With a `precision`, the numbers at the start of each array are rounded to it.
#[inline]
pub fn parse(text: &str, precision: Option<Precision>) -> Result<Draft, Invalid> {
    let mut parser = Parser { text, at: 0, precision, out: Builder::default() };
    match parser.document() {
        Ok(()) => Ok(parser.out.finish()),
        Err(fault) => {
            let mut lines = text.as_bytes()[..parser.at].rsplit(|&byte| byte == b'\n');
            let column = lines.next().map_or(0, <[u8]>::len);
            Err(Invalid { fault, line: 1 + lines.count(), column })
        }
    }
}

/// After a fault, the byte that caused it is the last one taken.
struct Parser<'a> {
    text: &'a str,
    at: usize,
    precision: Option<Precision>,
    out: Builder,
}

impl Parser<'_> {
    #[inline]
    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    #[inline]
    fn next(&mut self) -> Option<u8> {
        self.peek().inspect(|_| self.at += 1)
    }

    #[inline]
    fn take(&mut self, byte: u8) -> bool {
        self.peek() == Some(byte) && self.next().is_some()
    }

    #[inline]
    fn skip_space(&mut self) -> Option<u8> {
        while let Some(b' ' | b'\n' | b'\t' | b'\r') = self.peek() {
            self.at += 1;
        }
        self.peek()
    }

    #[inline]
    fn next_token(&mut self) -> Option<u8> {
        self.skip_space().inspect(|_| self.at += 1)
    }

    #[inline]
    fn document(&mut self) -> Result<(), Fault> {
        self.value()?;
        self.next_token().map_or(Ok(()), |_| Err(Fault::Syntax("trailing characters")))
    }

    fn value(&mut self) -> Result<(), Fault> {
        if let Some(b'-' | b'0'..=b'9') = self.skip_space() {
            return self.number().map(|number| self.out.number(number));
        }
        match self.next().ok_or(END_IN_VALUE)? {
            b'"' => self.string(),
            b'{' => self.object(),
            b'[' => self.array(),
            b'n' => self.word(b"ull").map(|()| self.out.null()),
            b't' => self.word(b"rue").map(|()| self.out.boolean(true)),
            b'f' => self.word(b"alse").map(|()| self.out.boolean(false)),
            _ => Err(Fault::Syntax("expected value")),
        }
    }

    fn word(&mut self, rest: &[u8]) -> Result<(), Fault> {
        rest.iter().try_for_each(|&letter| match self.next().ok_or(END_IN_VALUE)? {
            byte if byte == letter => Ok(()),
            _ => Err(Fault::Syntax("expected ident")),
        })
    }

    fn array(&mut self) -> Result<(), Fault> {
        let mut open = self.out.open(false).ok_or(Fault::TooDeep)?;
        let mut has_more = self.skip_space().ok_or(END_IN_ARRAY).map(|_| !self.take(b']'))?;
        let mut precision = self.precision.filter(|_| has_more);
        while has_more {
            precision = precision.filter(|_| matches!(self.peek(), Some(b'-' | b'0'..=b'9')));
            match precision {
                Some(precision) => self.rounded_number(precision)?,
                None => self.value()?,
            }
            self.out.end_member(&mut open);
            has_more = self.separator(b']', END_IN_ARRAY, "expected `,` or `]`")?;
        }
        self.out.close(open, precision.map_or(Kind::Array, Kind::array_of));
        Ok(())
    }

    fn object(&mut self) -> Result<(), Fault> {
        let mut open = self.out.open(true).ok_or(Fault::TooDeep)?;
        let mut has_more = self.skip_space().ok_or(END_IN_OBJECT).map(|_| !self.take(b'}'))?;
        while has_more {
            if self.next() != Some(b'"') {
                return Err(Fault::Syntax("key must be a string"));
            }
            self.string()?;
            if self.next_token().ok_or(END_IN_OBJECT)? != b':' {
                return Err(Fault::Syntax("expected `:`"));
            }
            self.value()?;
            self.out.end_member(&mut open);
            has_more = self.separator(b'}', END_IN_OBJECT, "expected `,` or `}`")?;
        }
        self.out.close(open, Kind::Object);
        Ok(())
    }

    /// Returns whether another member follows, and stops at its first byte.
    #[inline]
    fn separator(
        &mut self,
        closer: u8,
        at_end: Fault,
        expected: &'static str,
    ) -> Result<bool, Fault> {
        match self.next_token().ok_or(at_end)? {
            b',' => match self.skip_space().ok_or(END_IN_VALUE).map(|_| self.take(closer))? {
                true => Err(Fault::Syntax("trailing comma")),
                false => Ok(true),
            },
            byte if byte == closer => Ok(false),
            _ => Err(Fault::Syntax(expected)),
        }
    }

    fn rounded_number(&mut self, precision: Precision) -> Result<(), Fault> {
        let Some(rounded) = precision.round(self.number()?.to_f64()) else {
            // Redis notices only after the separator.
            self.skip_space();
            if !self.take(b']') && self.take(b',') {
                self.skip_space();
            }
            return Err(Fault::OutOfRange(precision));
        };
        self.out.number(Number::Float(rounded));
        Ok(())
    }

    #[inline]
    fn number(&mut self) -> Result<Number, Fault> {
        let (start, is_negative) = (self.at, self.take(b'-'));
        let magnitude = match self.take(b'0') {
            true if self.peek().is_some_and(|byte| byte.is_ascii_digit()) => {
                self.at += 1;
                return Err(BAD_NUMBER);
            }
            true => Some(0),
            false => self.digits()?,
        };
        let integer_end = self.at;
        if self.take(b'.') {
            self.digits()?;
        }
        let mut exponent = 0..0;
        if self.take(b'e') || self.take(b'E') {
            _ = self.take(b'+') || self.take(b'-');
            exponent.start = self.at;
            exponent.end = self.digits().map(|_| self.at)?;
        }
        let integer =
            magnitude.filter(|_| self.at == integer_end).and_then(|magnitude| match is_negative {
                // `-0` is a float.
                true => 0_i64.checked_sub_unsigned(magnitude).filter(|&it| it < 0).map(Number::Int),
                false => Some(Number::unsigned(magnitude)),
            });
        let float = || self.text[start..self.at].parse().ok().filter(|it: &f64| it.is_finite());
        integer.or_else(|| float().map(Number::Float)).ok_or_else(|| self.huge_number(exponent))
    }

    /// Redis stops at the digit with which an exponent outgrows 32 bits.
    #[cold]
    fn huge_number(&mut self, exponent: Range<usize>) -> Fault {
        let digits = self.text[exponent].trim_start_matches('0');
        let len =
            if digits.get(..10).is_some_and(|it| it.parse::<i32>().is_err()) { 10 } else { 11 };
        self.at -= digits.len().saturating_sub(len);
        Fault::Syntax("number out of range")
    }

    /// At least one. Their value is `None` if it has more than 64 bits.
    #[inline]
    fn digits(&mut self) -> Result<Option<u64>, Fault> {
        let mut value = match self.next().ok_or(END_IN_VALUE)? {
            digit @ b'0'..=b'9' => Some(u64::from(digit - b'0')),
            _ => return Err(BAD_NUMBER),
        };
        while let Some(digit @ b'0'..=b'9') = self.peek() {
            value = value.and_then(|it| it.checked_mul(10)?.checked_add((digit - b'0').into()));
            self.at += 1;
        }
        Ok(value)
    }

    fn string(&mut self) -> Result<(), Fault> {
        let mut unescaped = Vec::new();
        loop {
            let rest = &self.text.as_bytes()[self.at..];
            let plain = &rest[..super::print::plain_len(rest)];
            self.at += plain.len();
            match self.next().ok_or(END_IN_STRING)? {
                b'"' if unescaped.is_empty() => break self.out.string(plain),
                b'"' => {
                    unescaped.extend_from_slice(plain);
                    break self.out.string(&unescaped);
                }
                b'\\' => {
                    unescaped.extend_from_slice(plain);
                    unescaped.extend_from_slice(self.escape()?.encode_utf8(&mut [0; 4]).as_bytes());
                }
                _ => {
                    return Err(Fault::Syntax(
                        "control character (\\u0000-\\u001F) found while parsing a string",
                    ));
                }
            }
        }
        Ok(())
    }

    fn escape(&mut self) -> Result<char, Fault> {
        Ok(match self.next().ok_or(END_IN_STRING)? {
            byte @ (b'"' | b'\\' | b'/') => byte.into(),
            b'b' => '\x08',
            b'f' => '\x0c',
            b'n' => '\n',
            b'r' => '\r',
            b't' => '\t',
            b'u' => {
                let first = self.code_unit()?;
                let second =
                    (0xd800..0xdc00).contains(&first).then(|| self.low_surrogate()).transpose()?;
                let decoded = char::decode_utf16([first].into_iter().chain(second)).next();
                decoded.and_then(Result::ok).ok_or(LONE_SURROGATE)?
            }
            _ => return Err(BAD_ESCAPE),
        })
    }

    fn low_surrogate(&mut self) -> Result<u16, Fault> {
        for expected in *b"\\u" {
            if self.next().ok_or(END_IN_STRING)? != expected {
                return Err(Fault::Syntax("unexpected end of hex escape"));
            }
        }
        self.code_unit()
    }

    fn code_unit(&mut self) -> Result<u16, Fault> {
        let digits = [(); 4].map(|()| self.next());
        digits[3].ok_or(END_IN_STRING)?;
        let mut values = digits.into_iter().flatten().map(|digit| char::from(digit).to_digit(16));
        values.try_fold(0, |unit, digit| Some(unit << 4 | digit? as u16)).ok_or(BAD_ESCAPE)
    }
}
