//! Data structures that know nothing of Redis's commands.

pub mod deque;
mod end;
pub mod intset;
pub mod name_map;
pub mod packed;
pub mod ranked;
pub mod record;
mod sample;
mod spine;
pub mod table;

pub use self::end::End;
pub use self::sample::extrapolate;
pub use self::spine::clone_spine;
