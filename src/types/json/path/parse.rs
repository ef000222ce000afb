//! Reads a path. Spaces may stand between its tokens.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::syntax::{Condition, Operand, Operator, Path, Step};
use crate::resp::Error;
use crate::types::json::limits::Limit;
use crate::types::json::number::Number;
use crate::types::json::store::Builder;

const MAX_PARENTHESES: usize = 64;
const MAX_FILTERS: usize = 8;

/// What Redis says that it expected.
const NAME: &str = "<string>, '*'";
const SELECTOR: &str = "'<string>[,<string>,...]', '<number>', ['start:end:steps'], '*'";
const OPERAND: &str = "decimal, from_current, from_root, boolean_true, boolean_false, null";
const OPERATOR_OR_JUNCTION: &str = "ge, gt, le, lt, eq, ne, re, and, or";
const JUNCTION: &str = "and, or";

const OPERATORS: [(&str, Operator); 7] = [
    ("==", Operator::Equal),
    ("!=", Operator::NotEqual),
    ("<=", Operator::LessOrEqual),
    ("<", Operator::Less),
    (">=", Operator::GreaterOrEqual),
    (">", Operator::Greater),
    ("=~", Operator::Matches),
];

/// The bytes that a name may have without quotes.
const IS_IN_NAME: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0_u8);
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric()
            || matches!(
                byte,
                b'-' | b'_' | b'`' | b'~' | b'+' | b'#' | b'%' | b'$' | b'^' | b'/' | b':'
            );
        byte += 1;
    }
    table
};

#[derive(Debug)]
pub enum Refusal {
    Syntax { position: usize, expected: [&'static str; 2] },
    Over(Limit),
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Syntax { position, expected: [expected, more] } => format!(
                "Error occurred at position {position}, Error at position {position}: \
                 expected one of the following: {expected}{more}"
            )
            .into(),
            Refusal::Over(limit) => limit.into(),
        }
    }
}

#[inline]
pub fn is_legacy(text: &str) -> bool {
    !matches!(text.as_bytes(), [b'$'] | [b'$', b'.' | b'[', ..])
}

impl<'a> Path<'a> {
    #[inline]
    pub fn parse(text: &'a str, max_bytes: usize) -> Result<Self, Refusal> {
        if text.len() > max_bytes {
            return Err(Refusal::Over(Limit::PathLength));
        }
        let mut path = Self { steps: SmallVec::new() };
        let mut parser = Parser {
            text,
            at: 0,
            implied_bytes: 0,
            parentheses: 0,
            filters: 0,
            could_follow: [""; 2],
        };
        let mut add = |step| path.steps.push(step);
        match text.as_bytes() {
            b"." => parser.at = 1,
            [b'.', ..] => parser.implied_bytes = "$".len(),
            _ if is_legacy(text) => {
                parser.implied_bytes = "$.".len();
                add(parser.step_after_dot()?);
            }
            _ => parser.at = 1,
        }
        parser.steps(&mut add)?;
        if parser.peek().is_some() { Err(parser.expected("EOI, '..'")) } else { Ok(path) }
    }
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    /// The length of the `$` or `$.` that a legacy path leaves out. Positions in errors count it.
    implied_bytes: usize,
    /// How many of each are open.
    parentheses: usize,
    filters: usize,
    /// What could have continued the latest condition.
    could_follow: [&'static str; 2],
}

impl<'a> Parser<'a> {
    fn expected(&self, expected: &'static str) -> Refusal {
        self.expected_at(self.at, expected)
    }

    fn expected_at(&self, at: usize, expected: &'static str) -> Refusal {
        Refusal::Syntax { position: self.implied_bytes + at, expected: [expected, ""] }
    }

    #[inline]
    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    /// The first byte of the next token.
    #[inline]
    fn peek(&mut self) -> Option<u8> {
        while let [b' ', ..] = self.rest() {
            self.at += 1;
        }
        self.rest().first().copied()
    }

    #[inline]
    fn take(&mut self, token: &str) -> bool {
        let is_there = self.peek().is_some() && self.rest().starts_with(token.as_bytes());
        self.at += if is_there { token.len() } else { 0 };
        is_there
    }

    #[inline]
    fn take_while(&mut self, is_wanted: impl Fn(u8) -> bool) -> &'a str {
        let start = self.at;
        self.at += self.rest().iter().take_while(|&&byte| is_wanted(byte)).count();
        &self.text[start..self.at]
    }

    #[inline]
    fn steps(&mut self, add: &mut impl FnMut(Step<'a>)) -> Result<(), Refusal> {
        loop {
            // The usual step, taken without a look for any other.
            if let &[b'.', first, ..] = self.rest()
                && IS_IN_NAME[usize::from(first)]
            {
                self.at += 1;
                add(Step::Name(self.name().into()));
            } else if self.peek().is_none() {
                return Ok(());
            } else if self.take(".") {
                if let [b'.', ..] = self.rest() {
                    self.at += 1;
                    add(Step::Descend);
                }
                add(self.step_after_dot()?);
            } else if self.take("[") {
                add(self.bracket()?);
            } else {
                return Ok(());
            }
        }
    }

    #[inline]
    fn step_after_dot(&mut self) -> Result<Step<'a>, Refusal> {
        match self.bare_step() {
            Some(step) => Ok(step),
            None if self.take("[") => self.bracket(),
            None => Err(self.expected(NAME)),
        }
    }

    #[inline]
    fn bare_step(&mut self) -> Option<Step<'a>> {
        if self.take("*") {
            return Some(Step::All);
        }
        let name = self.name();
        (!name.is_empty()).then_some(Step::Name(name.into()))
    }

    #[inline]
    fn name(&mut self) -> &'a str {
        self.take_while(|byte| IS_IN_NAME[usize::from(byte)])
    }

    /// What follows a `[`.
    fn bracket(&mut self) -> Result<Step<'a>, Refusal> {
        if self.take("?") {
            return self.filter();
        }
        let start = self.at;
        let (step, otherwise) = if self.take("*") {
            (Step::All, "'<string>[,<string>,...]', '<number>', ['start:end:steps']")
        } else if let Some(name) = self.string() {
            let otherwise = "'<number>', ['start:end:steps']";
            let names = self.list(Step::Name(name), |parser| parser.string().map(Step::Name));
            (names.ok_or_else(|| self.expected_at(start, otherwise))?, otherwise)
        } else {
            (self.indexes()?, "['start:end:steps']")
        };
        if self.take("]") { Ok(step) } else { Err(self.expected_at(start, otherwise)) }
    }

    fn list(
        &mut self,
        first: Step<'a>,
        item: fn(&mut Self) -> Option<Step<'a>>,
    ) -> Option<Step<'a>> {
        if self.peek() != Some(b',') {
            return Some(first);
        }
        let mut items = vec![first];
        while self.take(",") {
            items.push(item(self)?);
        }
        Some(Step::List(items))
    }

    fn indexes(&mut self) -> Result<Step<'a>, Refusal> {
        let first = self.index();
        if !self.take(":") {
            let first = Step::Index(first.ok_or_else(|| self.expected(SELECTOR))?);
            let indexes = self.list(first, |parser| parser.index().map(Step::Index));
            return indexes.ok_or_else(|| self.expected("'<number>'"));
        }
        let (end, has_stride) = (self.index(), self.take(":"));
        let stride = match self.peek() {
            Some(b'1'..=b'9') if has_stride => self.index().map_or(1, |stride| stride as usize),
            Some(b']') => 1,
            _ => return Err(self.expected(if has_stride { "pos_number" } else { "'<number>'" })),
        };
        Ok(Step::Slice { start: first.unwrap_or(0), end: end.unwrap_or(i64::MAX), stride })
    }

    /// Reads an index, which saturates at the limits of `i64`.
    fn index(&mut self) -> Option<i64> {
        let digits = self.integer()?;
        Some(digits.parse().unwrap_or(if digits.starts_with('-') { i64::MIN } else { i64::MAX }))
    }

    fn integer(&mut self) -> Option<&'a str> {
        let (sign_bytes, start) = (usize::from(self.peek()? == b'-'), self.at);
        let first = *self.rest().get(sign_bytes).filter(|byte| byte.is_ascii_digit())?;
        self.at += sign_bytes + 1;
        self.take_while(|byte| first != b'0' && byte.is_ascii_digit());
        Some(&self.text[start..self.at])
    }

    /// In either kind of quotes. Only those quotes and the backslash can be escaped.
    fn string(&mut self) -> Option<Cow<'a, str>> {
        let quote = char::from(self.peek().filter(|byte| b"\"'".contains(byte))?);
        let (mut rest, mut text) = (&self.text[self.at + 1..], Cow::Borrowed(""));
        loop {
            let (plain, after) = rest.split_at(rest.find([quote, '\\'])?);
            text += plain;
            if after.starts_with(quote) {
                self.at = self.text.len() - after.len() + 1;
                return Some(text);
            }
            rest = after[1..].strip_prefix([quote, '\\'])?;
            text += &after[1..2];
        }
    }
}

/// Filters.
impl<'a> Parser<'a> {
    fn filter(&mut self) -> Result<Step<'a>, Refusal> {
        self.filters += 1;
        let condition = self.condition_until("]")?;
        self.filters -= 1;
        Ok(Step::Filter(Box::new(condition)))
    }

    /// `&&` binds more tightly than `||`.
    fn condition_until(&mut self, closer: &str) -> Result<Condition<'a>, Refusal> {
        if self.filters > MAX_FILTERS || self.parentheses > MAX_PARENTHESES {
            return Err(Refusal::Over(Limit::PathNesting));
        }
        let (mut any, mut all) = (Vec::new(), vec![self.test()?]);
        while !self.take(closer) {
            if self.take("||") {
                any.push(Condition::All(std::mem::take(&mut all)));
            } else if !self.take("&&") {
                let position = self.implied_bytes + self.at;
                return Err(Refusal::Syntax { position, expected: self.could_follow });
            }
            all.push(self.test()?);
        }
        any.push(Condition::All(all));
        Ok(Condition::Any(any))
    }

    fn test(&mut self) -> Result<Condition<'a>, Refusal> {
        if self.take("(") {
            self.parentheses += 1;
            let condition = self.condition_until(")")?;
            (self.parentheses, self.could_follow) = (self.parentheses - 1, [JUNCTION, ""]);
            return Ok(condition);
        }
        let left = self.operand()?.ok_or_else(|| self.expected("single_filter"))?;
        let Some((_, operator)) = OPERATORS.into_iter().find(|(token, _)| self.take(token)) else {
            self.could_follow = [OPERATOR_OR_JUNCTION, could_extend(&left)];
            return Ok(Condition::Exists(left));
        };
        let right = self.operand()?.ok_or_else(|| self.expected(OPERAND))?;
        self.could_follow = [JUNCTION, could_extend(&right)];
        Ok(Condition::Compare(left, operator, right))
    }

    fn operand(&mut self) -> Result<Option<Operand<'a>>, Refusal> {
        let operand = match self.peek() {
            Some(b'@') => Operand::Current,
            Some(b'$') => Operand::Root,
            _ => return Ok(self.literal()),
        };
        self.at += 1;
        let mut steps = Vec::from_iter(self.bare_step());
        self.steps(&mut |step| steps.push(step))?;
        Ok(Some(operand(steps)))
    }

    fn literal(&mut self) -> Option<Operand<'a>> {
        let (mut literal, start) = (Builder::default(), self.at);
        if let Some(text) = self.string() {
            literal.string(text.as_bytes());
        } else if self.integer().is_some() {
            if let [b'.', b'0'..=b'9', ..] = self.rest() {
                self.at += 1;
                self.take_while(|byte| byte.is_ascii_digit());
            }
            let digits = &self.text[start..self.at];
            let float =
                || digits.parse().map(|it: f64| Number::Float(it.clamp(f64::MIN, f64::MAX)));
            literal.number(digits.parse().map(Number::Int).or_else(|_| float()).ok()?);
        } else if self.take("null") {
            literal.null();
        } else {
            literal.boolean(["true", "false"].into_iter().find(|word| self.take(word))? == "true");
        }
        Some(Operand::Literal(literal.finish()))
    }
}

fn could_extend(operand: &Operand) -> &'static str {
    match operand {
        Operand::Literal(_) => "",
        Operand::Current(steps) | Operand::Root(steps) if steps.is_empty() => ", root",
        _ => ", '..'",
    }
}
