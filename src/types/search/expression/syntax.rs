//! The tree of a parsed expression.

use super::functions::{Function, MATCHED_TERMS};
use super::value::Value;

#[derive(Clone, Debug)]
pub enum Node {
    Literal(Value),
    /// A place in the expression's list of properties.
    Property(usize),
    Not(Box<Node>),
    /// Operators that are applied from left to right. A long chain is no deeper than a short one.
    Chain(Box<Node>, Vec<(Operator, Node)>),
    Exists(Box<Node>),
    /// A condition and two branches, of which only one is evaluated.
    Case(Box<[Node; 3]>),
    Call(&'static Function, Vec<Node>),
}

impl Node {
    pub fn reads_terms(&self) -> bool {
        match self {
            Self::Literal(_) | Self::Property(_) => false,
            Self::Not(inner) | Self::Exists(inner) => inner.reads_terms(),
            Self::Chain(first, rest) => {
                first.reads_terms() || rest.iter().any(|(_, node)| node.reads_terms())
            }
            Self::Case(nodes) => nodes.iter().any(Self::reads_terms),
            Self::Call(function, args) => {
                function.name == MATCHED_TERMS || args.iter().any(Self::reads_terms)
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Operator {
    Or,
    And,
    Equal,
    NotEqual,
    /// It holds if the comparison passes this test.
    Order(fn(std::cmp::Ordering) -> bool),
    Arithmetic(fn(f64, f64) -> f64),
}
