//! The array type.
