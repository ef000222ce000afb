//! The expressions of `APPLY` and `FILTER`, in aggregations and in the definition of an index.
//!
//! They know nothing of indexes or keys: an expression names its properties, and is handed their values.

mod call;
mod evaluate;
mod functions;
mod parse;
mod strings;
mod syntax;
#[cfg(test)]
mod tests;
mod time;
mod value;

pub use self::call::Row;
use self::call::Work;
use self::syntax::Node;
pub use self::value::Value;

#[derive(Clone, Debug)]
pub struct Expression {
    root: Node,
    properties: Vec<Box<[u8]>>,
    text_bytes: usize,
}

impl Expression {
    /// An error is the whole text of a reply, with its code.
    pub fn parse(text: &[u8]) -> Result<Self, String> {
        parse::parse(text).map(|(root, properties)| Self {
            root,
            properties,
            text_bytes: text.len(),
        })
    }

    /// The names that it reads, without `@`, each once. A [`Row`] is asked for them by their places in this list.
    pub fn properties(&self) -> &[Box<[u8]>] {
        &self.properties
    }

    /// Whether it calls `matched_terms`.
    pub fn reads_terms(&self) -> bool {
        self.root.reads_terms()
    }

    /// To read a property that the row lacks is an error, except in `exists`.
    pub fn evaluate(&self, row: &dyn Row) -> Result<Value, String> {
        self.evaluate_measured(row).0
    }

    /// Also tells how many bytes it has handled, those of its own text included.
    pub fn evaluate_measured(&self, row: &dyn Row) -> (Result<Value, String>, usize) {
        let work = Work::default();
        let value = evaluate::evaluate(&self.root, &self.properties, row, &work);
        (value, self.text_bytes + work.spent_bytes())
    }
}
