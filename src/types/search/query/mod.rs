//! Queries: their text is parsed to a tree, which is planned against an index, matched, and scored.
//!
//! A query is evaluated a set at a time. Each part is asked only which of the documents that are still in question it
//! matches, the rarest part first.

mod answer;
mod attributes;
mod explain;
mod lexer;
mod matching;
mod parse;
mod plan;
mod predicates;
mod proximity;
mod request;
mod scoring;
mod syntax;
mod words;

pub use self::answer::Answer;
pub use self::attributes::Purpose;
pub use self::plan::Distances;
pub use self::request::Request;
pub use self::syntax::{Bound, Circle, Kind, Query, Range, Term, VectorQuery};
