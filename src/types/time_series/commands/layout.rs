//! The parts of replies that are maps in RESP3, and arrays of arrays in RESP2: labels, and entries with names.

use super::refusal;
use crate::commands::prelude::*;
use crate::types::common::{after_token, has_token};
use crate::types::time_series::labels::Label;

const MAX_SELECTED_LABELS: usize = 50;
/// Each of these ends the names after `SELECTED_LABELS`.
const LATER_OPTIONS: [&str; 8] = [
    "WITHLABELS",
    "AGGREGATION",
    "COUNT",
    "GROUPBY",
    "REDUCE",
    "FILTER",
    "FILTER_BY_VALUE",
    "FILTER_BY_TS",
];

pub fn begin_entries(reply: &mut Reply, count: usize) {
    if reply.is_resp3() { reply.map(count) } else { reply.array(count) }
}

/// So many items must follow.
pub fn begin_entry(reply: &mut Reply, name: &[u8], items: usize) {
    if reply.is_resp3() {
        reply.bulk(name);
        reply.array(items);
    } else {
        reply.array(1 + items);
        reply.bulk(name);
    }
}

pub fn reply_with_all_labels(reply: &mut Reply, labels: &[Label]) {
    begin_entries(reply, labels.len());
    labels.iter().for_each(|label| reply_with_label(reply, &label.name, Some(&label.value)));
}

fn reply_with_label(reply: &mut Reply, name: &[u8], value: Option<&[u8]>) {
    if !reply.is_resp3() {
        reply.array(2);
    }
    reply.bulk(name);
    reply.bulk_or_null(value);
}

/// Which labels of each series a reply has.
pub enum ShownLabels<'a> {
    All,
    Named(Vec<&'a [u8]>),
}

impl<'a> ShownLabels<'a> {
    pub fn parse(args: Args<'a>) -> Result<Self, Error> {
        let wants_all = has_token(args, "WITHLABELS");
        let Some(rest) = after_token(args, "SELECTED_LABELS") else {
            return Ok(if wants_all { Self::All } else { Self::Named(Vec::new()) });
        };
        let is_name =
            |word: &&[u8]| LATER_OPTIONS.iter().all(|it| !word.eq_ignore_ascii_case(it.as_bytes()));
        let names: Vec<_> = rest.iter().take_while(is_name).collect();
        match names.len() {
            _ if wants_all => Err(refusal!("cannot accept WITHLABELS and SELECT_LABELS together")),
            0 => Err(refusal!("SELECT_LABELS should have at least 1 parameter")),
            1..=MAX_SELECTED_LABELS => Ok(Self::Named(names)),
            _ => Err(refusal!("reached max size for SELECT_LABELS")),
        }
    }

    pub fn reply(&self, reply: &mut Reply, labels: &[Label]) {
        let Self::Named(names) = self else { return reply_with_all_labels(reply, labels) };
        begin_entries(reply, names.len());
        for name in names {
            match labels.iter().find(|label| label.name.eq_ignore_ascii_case(name)) {
                Some(label) => reply_with_label(reply, &label.name, Some(&label.value)),
                None => reply_with_label(reply, name, None),
            }
        }
    }
}
