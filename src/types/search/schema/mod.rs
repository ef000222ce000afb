//! The definition of an index: which keys it covers, and what it takes from them.

mod definition;
mod field;
mod parse;
mod parse_field;
mod synonyms;
mod words;

pub use self::definition::{Definition, Filter, KeyType, Options};
pub use self::field::{
    DEFAULT_EPSILON, ELEMENTS, Field, FieldFlags, FieldId, FieldKind, METRICS, SURFACES,
    VectorField,
};
pub use self::synonyms::Synonyms;
