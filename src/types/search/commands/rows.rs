//! Writes the rows of a pipeline into a reply as they come, for aggregations, cursors and hybrid queries.

use bytes::Bytes;

use crate::commands::Ctx;
use crate::config::search::OnTimeout;
use crate::resp::{Error, Reply};
use crate::types::search::aggregate::{Allowance, Documents, Pipeline, Row, Stop};
use crate::types::search::budget::{Budget, Exhausted, TIMEOUT_WARNING};
use crate::types::search::errors::Code;
use crate::types::search::expression::Value;

#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    Aggregate,
    Hybrid,
}

pub struct RowWriter<'a> {
    pub allowance: Allowance<'a>,
    layout: Layout,
    max_rows: usize,
    accepts_partial: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Written {
    pub rows: usize,
    pub total: usize,
    pub warning: Option<&'static str>,
}

impl Written {
    pub fn has_timed_out(self) -> bool {
        self.warning == Some(TIMEOUT_WARNING)
    }
}

impl<'a> RowWriter<'a> {
    pub fn new(ctx: &Ctx, budget: &'a Budget, layout: Layout) -> Self {
        Self {
            allowance: Allowance::new(budget, ctx.growth_bytes()),
            layout,
            max_rows: ctx.node.config.search_max_aggregate_results,
            accepts_partial: ctx.node.config.search_on_timeout == OnTimeout::Return,
        }
    }

    /// `None` if the query has timed out, and may answer with no rows.
    pub fn allow_timeout<T>(&self, started: Result<T, Error>) -> Result<Option<T>, Error> {
        match started {
            Err(error) if self.accepts_partial && error == Exhausted::Time.into() => Ok(None),
            started => started.map(Some),
        }
    }

    /// Up to `count` rows, without a header.
    pub fn write(
        &self,
        reply: &mut Reply,
        pipeline: Option<&mut Pipeline>,
        documents: Documents,
        count: usize,
    ) -> Result<Written, Error> {
        let Some(pipeline) = pipeline else {
            return Ok(Written { warning: Some(TIMEOUT_WARNING), ..Written::default() });
        };
        let mut rows = 0;
        let mut write_all = || {
            while rows < count
                && let Some(row) = pipeline.next(documents, &self.allowance)?
            {
                if rows == self.max_rows {
                    let text = format_args!(
                        "The answer has more than {rows} rows. See search-max-aggregate-results"
                    );
                    return Err(Code::Limit.says(text).into());
                }
                let start = reply.mark();
                self.write_row(reply, &row, pipeline.names());
                rows += 1;
                self.allowance.hold(reply.bytes_since(start))?;
            }
            Ok::<_, Stop>(())
        };
        let ended = self.allow_timeout(write_all().map_err(Error::from))?;
        let warning = ended.map_or(Some(TIMEOUT_WARNING), |()| pipeline.warning());
        Ok(Written { rows, total: pipeline.total(), warning })
    }

    fn write_row(&self, reply: &mut Reply, row: &Row, names: &[Bytes]) {
        let is_wrapped = self.layout == Layout::Aggregate && reply.is_resp3();
        if is_wrapped {
            reply.map(2);
            reply.status("extra_attributes");
        }
        reply.map(row.fields(names).count());
        for (name, value) in row.fields(names) {
            reply.bulk(name);
            write_value(reply, value);
        }
        if is_wrapped {
            reply.status("values");
            reply.array(0);
        }
    }
}

fn write_value(reply: &mut Reply, value: &Value) {
    match value {
        Value::Null => reply.null(),
        Value::List(items) => {
            reply.array(items.len());
            items.iter().for_each(|item| write_value(reply, item));
        }
        Value::Number(_) | Value::Text(_) => reply.bulk(value.to_text()),
    }
}
