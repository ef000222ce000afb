//! What the probabilistic types share: their large arrays, the parts in which they are saved, and their limits.

mod allowance;
mod grid;
mod packed;
mod pages;
mod part;
mod requests;
#[cfg(test)]
pub mod tests;

pub use self::allowance::{Allowance, MAX_STEPS, hashing_steps};
pub use self::grid::Grid;
pub use self::packed::Packed;
pub use self::pages::{PAGE_BYTES, Pages};
pub use self::part::Part;
pub use self::requests::*;
