//! What a query is made of. Parameters have been put in, and fields looked up.

use std::rc::Rc;

use crate::types::search::schema::FieldId;
use crate::types::search::shapes::{Relation, Shape};
use crate::types::search::text::Pattern;
use crate::value::geo::Point;

pub struct Query {
    pub root: Node,
    /// Of the documents that match, only so many of the nearest are wanted.
    pub nearest: Option<(usize, VectorQuery)>,
}

pub struct Node {
    pub kind: Kind,
    /// What its score is multiplied by.
    pub weight: f64,
}

pub enum Kind {
    Nothing,
    All,
    /// A word, and the stems and synonyms that may stand for it.
    Word(Term, Vec<Term>),
    Pattern(Pattern, TextFields),
    And(Vec<Node>, Proximity),
    Or(Vec<Node>),
    Not(Box<Node>),
    /// It matches every document, and adds to the score of those that its part matches.
    Optional(Box<Node>),
    Tags(FieldId, Vec<Tag>),
    Range(FieldId, Range),
    Near(FieldId, Circle),
    Shape(FieldId, Relation, Shape),
    Missing(FieldId),
    /// With the radius.
    VectorRange(f64, Box<VectorQuery>),
    Keys(Vec<Vec<u8>>),
}

impl From<Kind> for Node {
    fn from(kind: Kind) -> Self {
        Self { kind, weight: 1.0 }
    }
}

pub struct Term {
    pub text: Vec<u8>,
    pub fields: TextFields,
}

/// `None` for all of them.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct TextFields(pub Option<Rc<[FieldId]>>);

impl TextFields {
    #[inline]
    pub fn has(&self, field: FieldId) -> bool {
        self.0.as_ref().is_none_or(|fields| fields.contains(&field))
    }

    /// Those that are among `others` too.
    pub fn narrowed(&self, others: impl IntoIterator<Item = FieldId>) -> Self {
        let mut fields: Vec<_> = others.into_iter().filter(|&field| self.has(field)).collect();
        fields.sort_unstable();
        fields.dedup();
        Self(Some(fields.into()))
    }
}

/// How the words of an intersection must lie to one another.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Proximity {
    /// How many other words may stand between them in all.
    pub slop: Option<u32>,
    pub is_in_order: bool,
    pub is_phrase: bool,
}

impl Proximity {
    pub const PHRASE: Self = Self { slop: Some(0), is_in_order: true, is_phrase: true };
}

pub enum Tag {
    Exact(Vec<u8>),
    Pattern(Pattern),
}

#[derive(Clone, Copy)]
pub struct Bound {
    pub value: f64,
    pub is_exclusive: bool,
}

#[derive(Clone, Copy)]
pub struct Range {
    pub min: Bound,
    pub max: Bound,
}

impl Range {
    #[inline]
    pub fn contains(self, number: f64) -> bool {
        let Self { min, max } = self;
        (number > min.value || number == min.value && !min.is_exclusive)
            && (number < max.value || number == max.value && !max.is_exclusive)
    }
}

#[derive(Clone, Copy)]
pub struct Circle {
    pub center: Point,
    pub radius_m: f64,
}

pub struct VectorQuery {
    pub field: FieldId,
    pub blob: Vec<u8>,
    pub ef: usize,
    pub epsilon: f64,
    /// Under which the results have their distance.
    pub distance_name: Option<Vec<u8>>,
}
