//! JSON as text, in and out.

mod parse;
mod print;

pub use self::parse::parse;
pub use self::print::{Printer, Style, push_compact, push_number, push_string};
