//! The integration tests: one binary, so that it links once, with a module per area.

mod differential;
mod harness;
