//! What a function is called with: its arguments, the row, and the work that the evaluation has left.

use std::cell::Cell;

use bytes::Bytes;

use super::value::Value;

/// The bytes of strings and lists that one evaluation may read and make. No value that it makes is larger.
const MAX_WORK_BYTES: usize = 32 << 20;

pub trait Row {
    /// By its place in the expression's list of properties.
    fn get(&self, property: usize) -> Option<&Value>;

    /// The terms of the query that the row's document has.
    fn matched_terms(&self) -> &[Value] {
        &[]
    }
}

impl Row for Vec<Option<Value>> {
    fn get(&self, property: usize) -> Option<&Value> {
        self.as_slice().get(property)?.as_ref()
    }
}

#[derive(Default)]
pub struct Work {
    spent_bytes: Cell<usize>,
}

impl Work {
    pub fn spent_bytes(&self) -> usize {
        self.spent_bytes.get()
    }

    pub fn spend(&self, bytes: usize) -> Result<(), String> {
        self.spent_bytes.set(self.spent_bytes.get().saturating_add(bytes));
        if self.spent_bytes.get() > MAX_WORK_BYTES {
            return Err(format!(
                "SEARCH_LIMIT_OVER An expression may handle at most {MAX_WORK_BYTES} bytes for one row"
            ));
        }
        Ok(())
    }
}

pub struct Call<'a> {
    pub name: &'static str,
    /// As many as the function's row in the table allows.
    pub args: &'a [Value],
    pub row: &'a dyn Row,
    pub work: &'a Work,
}

impl Call<'_> {
    pub fn text(&self, index: usize) -> Result<&Bytes, String> {
        match &self.args[index] {
            Value::Text(text) => Ok(text),
            _ => Err(self.wrong_type(index, "string")),
        }
    }

    /// For an argument that may be left out.
    pub fn text_or(&self, index: usize, default: &'static str) -> Result<&[u8], String> {
        if index < self.args.len() { Ok(self.text(index)?) } else { Ok(default.as_bytes()) }
    }

    pub fn integer(&self, index: usize) -> Result<i64, String> {
        match self.args[index] {
            Value::Number(number) => Ok(number as i64),
            _ => Err(self.wrong_type(index, "number")),
        }
    }

    fn wrong_type(&self, index: usize, wanted: &str) -> String {
        let name = self.name;
        format!(
            "SEARCH_PARSE_ARGS Invalid type for argument {index} in function '{name}'. Expected a {wanted}"
        )
    }
}
