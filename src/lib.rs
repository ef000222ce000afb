//! Spindle, a Redis-compatible server.

mod base;
mod collections;
mod config;
mod server;
mod value;
