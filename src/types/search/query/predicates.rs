//! Reads what follows `@field`: tags, ranges, places, shapes and vectors, or the words that it must have.

use super::lexer::{Lexer, Token};
use super::parse::{Parsed, Parser, syntax_error_at};
use super::syntax::{Bound, Circle, Kind, Node, Range, VectorQuery};
use crate::resp::Error;
use crate::types::search::errors::{Code, shown};
use crate::types::search::options::{named, parse_number};
use crate::types::search::schema::{Definition, Field, FieldFlags, FieldId, FieldKind};
use crate::types::search::shapes::{Relation, Shape};
use crate::types::search::text::unescape;
use crate::value::geo::Point;

pub const RELATIONS: [(&str, Relation); 4] = [
    ("WITHIN", Relation::Within),
    ("CONTAINS", Relation::Contains),
    ("INTERSECTS", Relation::Intersects),
    ("DISJOINT", Relation::Disjoint),
];

impl Bound {
    /// A number, which is exclusive if a parenthesis comes first.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let number = text.strip_prefix(b"(");
        Some(Self { value: parse_number(number.unwrap_or(text))?, is_exclusive: number.is_some() })
    }
}

impl Range {
    pub fn checked(self, field_name: &[u8]) -> Result<Self, Error> {
        let (name, min, max) = (shown(field_name), self.min.value, self.max.value);
        let reversed = || format!("Invalid numeric range (min > max): @{name}:[{min:.6} {max:.6}]");
        if min > max { Err(Code::Syntax.says(reversed())) } else { Ok(self) }
    }
}

impl Circle {
    pub const UNITS_M: [(&str, f64); 4] =
        [("m", 1.0), ("km", 1000.0), ("mi", 1609.34), ("ft", 0.3048)];

    pub fn new([longitude, latitude, radius]: [f64; 3], unit: &[u8]) -> Result<Self, Error> {
        let invalid = |what| Code::Syntax.says(format_args!("Invalid GeoFilter {what}"));
        let unit_m = named(&Self::UNITS_M, unit).ok_or_else(|| invalid("unit"))?;
        let center = Point::new(longitude, latitude).ok_or_else(|| invalid("lat/lon"))?;
        if radius > 0.0 {
            Ok(Self { center, radius_m: radius * unit_m })
        } else {
            Err(invalid("radius"))
        }
    }
}

impl VectorQuery {
    /// With the field's own settings. `None` if it has no vectors.
    pub fn new(
        definition: &Definition,
        field: FieldId,
        blob: &[u8],
    ) -> Option<Result<Self, Error>> {
        let FieldKind::Vector(vector) = definition.field(field).kind else { return None };
        let query = Self {
            field,
            blob: blob.into(),
            ef: vector.ef_runtime,
            epsilon: vector.epsilon,
            distance_name: None,
        };
        Some(if blob.len() == vector.blob_bytes() {
            Ok(query)
        } else {
            Err(Code::BadQuery.says(format_args!(
                "Error parsing vector similarity query: query vector blob size ({}) does not match index's expected size ({}).",
                blob.len(),
                vector.blob_bytes()
            )))
        })
    }
}

impl<'a> Parser<'a> {
    /// The field that is named `at` that token. Dialect 1 takes any mistake in it for a field that no document has.
    fn field_of_type(&self, at: &Lexer, kind: &str) -> Result<Option<(FieldId, &'a Field)>, Error> {
        match self.definition.field_named(&unescape(at.near)) {
            Some(found) if found.1.kind.name() == kind => Ok(Some(found)),
            _ if !self.is_modern() => Ok(None),
            Some(_) => Err(syntax_error_at(at, format_args!("Expected a {kind} field"))),
            None => Err(syntax_error_at(at, "Unknown field")),
        }
    }

    pub(super) fn field_clause(&mut self) -> Parsed {
        let at = self.lexer;
        self.lexer.advance();
        if let Token::Comparison(operator) = self.lexer.token {
            self.lexer.advance();
            return self.comparison(&at, operator);
        }
        let start = self.lexer;
        let kind = match (self.lexer.advance(), self.lexer.advance()) {
            (Token::Symbol(b':'), Token::Symbol(b'{')) => self.tag_clause(&at)?,
            (Token::Symbol(b':'), Token::Symbol(b'[')) => {
                let kind = self.bracket_clause(&at)?;
                self.expect(b']').map(|()| kind)?
            }
            _ => {
                self.lexer = start;
                return self.text_clause(at);
            }
        };
        Ok(Some(kind.unwrap_or(Kind::Nothing).into()))
    }

    fn text_clause(&mut self, first: Lexer) -> Parsed {
        let mut named = Vec::from_iter(self.field_of_type(&first, "TEXT")?.map(|it| it.0));
        while self.take_symbol(b'|') {
            if !matches!(self.lexer.token, Token::Word(_)) {
                return Err(self.syntax_error());
            }
            self.count(0)?;
            named.extend(self.field_of_type(&self.lexer, "TEXT")?.map(|it| it.0));
            self.lexer.advance();
        }
        self.expect(b':')?;
        let narrowed = self.fields.narrowed(named);
        let outer = std::mem::replace(&mut self.fields, narrowed);
        let node = if self.is_modern() { self.unary() } else { self.union(Self::unary) };
        self.fields = outer;
        node
    }

    fn tag_clause(&mut self, at: &Lexer) -> Result<Option<Kind>, Error> {
        let Some((id, field)) = self.field_of_type(at, "TAG")? else {
            while !matches!(self.lexer.advance(), Token::Symbol(b'}') | Token::End) {}
            return Ok(None);
        };
        Ok(Some(Kind::Tags(id, self.tags(field)?)))
    }

    fn bracket_clause(&mut self, at: &Lexer) -> Result<Option<Kind>, Error> {
        if self.is_modern() && self.take_keyword("VECTOR_RANGE") {
            return self.vector_range(at).map(Some);
        }
        if self.is_modern()
            && let Token::Word(word) = self.lexer.token
            && let Some(relation) = named(&RELATIONS, word)
        {
            self.lexer.advance();
            return self.shape(at, relation);
        }
        let min = self.bound()?;
        let is_single =
            self.is_modern() && !min.is_exclusive && self.lexer.token == Token::Symbol(b']');
        let max = if is_single { min } else { self.bound()? };
        if self.lexer.token == Token::Symbol(b']') {
            let Some((id, field)) = self.field_of_type(at, "NUMERIC")? else { return Ok(None) };
            return Ok(Some(Kind::Range(id, Range { min, max }.checked(&field.name)?)));
        }
        let (radius, unit) = (self.bound()?, self.value()?);
        let circle = Circle::new([min.value, max.value, radius.value], unit)?;
        Ok(self.field_of_type(at, "GEO")?.map(|(id, _)| Kind::Near(id, circle)))
    }

    /// A word, a number, or the value of a parameter.
    pub(super) fn value(&mut self) -> Result<&'a [u8], Error> {
        let value = match self.lexer.token {
            Token::Word(text) | Token::Number(text) => text,
            Token::Parameter(name) if self.is_modern() => self.parameter(name)?,
            _ => return Err(self.syntax_error()),
        };
        self.lexer.advance();
        Ok(value)
    }

    fn bound(&mut self) -> Result<Bound, Error> {
        let is_exclusive = self.take_symbol(b'(');
        let sign = if self.take_symbol(b'-') { -1.0 } else { 1.0 };
        let at = self.lexer;
        let text = self.value()?;
        let bound = Bound::parse(text).ok_or_else(|| match at.token {
            Token::Parameter(name) => Code::NotANumber.says(format_args!(
                "Invalid numeric value ({}) for parameter `{}`",
                shown(text),
                shown(name)
            )),
            _ => syntax_error_at(&at, "Syntax error"),
        })?;
        Ok(Bound { value: sign * bound.value, is_exclusive: is_exclusive || bound.is_exclusive })
    }

    fn comparison(&mut self, at: &Lexer, operator: &[u8]) -> Parsed {
        let value = self.bound()?.value;
        let Some((id, _)) = self.field_of_type(at, "NUMERIC")? else { return Ok(None) };
        let own = Bound { value, is_exclusive: operator.len() == 1 };
        let open = |value| Bound { value, is_exclusive: false };
        let (min, max) = match operator[0] {
            b'<' => (open(f64::NEG_INFINITY), own),
            b'>' => (own, open(f64::INFINITY)),
            _ => (own, own),
        };
        let node = Node::from(Kind::Range(id, Range { min, max }));
        Ok(Some(if operator == b"!=" { Kind::Not(Box::new(node)).into() } else { node }))
    }

    fn shape(&mut self, at: &Lexer, relation: Relation) -> Result<Option<Kind>, Error> {
        let text = self.parameter_value()?;
        let Some((id, &Field { kind: FieldKind::Shape(surface), .. })) =
            self.field_of_type(at, "GEOSHAPE")?
        else {
            return Ok(None);
        };
        let shape = Shape::parse(text, surface).map_err(|cause| {
            Code::BadValue.says(format_args!("Error querying geoshape index: {cause}"))
        })?;
        Ok(Some(Kind::Shape(id, relation, shape)))
    }

    fn parameter_value(&mut self) -> Result<&'a [u8], Error> {
        if matches!(self.lexer.token, Token::Parameter(_)) {
            self.value()
        } else {
            Err(self.syntax_error())
        }
    }

    /// Takes the parameter that has the vector.
    pub(super) fn vector_query(&mut self, at: &Lexer) -> Result<VectorQuery, Error> {
        let (blob, field) = (self.parameter_value()?, self.field_of_type(at, "VECTOR")?);
        let query = field.and_then(|(id, _)| VectorQuery::new(self.definition, id, blob));
        query.unwrap_or_else(|| Err(self.syntax_error()))
    }

    fn vector_range(&mut self, at: &Lexer) -> Result<Kind, Error> {
        let radius = self.bound()?.value;
        let query = self.vector_query(at)?;
        if radius < 0.0 {
            return Err(Code::BadQuery.says(format_args!(
                "Error parsing vector similarity query: negative radius ({radius}) given in a range query"
            )));
        }
        Ok(Kind::VectorRange(radius, Box::new(query)))
    }

    /// `ismissing(@field)`
    pub(super) fn missing(&mut self) -> Parsed {
        self.lexer.advance();
        self.expect(b'(')?;
        let at = self.lexer;
        let Token::Field(name) = self.lexer.token else { return Err(self.syntax_error()) };
        self.lexer.advance();
        self.expect(b')')?;
        match self.definition.field_named(&unescape(name)) {
            Some((id, field)) if field.has(FieldFlags::INDEXMISSING) => {
                Ok(Some(Kind::Missing(id).into()))
            }
            Some(_) => Err(syntax_error_at(
                &at,
                "'ismissing' requires defining the field with 'INDEXMISSING'",
            )),
            None => Err(syntax_error_at(&at, "Unknown field")),
        }
    }
}
