//! Reads the text of an expression, by precedence climbing.

use std::cmp::Ordering;
use std::collections::HashMap;

use super::functions;
use super::syntax::{Node, Operator};
use super::value::Value;

const MAX_EXPRESSION_BYTES: usize = 64 << 10;
/// The nesting of parentheses, calls, and operators that bind tighter than the one before them.
const MAX_DEPTH: usize = 128;

/// The only operator that groups from the right.
const POWER: u8 = 7;
/// `!` takes the arithmetic that follows it, but no comparison.
const SUM: u8 = 5;

/// Each with its precedence. `<=` must come before `<`, and so on.
const OPERATORS: [(&str, u8, Operator); 14] = [
    ("||", 1, Operator::Or),
    ("&&", 2, Operator::And),
    ("==", 3, Operator::Equal),
    ("!=", 3, Operator::NotEqual),
    ("<=", 4, Operator::Order(Ordering::is_le)),
    (">=", 4, Operator::Order(Ordering::is_ge)),
    ("<", 4, Operator::Order(Ordering::is_lt)),
    (">", 4, Operator::Order(Ordering::is_gt)),
    ("+", SUM, Operator::Arithmetic(|a, b| a + b)),
    ("-", SUM, Operator::Arithmetic(|a, b| a - b)),
    ("*", 6, Operator::Arithmetic(|a, b| a * b)),
    ("/", 6, Operator::Arithmetic(|a, b| a / b)),
    ("%", 6, Operator::Arithmetic(|a, b| a % b)),
    ("^", POWER, Operator::Arithmetic(f64::powf)),
];

/// The tree, and the names of its properties.
type Parsed = (Node, Vec<Box<[u8]>>);

pub fn parse(text: &[u8]) -> Result<Parsed, String> {
    if text.len() > MAX_EXPRESSION_BYTES {
        return Err(format!(
            "SEARCH_LIMIT_OVER An expression may have at most {MAX_EXPRESSION_BYTES} bytes"
        ));
    }
    let mut parser = Parser { text, at: 0, depth: 0, properties: HashMap::new() };
    let root = parser.expression(0)?;
    if parser.peek().is_some() {
        return Err(parser.syntax_error());
    }
    let mut properties: Vec<_> = parser.properties.into_iter().collect();
    properties.sort_unstable_by_key(|&(_, place)| place);
    Ok((root, properties.into_iter().map(|(name, _)| name.into()).collect()))
}

struct Parser<'a> {
    text: &'a [u8],
    at: usize,
    depth: usize,
    properties: HashMap<Vec<u8>, usize>,
}

impl<'a> Parser<'a> {
    /// Takes operators that bind at least so tightly.
    fn expression(&mut self, loosest: u8) -> Result<Node, String> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(format!(
                "SEARCH_LIMIT_OVER An expression may be nested at most {MAX_DEPTH} deep"
            ));
        }
        let (first, mut rest) = (self.operand()?, Vec::new());
        while let Some((tightness, operator)) = self.operator(loosest) {
            rest.push((operator, self.expression((tightness + 1).min(POWER))?));
        }
        self.depth -= 1;
        Ok(if rest.is_empty() { first } else { Node::Chain(first.into(), rest) })
    }

    fn operator(&mut self, loosest: u8) -> Option<(u8, Operator)> {
        self.peek()?;
        let &(sign, tightness, operator) =
            OPERATORS.iter().find(|(sign, ..)| self.rest().starts_with(sign.as_bytes()))?;
        (tightness >= loosest).then(|| {
            self.at += sign.len();
            (tightness, operator)
        })
    }

    fn operand(&mut self) -> Result<Node, String> {
        match self.peek().ok_or_else(|| self.syntax_error())? {
            b'(' => {
                self.at += 1;
                let inner = self.expression(0)?;
                self.expect(b')').map(|()| inner)
            }
            b'!' => {
                self.at += 1;
                Ok(Node::Not(self.expression(SUM)?.into()))
            }
            b'@' => self.property(),
            quote @ (b'"' | b'\'') => self.string(quote),
            b'0'..=b'9' | b'.' | b'+' | b'-' => self.number(),
            _ => self.symbol(),
        }
    }

    fn property(&mut self) -> Result<Node, String> {
        self.at += 1;
        let name = self.unescape_while(is_of_name);
        if name.is_empty() {
            return Err(self.syntax_error());
        }
        let next_place = self.properties.len();
        Ok(Node::Property(*self.properties.entry(name).or_insert(next_place)))
    }

    fn string(&mut self, quote: u8) -> Result<Node, String> {
        self.at += 1;
        let text = self.unescape_while(|byte| byte != quote);
        self.expect(quote).map(|()| Node::Literal(Value::Text(text.into())))
    }

    /// A backslash makes the punctuation or space after it plain.
    fn unescape_while(&mut self, is_wanted: impl Fn(u8) -> bool) -> Vec<u8> {
        let mut text = Vec::new();
        loop {
            let (byte, len) = match *self.rest() {
                [b'\\', next, ..] if next.is_ascii_punctuation() || next.is_ascii_whitespace() => {
                    (next, 2)
                }
                [byte, ..] if is_wanted(byte) => (byte, 1),
                _ => return text,
            };
            text.push(byte);
            self.at += len;
        }
    }

    /// A sign belongs to its number, so `-2^2` is 4.
    fn number(&mut self) -> Result<Node, String> {
        let sign = if self.take(b'-') { -1.0 } else { 1.0 };
        if sign > 0.0 {
            self.take(b'+');
        }
        self.peek();
        let start = self.at;
        let is_of_number = |byte: u8| byte == b'.' || byte.is_ascii_alphanumeric();
        if let [.., b'e' | b'E'] = self.take_while(is_of_number)
            && let [b'+' | b'-', ..] = self.rest()
        {
            self.at += 1;
            self.take_while(is_of_number);
        }
        let number = str::from_utf8(&self.text[start..self.at]).ok().and_then(|it| it.parse().ok());
        let number: Option<f64> = number.filter(|number: &f64| !number.is_nan());
        number.map(|it| Node::Literal(Value::Number(sign * it))).ok_or_else(|| {
            self.at = start;
            self.syntax_error()
        })
    }

    fn symbol(&mut self) -> Result<Node, String> {
        let name = String::from_utf8_lossy(self.take_while(is_of_name));
        if name.is_empty() {
            return Err(self.syntax_error());
        }
        if self.take(b'(') {
            return call(&name, self.arguments()?);
        }
        match &*name {
            "NULL" => Ok(Node::Literal(Value::Null)),
            _ if name.eq_ignore_ascii_case("inf") => {
                Ok(Node::Literal(Value::Number(f64::INFINITY)))
            }
            _ => Err(format!("SEARCH_EXPR Unknown symbol '{name:.64}'")),
        }
    }

    fn arguments(&mut self) -> Result<Vec<Node>, String> {
        let mut args = Vec::new();
        while !self.take(b')') {
            if !args.is_empty() {
                self.expect(b',')?;
            }
            args.push(self.expression(0)?);
        }
        Ok(args)
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    fn take_while(&mut self, is_wanted: impl Fn(u8) -> bool) -> &'a [u8] {
        let rest = self.rest();
        let len = rest.iter().take_while(|&&byte| is_wanted(byte)).count();
        self.at += len;
        &rest[..len]
    }

    /// Skips spaces first.
    fn peek(&mut self) -> Option<u8> {
        self.take_while(|byte| byte.is_ascii_whitespace());
        self.rest().first().copied()
    }

    fn take(&mut self, byte: u8) -> bool {
        let is_there = self.peek() == Some(byte);
        self.at += usize::from(is_there);
        is_there
    }

    fn expect(&mut self, byte: u8) -> Result<(), String> {
        if self.take(byte) { Ok(()) } else { Err(self.syntax_error()) }
    }

    fn syntax_error(&self) -> String {
        let near = String::from_utf8_lossy(self.rest());
        format!("SEARCH_EXPR Syntax error at offset {} near '{near:.32}'", self.at)
    }
}

fn is_of_name(byte: u8) -> bool {
    byte == b'_' || byte.is_ascii_alphanumeric() || !byte.is_ascii()
}

fn call(name: &str, args: Vec<Node>) -> Result<Node, String> {
    let found = args.len();
    let wrong_count = |min, max| {
        let wanted = if min == max { format!("{min}") } else { format!("between {min} and {max}") };
        format!("SEARCH_EXPR Function '{name}' expects {wanted} arguments, but got {found}")
    };
    match &*name.to_ascii_lowercase() {
        "exists" => {
            let [inner] = args.try_into().map_err(|_| wrong_count(1, 1))?;
            Ok(Node::Exists(inner.into()))
        }
        "case" => args.try_into().map(Node::Case).map_err(|_| wrong_count(3, 3)),
        lowercase => match functions::find(lowercase) {
            Some(function) if function.args.contains(&found) => Ok(Node::Call(function, args)),
            Some(function) => Err(wrong_count(*function.args.start(), *function.args.end())),
            None => Err(format!("SEARCH_EXPR Unknown function name '{name:.64}'")),
        },
    }
}
