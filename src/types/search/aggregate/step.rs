//! The steps of an aggregation, with columns in the place of names.

use std::collections::BTreeSet;

use bytes::Bytes;

use super::allowance::{Allowance, Stop};
use super::documents::Load;
use super::group::Grouping;
use super::row::{Column, Properties, Row};
use super::sort::SortKey;
use crate::resp::Error;
use crate::types::search::expression::{Expression, Value};

pub struct Plan {
    pub steps: Vec<Step>,
    /// The names of the columns in the reply.
    pub names: Vec<Bytes>,
    /// The names of the columns before the first grouping, while rows stand for documents.
    pub document_names: Vec<Bytes>,
    /// From dialect 3 on, what is loaded from JSON is shown as an array of all that the path matches.
    pub shows_all_matches: bool,
}

pub enum Step {
    Load(Vec<Load>),
    /// With the columns that it leaves as they are.
    LoadAll(BTreeSet<Column>),
    /// A `LOAD` of a score or a distance under another name.
    Copy {
        from: Column,
        to: Column,
    },
    Apply(Formula, Column),
    Filter(Formula),
    Limit(Page),
    Sort(Vec<SortKey>, Page),
    Group(Grouping),
}

#[derive(Clone, Copy)]
pub struct Page {
    pub offset: usize,
    pub end: usize,
}

pub struct Formula {
    pub expression: Expression,
    /// The column of each property.
    pub columns: Vec<Column>,
}

impl Plan {
    pub fn reads_terms(&self) -> bool {
        self.steps.iter().any(|step| {
            matches!(step, Step::Apply(it, _) | Step::Filter(it) if it.expression.reads_terms())
        })
    }
}

impl Step {
    /// As `FT.PROFILE` calls it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Load(_) | Self::LoadAll(_) | Self::Copy { .. } => "Loader",
            Self::Apply(..) => "Projector",
            Self::Filter(_) => "Filter",
            Self::Limit(_) => "Pager/Limiter",
            Self::Sort(..) => "Sorter",
            Self::Group(_) => "Grouper",
        }
    }
}

impl Formula {
    pub fn evaluate(&self, row: &Row, allowance: &Allowance) -> Result<Value, Stop> {
        let (value, work_bytes) =
            self.expression.evaluate_measured(&Properties { row, columns: &self.columns });
        allowance.budget.spend(work_bytes)?;
        Ok(value.map_err(Error::from)?)
    }
}
