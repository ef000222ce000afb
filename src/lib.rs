//! Spindle, a Redis-compatible server.

mod base;
mod collections;
mod value;
