//! Small tools that every layer may use.

pub mod accessors;
pub mod alloc;
pub mod call_filter;
pub mod clock;
pub mod cores;
pub mod decimal;
pub mod exempt;
pub mod file;
pub mod glob;
pub mod hash;
pub mod ids;
pub mod long_double;
pub mod lzf;
mod memory_count;
pub mod number;
pub mod prefetch;
pub mod process;
pub mod short;
pub mod slot;
pub mod slot_set;
pub mod task;
pub mod title;
pub mod user_data;
pub mod vector;
pub mod words;
