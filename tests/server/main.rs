//! The integration tests: one binary, so that it links once, with a module per area.

mod blocking;
mod differential;
mod harness;
mod lists;
mod sets;
mod sort;
mod sorted_sets;
