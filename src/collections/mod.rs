//! Data structures that know nothing of Redis's commands.

pub mod packed;
pub mod record;
pub mod table;
