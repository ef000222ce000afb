//! What a path is made of.

use std::borrow::Cow;

use smallvec::SmallVec;

use crate::types::json::store::Draft;

pub struct Path<'a> {
    pub steps: SmallVec<[Step<'a>; 4]>,
}

pub enum Step<'a> {
    Name(Cow<'a, str>),
    /// If negative, from the end.
    Index(i64),
    /// Several names, or several indexes.
    List(Vec<Step<'a>>),
    Slice {
        start: i64,
        end: i64,
        stride: usize,
    },
    All,
    /// `..`: the next step is taken from the value, and from everything in it.
    Descend,
    Filter(Box<Condition<'a>>),
}

impl Step<'_> {
    /// Whether it has one match at most, which is named outright.
    #[inline]
    pub fn is_static(&self) -> bool {
        matches!(self, Self::Name(_) | Self::Index(_))
    }
}

pub enum Condition<'a> {
    Any(Vec<Condition<'a>>),
    All(Vec<Condition<'a>>),
    Exists(Operand<'a>),
    Compare(Operand<'a>, Operator, Operand<'a>),
}

pub enum Operand<'a> {
    Literal(Draft),
    /// `@`
    Current(Vec<Step<'a>>),
    /// `$`
    Root(Vec<Step<'a>>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Matches,
}
