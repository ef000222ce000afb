//! Turns an expression into steps in postfix order.

use std::collections::HashMap;

use super::scan::{take, take_quoted, take_while};
use super::value::{Operator, Value};

pub const MAX_FILTER_BYTES: usize = 64 * 1024;
/// The nesting of parentheses, negations and powers.
const MAX_DEPTH: usize = 128;

/// `<=` must come before `<`, and so on.
const OPERATORS: [(&str, Operator); 17] = [
    ("or", Operator::Or),
    ("||", Operator::Or),
    ("and", Operator::And),
    ("&&", Operator::And),
    ("==", Operator::Equal),
    ("!=", Operator::Unequal),
    ("<=", Operator::AtMost),
    ("<", Operator::Less),
    (">=", Operator::AtLeast),
    (">", Operator::Greater),
    ("in", Operator::In),
    ("+", Operator::Add),
    ("-", Operator::Subtract),
    ("**", Operator::Power),
    ("*", Operator::Multiply),
    ("/", Operator::Divide),
    ("%", Operator::Remainder),
];

pub enum Step {
    Constant(Value<'static>),
    /// A place in the list of fields.
    Field(usize),
    Not,
    Binary(Operator),
}

pub struct Field {
    pub name: Box<[u8]>,
    /// How often the expression names it.
    pub uses: usize,
}

pub enum Fault<'a> {
    /// The text from where it stopped making sense. It is empty if no one place is to blame.
    Near(&'a [u8]),
    TooDeep,
}

const MALFORMED: Fault = Fault::Near(b"");

pub fn parse(text: &[u8]) -> Result<(Vec<Step>, Vec<Field>), Fault<'_>> {
    let mut parser =
        Parser { rest: text, steps: Vec::new(), fields: Vec::new(), places: HashMap::new() };
    parser.expression(0, 0)?;
    if parser.rest.is_empty() {
        Ok((parser.steps, parser.fields))
    } else {
        Err(parser.unexpected())
    }
}

struct Parser<'a> {
    rest: &'a [u8],
    steps: Vec<Step>,
    fields: Vec<Field>,
    places: HashMap<&'a [u8], usize>,
}

impl<'a> Parser<'a> {
    /// Reads operands, for as long as the operators between them have at least this precedence.
    fn expression(&mut self, min_precedence: u8, depth: usize) -> Result<(), Fault<'a>> {
        self.operand(depth)?;
        loop {
            self.rest = self.rest.trim_ascii_start();
            let next = OPERATORS.iter().find(|(token, _)| self.rest.starts_with(token.as_bytes()));
            let Some(&(token, operator)) = next.filter(|it| it.1.precedence() >= min_precedence)
            else {
                return Ok(());
            };
            take(&mut self.rest, token);
            match operator {
                Operator::Power => self.expression(operator.precedence(), depth + 1)?,
                _ => self.expression(operator.precedence() + 1, depth)?,
            }
            self.steps.push(Step::Binary(operator));
        }
    }

    fn operand(&mut self, depth: usize) -> Result<(), Fault<'a>> {
        let rest = &mut self.rest;
        let step = if depth > MAX_DEPTH {
            return Err(Fault::TooDeep);
        } else if take(rest, "(") {
            self.expression(0, depth + 1)?;
            return if take(&mut self.rest, ")") { Ok(()) } else { Err(self.unexpected()) };
        } else if take(rest, "not") || take(rest, "!") {
            self.operand(depth + 1)?;
            Step::Not
        } else if take(rest, ".") {
            let is_of_name = |byte: u8| byte.is_ascii_alphanumeric() || b"_-".contains(&byte);
            let name = take_while(rest, is_of_name);
            let place = *self.places.entry(name).or_insert(self.fields.len());
            if place == self.fields.len() {
                self.fields.push(Field { name: name.into(), uses: 0 });
            }
            self.fields[place].uses += 1;
            Step::Field(place)
        } else if take(rest, "[") {
            Step::Constant(self.list()?)
        } else {
            Step::Constant(self.scalar().ok_or_else(|| self.unexpected())?)
        };
        self.steps.push(step);
        Ok(())
    }

    fn list(&mut self) -> Result<Value<'static>, Fault<'a>> {
        let mut items = Vec::new();
        while !take(&mut self.rest, "]") {
            items.push(self.scalar().ok_or(Fault::Near(self.rest))?);
            if !take(&mut self.rest, ",") && !self.rest.starts_with(b"]") {
                return Err(Fault::Near(self.rest));
            }
        }
        Ok(Value::List(items))
    }

    /// As in Redis, a backslash keeps a quote from ending a string, but stays in it.
    fn scalar(&mut self) -> Option<Value<'static>> {
        let mut rest = self.rest;
        let value = match *rest.first()? {
            quote @ (b'"' | b'\'') => {
                rest = &rest[1..];
                Value::Text(take_quoted(&mut rest, quote)?.to_vec().into())
            }
            _ if take(&mut rest, "null") => Value::Null,
            _ if take(&mut rest, "true") => true.into(),
            _ if take(&mut rest, "false") => false.into(),
            _ => Value::Number(take_number(&mut rest)?),
        };
        self.rest = rest;
        Some(value)
    }

    /// Blames what follows an unknown word or sign, as Redis does.
    fn unexpected(&self) -> Fault<'a> {
        let mut rest = self.rest;
        let word =
            take_while(&mut rest, |byte| byte.is_ascii_alphabetic() || b"&|=".contains(&byte));
        let starts_token = |byte: &u8| byte.is_ascii_digit() || b"()[.\"'+-*/%<>!".contains(byte);
        let is_misplaced = match word {
            [] => rest.first().is_some_and(starts_token),
            _ => word == b"not" || OPERATORS.iter().any(|(token, _)| token.as_bytes() == word),
        };
        if is_misplaced { MALFORMED } else { Fault::Near(rest) }
    }
}

fn take_number(text: &mut &[u8]) -> Option<f64> {
    let sign = usize::from(text.starts_with(b"-"));
    text.get(sign).filter(|first| first.is_ascii_digit())?;
    let belongs = |index: usize| match text[index] {
        b'+' | b'-' => text[index - 1].eq_ignore_ascii_case(&b'e'),
        byte => byte.is_ascii_digit() || b".eE".contains(&byte),
    };
    let len = (sign..text.len()).find(|&index| !belongs(index)).unwrap_or(text.len());
    str::from_utf8(text.split_off(..len)?).ok()?.parse().ok()
}
