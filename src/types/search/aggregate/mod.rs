//! Aggregations: the steps that turn a query's hits into rows, for `FT.AGGREGATE` and `FT.HYBRID`.
//!
//! A request's `clauses` go to the `planner`, and its steps to a `pipeline`, which one of the `cursors` may keep.

mod allowance;
mod clauses;
mod cursors;
mod documents;
mod group;
mod input;
mod pipeline;
mod planner;
mod reducer;
mod row;
mod sort;
mod step;

pub use self::allowance::{Allowance, Stop};
pub use self::clauses::Clauses;
pub use self::cursors::{Cursor, Cursors};
pub use self::documents::{Documents, KEY, SCORE};
pub use self::input::Hits;
pub use self::pipeline::{Options, Pipeline};
pub use self::planner::plan;
pub use self::row::Row;
