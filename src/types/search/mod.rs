//! Search: indexes over hashes and JSON documents, and the queries that they answer.
//!
//! A `schema` says what an index holds. The `catalog` has all indexes, and the keyspace tells it of each change to a
//! key. A `query` is parsed, planned against an `index`, and evaluated to a set of documents with scores.

mod aggregate;
mod budget;
mod catalog;
mod commands;
mod dictionaries;
mod errors;
mod expression;
mod highlight;
mod index;
mod info_sections;
mod options;
mod profile;
mod query;
mod saved;
mod schema;
mod shapes;
mod source;
mod text;

pub use self::commands::commands;
pub use self::info_sections::info_sections;
pub use self::saved::AUXILIARY;
