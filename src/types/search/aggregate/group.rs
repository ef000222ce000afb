//! `GROUPBY`: one row for each combination of values, in the order in which they first came.

use std::collections::HashMap;

use super::allowance::{Allowance, Stop};
use super::reducer::{Reducer, State};
use super::row::{Column, Row};
use crate::types::search::expression::Value;

/// The rows that it makes have the keys in their first columns, and then the reducers' results.
pub struct Grouping {
    pub keys: Vec<Column>,
    pub reducers: Vec<Reducer>,
}

#[derive(Default)]
pub struct Groups {
    places: HashMap<Vec<Value>, usize>,
    groups: Vec<(Vec<Value>, Vec<State>)>,
}

impl Groups {
    /// A row with a list for a key joins the group of each item.
    pub fn add(
        &mut self,
        grouping: &Grouping,
        row: &Row,
        allowance: &Allowance,
    ) -> Result<(), Stop> {
        let values: Vec<_> = grouping.keys.iter().map(|&column| row.get_or_null(column)).collect();
        let mut picks = vec![0; values.len()];
        loop {
            let key = values.iter().zip(&picks).map(|(value, &pick)| choices(value)[pick].clone());
            let states = self.states(grouping, key.collect(), allowance)?;
            allowance.charge(row.size_bytes())?;
            for (reducer, state) in grouping.reducers.iter().zip(states) {
                allowance.charge(row.size_bytes())?;
                reducer.add(state, row, allowance)?;
            }
            let has_more = |&at: &usize| picks[at] + 1 < choices(&values[at]).len();
            let Some(at) = (0..picks.len()).rfind(has_more) else { return Ok(()) };
            picks[at] += 1;
            picks[at + 1..].fill(0);
        }
    }

    fn states(
        &mut self,
        grouping: &Grouping,
        key: Vec<Value>,
        allowance: &Allowance,
    ) -> Result<&mut [State], Stop> {
        /// The memory of a group's entries in the table and the list.
        const OVERHEAD_BYTES: usize = 128;
        if let Some(&place) = self.places.get(&key) {
            return Ok(&mut self.groups[place].1);
        }
        let key_bytes: usize = key.iter().map(|it| size_of::<Value>() + it.size_bytes()).sum();
        allowance
            .hold(OVERHEAD_BYTES + key_bytes + grouping.reducers.len() * size_of::<State>())?;
        let place = self.groups.len();
        self.places.insert(key.clone(), place);
        self.groups.push((key, grouping.reducers.iter().map(Reducer::start).collect()));
        Ok(&mut self.groups[place].1)
    }

    pub fn finish(self, grouping: &Grouping, allowance: &Allowance) -> Result<Vec<Row>, Stop> {
        let row_of = |(key, states): (Vec<Value>, Vec<State>)| {
            let results = grouping.reducers.iter().zip(states);
            let results = results.map(|(reducer, state)| reducer.finish(state, allowance));
            let mut row = Row::default();
            for (column, value) in key.into_iter().map(Ok).chain(results).enumerate() {
                row.set(column, value?);
            }
            allowance.budget.spend(row.size_bytes())?;
            Ok(row)
        };
        self.groups.into_iter().map(row_of).collect()
    }
}

/// The values that a key is grouped by: the items of a list, or the value itself. There is at least one.
fn choices(value: &Value) -> &[Value] {
    static NULL: [Value; 1] = [Value::Null];
    match value {
        Value::List(items) if items.is_empty() => &NULL,
        Value::List(items) => items,
        value => std::slice::from_ref(value),
    }
}
