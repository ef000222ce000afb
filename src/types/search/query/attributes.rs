//! Reads what follows an arrow: the attributes of a part, or the clause that asks for the nearest vectors.

use super::lexer::Token;
use super::parse::{Parsed, Parser};
use super::syntax::{Kind, Node, VectorQuery};
use crate::base::number::{parse_i64, parse_u64};
use crate::collections::vectors::Algorithm;
use crate::resp::Error;
use crate::types::search::errors::{Code, shown};
use crate::types::search::options::{named, parse_number};
use crate::types::search::schema::{Definition, FieldKind};
use crate::types::search::text::{is_phonetic_term, unescape};

const TRUTHS: [(&str, bool); 4] = [("true", true), ("1", true), ("false", false), ("0", false)];

/// The kinds of query that a vector's attributes depend on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Nearest,
    NearestWithFilter,
    Range,
}

impl VectorQuery {
    /// The name is in lower case.
    pub fn set(
        &mut self,
        definition: &Definition,
        purpose: Purpose,
        name: &[u8],
        value: &[u8],
    ) -> Result<(), Error> {
        let fault = |code: Code, cause| {
            code.says(format_args!("{cause} (Error parsing vector similarity parameters)"))
        };
        let bad_value = || fault(Code::BadValue, "Invalid value was given");
        let count = || parse_u64(value).filter(|&count| count > 0).ok_or_else(bad_value);
        let share =
            || parse_number(value).filter(|it| *it > 0.0 && it.is_finite()).ok_or_else(bad_value);
        let is_graph = matches!(definition.field(self.field).kind, FieldKind::Vector(it) if it.algorithm != Algorithm::Flat);
        match (name, purpose) {
            (b"yield_distance_as", _) if definition.field_named(value).is_some() => {
                return Err(Code::IndexExists
                    .says(format_args!("Property `{}` already exists in schema", shown(value))));
            }
            (b"yield_distance_as", _) => self.distance_name = Some(value.into()),
            (b"ef_runtime", Purpose::Nearest | Purpose::NearestWithFilter) if is_graph => {
                self.ef = count()? as usize
            }
            (b"epsilon", Purpose::Range) if is_graph => self.epsilon = share()?,
            // These three tune how Redis goes about it, and change no answer.
            (b"batch_size", Purpose::NearestWithFilter) => _ = count()?,
            (b"hybrid_policy", Purpose::NearestWithFilter) => {
                named(&[("BATCHES", ()), ("ADHOC_BF", ())], value)
                    .ok_or_else(|| fault(Code::BadPolicy, "invalid hybrid policy was given"))?;
            }
            (b"batch_size" | b"hybrid_policy", _) => {
                return Err(fault(
                    Code::NotHybrid,
                    "hybrid query attributes were sent for a non-hybrid query",
                ));
            }
            (b"epsilon", _) if is_graph => {
                return Err(fault(
                    Code::NotRange,
                    "range query attributes were sent for a non-range query",
                ));
            }
            (b"shard_k_ratio", Purpose::Nearest | Purpose::NearestWithFilter) => _ = share()?,
            _ => return Err(fault(Code::InvalidOption, "Invalid option")),
        }
        Ok(())
    }
}

fn set(node: &mut Node, definition: &Definition, name: &[u8], value: &[u8]) -> Result<(), Error> {
    let invalid = || {
        Code::Syntax.says(format_args!("Invalid value ({}) for `{}`", shown(value), shown(name)))
    };
    let truth = || named(&TRUTHS, value).ok_or_else(invalid);
    match (name, &mut node.kind) {
        (b"weight", _) => {
            node.weight = parse_number(value)
                .filter(|it| *it >= 0.0 && it.is_finite())
                .ok_or_else(invalid)?;
        }
        (b"slop", kind) => {
            let slop = parse_i64(value).filter(|&slop| slop >= -1).ok_or_else(invalid)?;
            if let Kind::And(_, proximity) = kind
                && !proximity.is_phrase
            {
                proximity.slop = slop.min(u32::MAX.into()).try_into().ok();
            }
        }
        (b"inorder", Kind::And(_, proximity)) if !proximity.is_phrase => {
            proximity.is_in_order = truth()?
        }
        (b"inorder", _) => _ = truth()?,
        (b"phonetic", kind) => set_phonetic(kind, definition, truth()?)?,
        (_, Kind::VectorRange(_, query)) => query.set(definition, Purpose::Range, name, value)?,
        _ => {
            return Err(Code::InvalidOption.says(format_args!("Invalid attribute {}", shown(name))));
        }
    }
    Ok(())
}

/// A word also matches by its phonetic code in the fields that have `PHONETIC`, unless that is turned off.
fn set_phonetic(kind: &mut Kind, definition: &Definition, is_on: bool) -> Result<(), Error> {
    match kind {
        Kind::Word(word, _) if is_on => {
            let is_possible = definition
                .fields_with_ids()
                .any(|(id, it)| it.is_phonetic() && word.fields.has(id));
            is_possible
                .then_some(())
                .ok_or_else(|| Code::BadQuery.says("field does not support phonetics"))
        }
        Kind::Word(_, others) => {
            others.retain(|other| !is_phonetic_term(&other.text));
            Ok(())
        }
        Kind::And(parts, _) | Kind::Or(parts) => {
            parts.iter_mut().try_for_each(|part| set_phonetic(&mut part.kind, definition, is_on))
        }
        Kind::Not(part) | Kind::Optional(part) => set_phonetic(&mut part.kind, definition, is_on),
        _ => Ok(()),
    }
}

impl<'a> Parser<'a> {
    /// Reads `=> { $name: value; ... }`, if that comes next.
    fn attributes(
        &mut self,
        mut set: impl FnMut(&[u8], &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        while self.lexer.token == Token::Arrow && self.lexer.peek() == Token::Symbol(b'{') {
            self.lexer.advance();
            self.lexer.advance();
            while let Token::Parameter(name) = self.lexer.token {
                self.lexer.advance();
                self.expect(b':')?;
                // An attribute may visit all parts so far.
                self.revisit_parts()?;
                set(&name.to_ascii_lowercase(), &unescape(self.value()?))?;
                if !self.take_symbol(b';') {
                    break;
                }
            }
            self.expect(b'}')?;
        }
        Ok(())
    }

    pub(super) fn with_attributes(&mut self, mut node: Option<Node>) -> Parsed {
        let definition = self.definition;
        self.attributes(|name, value| {
            node.as_mut().map_or(Ok(()), |node| set(node, definition, name, value))
        })?;
        Ok(node)
    }

    /// `[KNN count @field $vector name value ... AS name]`, with its attributes.
    pub(super) fn nearest(&mut self, is_of_all: bool) -> Result<(usize, VectorQuery), Error> {
        let (definition, purpose) = (
            self.definition,
            if is_of_all { Purpose::Nearest } else { Purpose::NearestWithFilter },
        );
        self.expect(b'[')?;
        if !self.take_keyword("KNN") {
            return Err(self.syntax_error());
        }
        let count = parse_u64(self.value()?).ok_or_else(|| self.syntax_error())?;
        let at = self.lexer;
        if !matches!(at.token, Token::Field(_)) {
            return Err(self.syntax_error());
        }
        self.lexer.advance();
        let mut query = self.vector_query(&at)?;
        query.distance_name =
            Some([b"__", &*definition.field(query.field).name, b"_score"].concat());
        while let Token::Word(name) = self.lexer.token {
            self.lexer.advance();
            let name = if name.eq_ignore_ascii_case(b"AS") { b"yield_distance_as" } else { name };
            query.set(definition, purpose, &name.to_ascii_lowercase(), &unescape(self.value()?))?;
        }
        self.expect(b']')?;
        self.attributes(|name, value| query.set(definition, purpose, name, value))?;
        Ok((count as usize, query))
    }
}
