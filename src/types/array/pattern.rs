//! The regular expressions of `ARGREP`: POSIX's extended ones over bytes, with the usual escapes of Perl.
//!
//! They are translated for the `regex` crate, whose syntax differs in many details and whose matching never backtracks.

use std::fmt::Write;

use regex::bytes::{Regex, RegexBuilder};

const MAX_REPEATS: u32 = 255;
const CLASSES: [&str; 12] = [
    "alnum", "alpha", "blank", "cntrl", "digit", "graph", "lower", "print", "punct", "space",
    "upper", "xdigit",
];

/// Why a pattern is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// With Redis's words for the fault.
    Invalid(&'static str),
    BackReference,
}

const BAD_GROUP: Refusal = Refusal::Invalid("Invalid regexp");
const BAD_BOUNDS: Refusal = Refusal::Invalid("Invalid contents of {}");
const BAD_RANGE: Refusal = Refusal::Invalid("Invalid character range");
const BAD_CLASS: Refusal = Refusal::Invalid("Unknown character class name");
const OPEN_BRACE: Refusal = Refusal::Invalid("Missing '}'");

/// `limit_bytes` bounds the compiled form, and again the cache that matching fills.
pub fn compile(pattern: &[u8], ignores_case: bool, limit_bytes: usize) -> Result<Regex, Refusal> {
    RegexBuilder::new(&Translator { rest: pattern, ..Translator::default() }.translate()?)
        .unicode(false)
        .dot_matches_new_line(true)
        .case_insensitive(ignores_case)
        .size_limit(limit_bytes)
        .dfa_size_limit(limit_bytes)
        .build()
        .map_err(|_| Refusal::Invalid("Out of memory"))
}

#[derive(Default)]
struct Translator<'a> {
    rest: &'a [u8],
    out: String,
    /// Whether something has come that can be repeated.
    has_operand: bool,
    open_groups: usize,
    numbered_groups: usize,
    highest_reference: Option<usize>,
}

impl<'a> Translator<'a> {
    fn translate(mut self) -> Result<String, Refusal> {
        while let Some(byte) = self.next() {
            match byte {
                b'(' => self.open_group()?,
                b')' if self.open_groups > 0 => {
                    self.open_groups -= 1;
                    self.operand(")");
                }
                b'|' => self.operator("|"),
                b'*' | b'+' | b'?' => self.repeat(&char::from(byte).to_string())?,
                b'{' => self.bounds().and_then(|bounds| self.repeat(&bounds))?,
                b'.' | b'^' | b'$' => self.operand(&char::from(byte).to_string()),
                b'[' => self.bracket()?,
                b'\\' => self.escape()?,
                _ => self.literal(byte),
            }
        }
        match self.highest_reference {
            _ if self.open_groups > 0 => Err(Refusal::Invalid("Missing ')'")),
            Some(group) if group > self.numbered_groups => {
                Err(Refusal::Invalid("Invalid back reference"))
            }
            Some(_) => Err(Refusal::BackReference),
            None => Ok(self.out),
        }
    }

    fn next(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    fn take(&mut self, prefix: &[u8]) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    /// Takes up to `most` bytes, as long as they are wanted.
    fn take_while(&mut self, most: usize, is_wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let len = self.rest.iter().take(most).take_while(|byte| is_wanted(byte)).count();
        self.rest.split_off(..len).unwrap_or_default()
    }

    /// Reads a number, which saturates at `u32::MAX`.
    fn number(&mut self, radix: u32, most_digits: usize) -> Option<u32> {
        let digit = |&byte: &u8| char::from(byte).to_digit(radix);
        let digits = self.take_while(most_digits, |byte| digit(byte).is_some()).iter();
        digits.filter_map(digit).reduce(|sum, it| sum.saturating_mul(radix).saturating_add(it))
    }

    fn operand(&mut self, syntax: &str) {
        self.out += syntax;
        self.has_operand = true;
    }

    fn operator(&mut self, syntax: &str) {
        self.out += syntax;
        self.has_operand = false;
    }

    fn literal(&mut self, byte: u8) {
        _ = write!(self.out, r"\x{byte:02x}");
        self.has_operand = true;
    }

    fn repeat(&mut self, syntax: &str) -> Result<(), Refusal> {
        if !self.has_operand {
            self.operand("(?:)");
        }
        self.operand(syntax);
        // Laziness changes where a match ends, but not whether there is one.
        let is_lazy = self.take(b"?");
        if !is_lazy && matches!(self.rest, [b'*' | b'+', ..]) {
            return Err(Refusal::Invalid("Invalid use of repetition operators"));
        }
        Ok(())
    }

    /// What follows a `{`.
    fn bounds(&mut self) -> Result<String, Refusal> {
        let least = self.number(10, usize::MAX);
        let has_comma = self.take(b",");
        let most = if has_comma { self.number(10, usize::MAX) } else { least };
        if most.is_some() && least > most {
            return Err(BAD_BOUNDS);
        }
        if least.max(most) > Some(MAX_REPEATS) {
            return Err(Refusal::Invalid("Maximum repetition in {} larger than 255"));
        }
        if self.next().ok_or(OPEN_BRACE)? != b'}' || least.is_none() && !has_comma {
            return Err(BAD_BOUNDS);
        }
        let most = most.map(|most| most.to_string()).unwrap_or_default();
        Ok(format!("{{{},{most}}}", least.unwrap_or(0)))
    }

    /// What follows a `(`: a group, a comment, or flags for a group or for the rest of the one around it.
    fn open_group(&mut self) -> Result<(), Refusal> {
        if !self.take(b"?") {
            self.numbered_groups += 1;
            self.open_groups += 1;
            self.operator("(?:");
            return Ok(());
        }
        let (mut flags, mut is_on) = (String::new(), true);
        loop {
            match self.next().ok_or(BAD_GROUP)? {
                b'-' => is_on = false,
                b'i' => flags += if is_on { "(?i)" } else { "(?-i)" },
                b'n' => flags += if is_on { "(?m-s)" } else { "(?s-m)" },
                // These two only choose among matches.
                b'r' | b'U' => {}
                b'#' => _ = self.take_while(usize::MAX, |&byte| byte != b')'),
                b':' => {
                    self.open_groups += 1;
                    flags.insert_str(0, "(?:");
                    break;
                }
                b')' => break,
                _ => return Err(BAD_GROUP),
            }
        }
        self.operator(&flags);
        Ok(())
    }

    /// What follows a `\`.
    fn escape(&mut self) -> Result<(), Refusal> {
        match self.next().ok_or(Refusal::Invalid("Trailing backslash"))? {
            class @ (b'd' | b'D' | b's' | b'S' | b'w' | b'W' | b'<' | b'>') => {
                self.operand(&format!(r"\{}", char::from(class)));
            }
            control @ (b'a' | b'f' | b'n' | b'r' | b't') => {
                self.operand(&format!(r"\{}", char::from(control)));
            }
            b'e' => self.literal(0x1B),
            // For Redis, each end of the text is a boundary, whatever stands there.
            b'b' => self.operand(r"(?:\b|\A|\z)"),
            b'B' => self.operand(r"\B"),
            b'x' => self.hexadecimal()?,
            b'Q' => {
                while !self.take(br"\E")
                    && let Some(byte) = self.next()
                {
                    self.literal(byte);
                }
            }
            digit @ b'0'..=b'9' => {
                self.highest_reference = self.highest_reference.max(Some((digit - b'0').into()));
            }
            byte => self.literal(byte),
        }
        Ok(())
    }

    /// What follows a `\x`.
    fn hexadecimal(&mut self) -> Result<(), Refusal> {
        let is_braced = self.take(b"{");
        let code = self.number(16, if is_braced { usize::MAX } else { 2 }).unwrap_or(0);
        if is_braced && !self.take(b"}") {
            return Err(OPEN_BRACE);
        }
        match u8::try_from(code) {
            Ok(byte) => self.literal(byte),
            Err(_) => self.operand(r"[^\x00-\xff]"),
        }
        Ok(())
    }

    /// What follows a `[`. A backslash means nothing in there, and neither does a `]` that comes first.
    fn bracket(&mut self) -> Result<(), Refusal> {
        let mut set = String::from(if self.take(b"^") { "[^" } else { "[" });
        let mut is_first = true;
        while is_first || !self.take(b"]") {
            match *self.rest {
                [] => return Err(Refusal::Invalid("Missing ']'")),
                [low, b'-', high, ref rest @ ..] if high != b']' => {
                    if low > high {
                        return Err(BAD_RANGE);
                    }
                    _ = write!(set, r"\x{low:02x}-\x{high:02x}");
                    self.rest = rest;
                }
                [b'[', b'.' | b'=', ..] => {
                    return Err(Refusal::Invalid("Unknown collating element"));
                }
                [b'[', b':', ..] => {
                    let classes = CLASSES.map(|name| format!("[:{name}:]"));
                    set += classes.iter().find(|it| self.take(it.as_bytes())).ok_or(BAD_CLASS)?;
                }
                [b'-', next, ..] if next != b']' && !is_first => return Err(BAD_RANGE),
                [byte, ref rest @ ..] => {
                    _ = write!(set, r"\x{byte:02x}");
                    self.rest = rest;
                }
            }
            is_first = false;
        }
        self.operand(&(set + "]"));
        Ok(())
    }
}
