//! The expressions of `VSIM ... FILTER`, which test the JSON attributes of an element.

mod attributes;
mod parse;
mod scan;
mod value;

use smallvec::SmallVec;

use self::parse::{Field, MAX_FILTER_BYTES, Step};
use self::value::Value;
use crate::commands::errors;
use crate::resp::Error;

/// How many bytes of attributes and of the expression one query may go through, which is some seconds.
const MAX_WORK_BYTES: usize = 1 << 31;
/// A step may be written in one byte, and takes as long as reading this many.
const BYTES_PER_STEP: usize = 16;

pub struct Filter {
    /// In postfix order, so that testing takes no recursion.
    steps: Vec<Step>,
    /// Each is read once for an element, since a list takes many times the memory of its text.
    fields: Vec<Field>,
    text_bytes: usize,
    work_bytes: usize,
}

impl Filter {
    pub fn parse(text: &[u8]) -> Result<Self, Error> {
        if text.len() > MAX_FILTER_BYTES {
            return Err(Error::new("ERR the FILTER expression is longer than 64 KiB"));
        }
        match parse::parse(text) {
            Ok((steps, fields)) => {
                Ok(Self { steps, fields, text_bytes: text.len(), work_bytes: 0 })
            }
            Err(parse::Fault::TooDeep) => {
                Err(Error::new("ERR the FILTER expression is nested too deeply"))
            }
            Err(parse::Fault::Near(rest)) => {
                let near = if rest.is_empty() { text } else { rest };
                Err(errors::about("ERR syntax error in FILTER expression near: ", near, ""))
            }
        }
    }

    /// An element fails if it has no attributes, or lacks any field that the expression names.
    pub fn accepts(&mut self, attributes: &[u8]) -> bool {
        !attributes.is_empty() && self.evaluate(attributes).is_some_and(|is_true| is_true)
    }

    /// Fails if some elements have been refused only because the work had become too much.
    pub fn check_work(&self) -> Result<(), Error> {
        match self.work_bytes <= MAX_WORK_BYTES {
            true => Ok(()),
            false => Err(Error::new("ERR too much work for one FILTER; narrow the search")),
        }
    }

    fn evaluate(&mut self, attributes: &[u8]) -> Option<bool> {
        let mut spend = |bytes: usize| {
            self.work_bytes = self.work_bytes.saturating_add(bytes);
            (self.work_bytes <= MAX_WORK_BYTES).then_some(())
        };
        spend(self.text_bytes + BYTES_PER_STEP * self.steps.len())?;
        let mut values: SmallVec<[Value; 4]> = SmallVec::new();
        for Field { name, uses } in &self.fields {
            spend(uses * attributes.len())?;
            values.push(attributes::field(attributes, name)?);
        }
        let mut stack: SmallVec<[Value; 4]> = SmallVec::new();
        for step in &self.steps {
            let value = match step {
                Step::Constant(value) => value.borrowed(),
                Step::Field(place) => values[*place].borrowed(),
                Step::Not => (!stack.pop()?.is_true()).into(),
                Step::Binary(operator) => {
                    let (right, left) = (stack.pop()?, stack.pop()?);
                    operator.apply(&left, &right)
                }
            };
            stack.push(value);
        }
        stack.pop().map(|value| value.is_true())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_counts_for_more_than_its_text() {
        let mut filter = Filter::parse(b"1+1").unwrap();
        assert!(filter.accepts(b"{}"));
        assert_eq!(filter.work_bytes, 3 + 3 * BYTES_PER_STEP);
    }
}
