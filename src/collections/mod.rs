//! Data structures that know nothing of Redis's commands.

pub mod blob;
pub mod deque;
mod end;
mod fenwick;
pub mod intset;
pub mod name_map;
pub mod packed;
pub mod ranked;
pub mod record;
mod sample;
pub mod shared;
pub mod table;
pub mod vectors;
pub mod walk;

pub use self::end::End;
pub use self::sample::extrapolate;
