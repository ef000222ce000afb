//! Prints a query as `FT.EXPLAIN` shows it.

use std::fmt::Display;

use super::predicates::RELATIONS;
use super::syntax::{Bound, Kind, Node, Proximity, Query, Tag, Term, TextFields, VectorQuery};
use crate::types::search::errors::shown;
use crate::types::search::options::name_of;
use crate::types::search::schema::{Definition, FieldId};
use crate::types::search::text::{Pattern, shown_term};

/// The deepest parts are indented no further, so that the text stays in proportion to the query.
const MAX_INDENT: usize = 32;

struct Printer<'a> {
    definition: &'a Definition,
    text: String,
    depth: usize,
}

impl Query {
    pub fn explain(&self, definition: &Definition) -> String {
        let mut printer = Printer { definition, text: String::new(), depth: 0 };
        match &self.nearest {
            None => printer.node(&self.root),
            Some((count, vector)) => {
                let what = printer.vector(format_args!("K={count} nearest vectors to"), vector);
                if let Kind::All = self.root.kind {
                    printer.line(format_args!("VECTOR {what}"));
                } else {
                    printer.block("VECTOR {", |printer| printer.node(&self.root));
                    printer.append(format_args!(" => {what}"));
                }
            }
        }
        printer.text
    }
}

fn pattern_text(pattern: &Pattern) -> String {
    let text = String::from_utf8_lossy(pattern.text());
    match pattern {
        Pattern::Prefix(_) => format!("PREFIX{{{text}*}}"),
        Pattern::Suffix(_) => format!("SUFFIX{{*{text}}}"),
        Pattern::Infix(_) => format!("INFIX{{*{text}*}}"),
        Pattern::Wildcard(_) => format!("WILDCARD{{{text}}}"),
        Pattern::Fuzzy(..) => format!("FUZZY{{{text}}}"),
    }
}

/// The text fields that a whole part is confined to, if there is one such set.
fn fields_of(node: &Node) -> Option<&TextFields> {
    match &node.kind {
        Kind::Word(Term { fields, .. }, _) | Kind::Pattern(_, fields) => Some(fields),
        Kind::And(parts, _) | Kind::Or(parts) => {
            let first = fields_of(parts.first()?)?;
            parts[1..].iter().all(|part| fields_of(part) == Some(first)).then_some(first)
        }
        _ => None,
    }
}

impl Printer<'_> {
    fn line(&mut self, text: impl Display) {
        self.text += &format!("{:1$}{text}\n", "", 2 * self.depth.min(MAX_INDENT));
    }

    /// To the last line.
    fn append(&mut self, text: impl Display) {
        self.text.pop();
        self.text += &format!("{text}\n");
    }

    fn block(&mut self, opening: impl Display, inside: impl FnOnce(&mut Self)) {
        self.line(opening);
        self.depth += 1;
        inside(self);
        self.depth -= 1;
        self.line("}");
    }

    fn name(&self, field: FieldId) -> String {
        shown(&self.definition.field(field).name).to_string()
    }

    fn scope(&self, fields: Option<&TextFields>) -> String {
        /// More are summed up.
        const MAX_NAMES: usize = 8;
        match fields.and_then(|fields| fields.0.as_deref()) {
            None => String::new(),
            Some([]) => "@NULL:".into(),
            Some(ids) if ids.len() > MAX_NAMES => format!("@({} fields):", ids.len()),
            Some(ids) => {
                format!("@{}:", ids.iter().map(|&id| self.name(id)).collect::<Vec<_>>().join("|"))
            }
        }
    }

    fn vector(&self, what: impl Display, query: &VectorQuery) -> String {
        let name = query.distance_name.as_deref().map(String::from_utf8_lossy);
        let yielded = name.map(|name| format!(", yields distance as `{name}`")).unwrap_or_default();
        format!(
            "{{{what} the vector in vector index associated with field @{}{yielded}}}",
            self.name(query.field)
        )
    }

    fn term(&mut self, term: &Term, note: &str) {
        self.line(format_args!(
            "{}{}{note}",
            self.scope(Some(&term.fields)),
            shown_term(&term.text)
        ));
    }

    fn node(&mut self, node: &Node) {
        let scope = self.scope(fields_of(node));
        let all =
            |parts: &[Node], printer: &mut Self| parts.iter().for_each(|part| printer.node(part));
        let sign = |bound: Bound| if bound.is_exclusive { "<" } else { "<=" };
        match &node.kind {
            Kind::Nothing => self.line("<empty>"),
            Kind::All => self.line("<WILDCARD>"),
            Kind::Word(word, others) if others.is_empty() => self.term(word, ""),
            Kind::Word(word, others) => self.block(format_args!("{scope}UNION {{"), |printer| {
                printer.term(word, "");
                others.iter().for_each(|other| printer.term(other, "(expanded)"));
            }),
            Kind::Pattern(pattern, _) => {
                self.line(format_args!("{scope}{}", pattern_text(pattern)))
            }
            Kind::And(parts, Proximity::PHRASE) => {
                self.block(format_args!("{scope}EXACT {{"), |it| all(parts, it))
            }
            Kind::And(parts, _) => {
                self.block(format_args!("{scope}INTERSECT {{"), |it| all(parts, it))
            }
            Kind::Or(parts) => self.block(format_args!("{scope}UNION {{"), |it| all(parts, it)),
            Kind::Not(part) => self.block("NOT{", |printer| printer.node(part)),
            Kind::Optional(part) => self.block("OPTIONAL{", |printer| printer.node(part)),
            Kind::Tags(field, tags) => {
                self.block(format_args!("TAG:@{} {{", self.name(*field)), |printer| {
                    tags.iter().for_each(|tag| match tag {
                        Tag::Exact(tag) => printer.line(String::from_utf8_lossy(tag)),
                        Tag::Pattern(pattern) => printer.line(pattern_text(pattern)),
                    });
                })
            }
            Kind::Range(field, range) => {
                let (name, min, max) = (self.name(*field), range.min, range.max);
                self.line(format_args!(
                    "NUMERIC {{{:.6} {} @{name} {} {:.6}}}",
                    min.value,
                    sign(min),
                    sign(max),
                    max.value
                ));
            }
            Kind::Near(field, circle) => {
                let (name, center, radius_km) =
                    (self.name(*field), circle.center, circle.radius_m / 1000.0);
                self.line(format_args!(
                    "GEO {name}:{{{:.6},{:.6} --> {radius_km:.6} km}}",
                    center.longitude, center.latitude
                ));
            }
            Kind::Shape(field, relation, _) => {
                self.line(format_args!(
                    "GEOSHAPE{{@{} {}}}",
                    self.name(*field),
                    name_of(&RELATIONS, *relation)
                ));
            }
            Kind::Missing(field) => self.line(format_args!("ISMISSING{{{}}}", self.name(*field))),
            Kind::VectorRange(radius, query) => {
                let what = self.vector(
                    format_args!("Vectors that are within {radius} distance radius from"),
                    query,
                );
                self.line(format_args!("VECTOR {what}"));
            }
            Kind::Keys(keys) => self.line(format_args!("IDS {{{} keys}}", keys.len())),
        }
        self.attributes(node);
    }

    fn attributes(&mut self, node: &Node) {
        let mut text =
            if node.weight == 1.0 { String::new() } else { format!(" $weight: {};", node.weight) };
        if let Kind::And(_, proximity @ Proximity { slop, is_in_order, is_phrase: false }) =
            node.kind
            && proximity != Proximity::default()
        {
            text.extend(slop.map(|slop| format!(" $slop: {slop};")));
            text += &format!(" $inorder: {is_in_order};");
        }
        if !text.is_empty() {
            self.append(format_args!(" => {{{text} }}"));
        }
    }
}
