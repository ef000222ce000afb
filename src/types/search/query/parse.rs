//! Reads the structure of a query: its unions, intersections, negations and groups.
//!
//! In dialect 1, a run of plain words binds most tightly, then `|`; and `-`, `~` and `@field:` reach over several words.
//! From dialect 2 on those three take one part, and `|` binds least.

use super::lexer::{Lexer, Token};
use super::request::Request;
use super::syntax::{Kind, Node, Proximity, Query, TextFields};
use crate::resp::Error;
use crate::types::search::budget::Budget;
use crate::types::search::errors::{Code, shown};
use crate::types::search::schema::Definition;

const MAX_QUERY_BYTES: usize = 16 << 20;
const MAX_NESTING: usize = 200;
/// Words, tags and other conditions.
const MAX_PARTS: usize = 250_000;

/// `None` for a part that says nothing, such as a stop word.
pub(super) type Parsed = Result<Option<Node>, Error>;

pub(super) struct Parser<'a> {
    pub lexer: Lexer<'a>,
    pub definition: &'a Definition,
    pub request: &'a Request<'a>,
    /// Those in which words are now looked for.
    pub fields: TextFields,
    pub budget: &'a Budget,
    nesting: usize,
    parts: usize,
}

impl Query {
    pub fn parse(
        text: &[u8],
        definition: &Definition,
        request: &Request,
        budget: &Budget,
    ) -> Result<Self, Error> {
        if text.len() > MAX_QUERY_BYTES {
            return Err(
                Code::Limit.says(format_args!("A query is limited to {MAX_QUERY_BYTES} bytes"))
            );
        }
        let mut fields = TextFields::default();
        if let Some(names) = request.in_fields {
            let mut named = Vec::new();
            for name in names.iter() {
                budget.spend(definition.fields.len())?;
                named.extend(definition.field_named(name).map(|(id, _)| id));
            }
            fields = fields.narrowed(named);
        }
        let lexer = Lexer::new(text, request.dialect);
        let mut query =
            Parser { lexer, definition, request, fields, budget, nesting: 0, parts: 0 }.query()?;
        if let Some(keys) = request.in_keys {
            query.require(Kind::Keys(keys.iter().map(Vec::from).collect()).into());
        }
        Ok(query)
    }

    /// Adds a condition.
    pub fn require(&mut self, condition: Node) {
        let root = std::mem::replace(&mut self.root, Kind::Nothing.into());
        self.root = match root.kind {
            Kind::All => condition,
            _ => Kind::And(vec![root, condition], Proximity::default()).into(),
        };
    }
}

/// Tokens and limits.
impl<'a> Parser<'a> {
    /// Whether the dialect is 2 or later.
    pub fn is_modern(&self) -> bool {
        self.request.dialect > 1
    }

    pub fn syntax_error(&self) -> Error {
        syntax_error_at(&self.lexer, "Syntax error")
    }

    pub fn take(&mut self, token: Token) -> bool {
        let is_there = self.lexer.token == token;
        if is_there {
            self.lexer.advance();
        }
        is_there
    }

    pub fn take_symbol(&mut self, symbol: u8) -> bool {
        self.take(Token::Symbol(symbol))
    }

    pub fn take_keyword(&mut self, keyword: &str) -> bool {
        matches!(self.lexer.token, Token::Word(word) if word.eq_ignore_ascii_case(keyword.as_bytes()))
            && self.take(self.lexer.token)
    }

    pub fn expect(&mut self, symbol: u8) -> Result<(), Error> {
        if self.take_symbol(symbol) { Ok(()) } else { Err(self.syntax_error()) }
    }

    /// Counts a part, or the bytes that it copies from a parameter, which could otherwise be named without end.
    pub fn count(&mut self, copied_bytes: usize) -> Result<(), Error> {
        const BYTES_PER_PART: usize = 256;
        self.parts += 1 + copied_bytes / BYTES_PER_PART;
        if self.parts > MAX_PARTS {
            return Err(Code::Limit.says(format_args!("A query is limited to {MAX_PARTS} terms")));
        }
        Ok(self.budget.spend(self.definition.fields.len() + 16 + copied_bytes)?)
    }

    pub fn revisit_parts(&self) -> Result<(), Error> {
        Ok(self.budget.spend(self.parts)?)
    }

    pub fn parameter(&mut self, name: &[u8]) -> Result<&'a [u8], Error> {
        let value = self.request.parameter(name)?;
        self.count(value.len()).map(|()| value)
    }

    pub fn nested(&mut self, parse: impl FnOnce(&mut Self) -> Parsed) -> Parsed {
        if self.nesting == MAX_NESTING {
            return Err(Code::Syntax
                .says("Parser stack overflow. Try moving nested parentheses more to the left"));
        }
        self.nesting += 1;
        let node = parse(self);
        self.nesting -= 1;
        node
    }
}

pub(super) fn syntax_error_at(at: &Lexer, cause: impl std::fmt::Display) -> Error {
    Code::Syntax.says(format_args!("{cause} at offset {} near {}", at.start, shown(at.near)))
}

/// The grammar.
impl Parser<'_> {
    fn query(&mut self) -> Result<Query, Error> {
        let root = match (self.lexer.token, self.take_all()) {
            (Token::End, _) => None,
            (_, true) => Some(Kind::All.into()),
            (_, false) => self.expression()?,
        };
        let root = root.unwrap_or(Kind::Nothing.into());
        let nearest = match self.is_modern() && self.take(Token::Arrow) {
            true => Some(self.nearest(matches!(root.kind, Kind::All))?),
            false => None,
        };
        if self.lexer.token == Token::End {
            Ok(Query { root, nearest })
        } else {
            Err(self.syntax_error())
        }
    }

    /// A lone star, in any number of parentheses.
    fn take_all(&mut self) -> bool {
        let (start, mut depth) = (self.lexer, 0);
        while self.take_symbol(b'(') {
            depth += 1;
        }
        let is_all = self.take_symbol(b'*') && (0..depth).all(|_| self.take_symbol(b')'));
        if !is_all {
            self.lexer = start;
        }
        is_all
    }

    fn expression(&mut self) -> Parsed {
        match self.is_modern() {
            true => self.union(|parser| parser.intersection(Self::unary, |_| true)),
            false => self.intersection(|parser| parser.union(Self::unary), |_| true),
        }
    }

    pub fn union(&mut self, part: impl Fn(&mut Self) -> Parsed) -> Parsed {
        let mut parts = Vec::from_iter(part(self)?);
        while self.take_symbol(b'|') {
            parts.extend(part(self)?);
        }
        Ok(if parts.len() > 1 { Some(Kind::Or(parts).into()) } else { parts.pop() })
    }

    /// It goes on while the next token begins a part, and is one that `continues` it.
    pub fn intersection(
        &mut self,
        part: impl Fn(&mut Self) -> Parsed,
        continues: impl Fn(Token) -> bool,
    ) -> Parsed {
        let mut parts = Vec::from_iter(part(self)?);
        while begins_part(self.lexer.token) && continues(self.lexer.token) {
            parts.extend(part(self)?);
        }
        if parts.len() < 2 {
            return Ok(parts.pop());
        }
        let proximity = Proximity {
            slop: self.request.slop,
            is_in_order: self.request.is_in_order,
            is_phrase: false,
        };
        // The first group among the first two parts is opened, which shows in how their distances are measured.
        let is_plain_group = |node: &Node| {
            node.weight == 1.0 && matches!(node.kind, Kind::And(_, own) if own == proximity)
        };
        if let Some(place) = parts[..2].iter().position(is_plain_group)
            && let Kind::And(inner, _) = parts.remove(place).kind
        {
            parts.splice(place..place, inner);
        }
        Ok(Some(Kind::And(parts, proximity).into()))
    }

    pub fn unary(&mut self) -> Parsed {
        let wrap = match self.lexer.token {
            Token::Symbol(b'-') => Kind::Not,
            Token::Symbol(b'~') => Kind::Optional,
            _ => return self.primary().and_then(|node| self.with_attributes(node)),
        };
        self.lexer.advance();
        let operand = self.nested(|parser| match parser.is_modern() {
            true => parser.unary(),
            false => {
                parser.intersection(Self::unary, |next| !matches!(next, Token::Symbol(b'-' | b'~')))
            }
        })?;
        Ok(operand.map(|operand| wrap(Box::new(operand)).into()))
    }

    fn primary(&mut self) -> Parsed {
        self.count(0)?;
        match self.lexer.token {
            Token::Symbol(b'(') => {
                self.lexer.advance();
                let node = self.nested(Self::expression)?;
                self.expect(b')').map(|()| node)
            }
            Token::Field(_) => self.nested(Self::field_clause),
            Token::Word(word)
                if self.is_modern()
                    && word.eq_ignore_ascii_case(b"ismissing")
                    && self.lexer.peek() == Token::Symbol(b'(') =>
            {
                self.missing()
            }
            Token::Word(_) | Token::Number(_) if !self.is_modern() => self
                .intersection(Self::text, |next| matches!(next, Token::Word(_) | Token::Number(_))),
            _ => self.text(),
        }
    }
}

fn begins_part(token: Token) -> bool {
    match token {
        Token::Symbol(symbol) => b"(-~%".contains(&symbol),
        Token::Arrow | Token::Comparison(_) | Token::End => false,
        _ => true,
    }
}
