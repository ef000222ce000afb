//! A row on its way through the steps of an aggregation.

use std::sync::Arc;

use bytes::Bytes;

use crate::types::search::expression::{self, Value};

/// A place in a row. Names are turned into places when the request is read.
pub type Column = usize;

#[derive(Default)]
pub struct Row {
    /// The key of its document; `None` for a group.
    pub key: Option<Arc<[u8]>>,
    /// A list, if an expression asks for it.
    pub matched_terms: Value,
    values: Vec<Option<Value>>,
    /// What `LOAD *` found beyond the columns.
    others: Vec<(Bytes, Value)>,
    /// What the reply shows for some columns, in the place of the values that the steps work with.
    texts: Vec<(Column, Value)>,
    values_bytes: usize,
}

impl Row {
    pub fn of(key: Arc<[u8]>) -> Self {
        Self { key: Some(key), ..Self::default() }
    }

    pub fn get(&self, column: Column) -> Option<&Value> {
        self.values.get(column)?.as_ref()
    }

    pub fn get_or_null(&self, column: Column) -> Value {
        self.get(column).cloned().unwrap_or_default()
    }

    pub fn set(&mut self, column: Column, value: Value) {
        if self.values.len() <= column {
            self.values.resize(column + 1, None);
        }
        self.texts.retain(|it| it.0 != column);
        self.values_bytes += value.size_bytes();
        self.values_bytes -= self.values[column].replace(value).map_or(0, |old| old.size_bytes());
    }

    /// Until the column is set again.
    pub fn show_as(&mut self, column: Column, text: Value) {
        self.values_bytes += text.size_bytes();
        self.texts.push((column, text));
    }

    pub fn add_other(&mut self, name: Bytes, value: Value) {
        self.values_bytes += size_of::<Bytes>() + name.len() + value.size_bytes();
        self.others.push((name, value));
    }

    /// As the reply has them, given the names of the columns.
    pub fn fields<'a>(
        &'a self,
        names: &'a [Bytes],
    ) -> impl Iterator<Item = (&'a Bytes, &'a Value)> {
        let named = names.iter().enumerate().filter_map(|(column, name)| {
            let text = self.texts.iter().find(|it| it.0 == column).map(|it| &it.1);
            Some((name, text.or(self.get(column))?))
        });
        named.chain(self.others.iter().map(|(name, value)| (name, value)))
    }

    pub fn size_bytes(&self) -> usize {
        size_of::<Self>() + self.values.len() * size_of::<Value>() + self.values_bytes
    }
}

/// A row as an expression sees it.
pub struct Properties<'a> {
    pub row: &'a Row,
    /// The column of each property.
    pub columns: &'a [Column],
}

impl expression::Row for Properties<'_> {
    fn get(&self, property: usize) -> Option<&Value> {
        self.row.get(self.columns[property])
    }

    fn matched_terms(&self) -> &[Value] {
        if let Value::List(terms) = &self.row.matched_terms { terms } else { &[] }
    }
}
