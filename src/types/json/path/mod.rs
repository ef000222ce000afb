//! Paths into a document, in both of Redis's dialects.
//!
//! One that is `$`, or begins with `$.` or `$[`, stands for all of its matches. Any other is a legacy path. That has the
//! same steps, but commands answer for one match only.

mod address;
mod compare;
mod parse;
mod select;
mod syntax;

pub use self::address::Address;
pub use self::compare::{Numbers, are_equal};
pub use self::parse::{Refusal, is_legacy};
pub use self::syntax::{Path, Step};
