//! Spindle, a Redis-compatible server.
//!
//! Its interface is commands, directives, flags and files. The library exists for the binary alone.

mod acl;
mod aof;
mod base;
mod blocking;
mod collections;
mod commands;
mod config;
mod exec;
#[cfg(fuzzing)]
pub mod fuzz;
#[cfg(all(test, not(fuzzing)))]
mod fuzz;
mod keyspace;
mod latency;
mod logging;
mod lua;
mod monitors;
mod net;
mod pause;
mod pubsub;
mod rdb;
mod replication;
mod resp;
mod server;
mod slow_log;
mod spec;
mod state;
mod supervision;
mod tracking;
mod value;
mod watch;

pub use server::main;
