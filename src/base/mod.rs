//! Small tools that every layer may use.

pub mod clock;
pub mod glob;
pub mod hash;
pub mod long_double;
pub mod number;
pub mod prefetch;
pub mod words;
