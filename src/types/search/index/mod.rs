//! What one index holds: its documents, and for each field a structure that finds them by their values.
//!
//! A document keeps its id while its key changes, and only the fields that have changed are indexed anew. What a key
//! no longer has is removed at once, so there is no garbage to collect.

mod column;
mod documents;
mod entry;
mod names;
mod numbers;
mod postings;
mod search_index;
mod sizes;
mod tags;
mod text;
mod vocabulary;

pub use self::column::DocId;
pub use self::numbers::Numbers;
pub use self::postings::Posting;
pub use self::search_index::{Failures, SearchIndex, Values};
pub use self::sizes::Sizes;
pub use self::tags::DocSet;
pub use self::text::{Occurrence, Settings, TermId};
pub use self::vocabulary::Vocabulary;
