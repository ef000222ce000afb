//! The errors of search. Each begins with the code that Redis gives it.

use std::fmt::Display;

use crate::resp::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    AddArgs,
    AliasConflict,
    BadAttribute,
    BadOption,
    BadPath,
    BadPolicy,
    BadQuery,
    BadValue,
    BadVectorLength,
    BlobSize,
    DuplicateField,
    Generic,
    GeoCoordinates,
    IndexExists,
    InvalidOption,
    JsonType,
    Limit,
    NoIndex,
    NoParameter,
    NoProperty,
    NoReducer,
    NotANumber,
    NotHybrid,
    NotRange,
    ParseArgs,
    Syntax,
    Timeout,
    UnknownArgument,
    Unsupported,
    VectorNotAllowed,
}

impl Code {
    fn name(self) -> &'static str {
        match self {
            Self::AddArgs => "ADD_ARGS",
            Self::AliasConflict => "ALIAS_CONFLICT",
            Self::BadAttribute => "ATTR_BAD",
            Self::BadOption => "OPTION_BAD",
            Self::BadPath => "PATH_BAD",
            Self::BadPolicy => "HYBRID_POLICY_BAD",
            Self::BadQuery => "QUERY_BAD",
            Self::BadValue => "VALUE_BAD",
            Self::BadVectorLength => "VECTOR_LEN_BAD",
            Self::BlobSize => "VECTOR_BLOB_SIZE_MISMATCH",
            Self::DuplicateField => "FIELD_DUP",
            Self::Generic => "GENERIC",
            Self::GeoCoordinates => "GEO_COORDINATES_INVALID",
            Self::IndexExists => "INDEX_EXISTS",
            Self::InvalidOption => "OPTION_INVALID",
            Self::JsonType => "JSON_TYPE_INVALID",
            Self::Limit => "LIMIT_OVER",
            Self::NoIndex => "INDEX_NOT_FOUND",
            Self::NoParameter => "PARAM_NOT_FOUND",
            Self::NoProperty => "PROP_NOT_FOUND",
            Self::NoReducer => "REDUCER_NOT_FOUND",
            Self::NotANumber => "NUMERIC_VALUE_INVALID",
            Self::NotHybrid => "HYBRID_ATTR_NON_HYBRID",
            Self::NotRange => "RANGE_ATTR_NON_RANGE",
            Self::ParseArgs => "PARSE_ARGS",
            Self::Syntax => "SYNTAX",
            Self::Timeout => "TIMEOUT",
            Self::UnknownArgument => "ARG_UNRECOGNIZED",
            Self::Unsupported => "TYPE_UNSUP",
            Self::VectorNotAllowed => "VECTOR_NOT_ALLOWED",
        }
    }

    pub fn says(self, text: impl Display) -> Error {
        format!("SEARCH_{} {text}", self.name()).into()
    }
}

/// A user's word, cut to a length that suits an error.
pub fn shown(word: &[u8]) -> impl Display {
    const MAX_BYTES: usize = 256;
    String::from_utf8_lossy(&word[..word.len().min(MAX_BYTES)])
}

pub fn no_index(name: &[u8]) -> Error {
    Code::NoIndex.says(format_args!("Index not found: {}", shown(name)))
}

pub fn unsupported(what: impl Display) -> Error {
    Code::Unsupported.says(format_args!("Spindle does not support {what}"))
}

/// `position` counts from the query.
pub fn unknown_option(option: &[u8], position: usize) -> Error {
    let option = shown(option);
    Code::UnknownArgument
        .says(format_args!("Unknown argument `{option}` at position {position} for <main>"))
}

pub fn no_such_property(name: &[u8]) -> Error {
    Code::NoProperty.says(format_args!("No such property `{}`", shown(name)))
}

pub fn unknown_sort_key(name: &[u8]) -> Error {
    Code::NoProperty.says(format_args!("Property `{}` not loaded nor in schema", shown(name)))
}

/// Redis gives it different codes.
pub fn repeated_property(code: Code, name: &[u8]) -> Error {
    code.says(format_args!("Property `{}` specified more than once", shown(name)))
}
