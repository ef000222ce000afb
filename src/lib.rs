//! Spindle, a Redis-compatible server.
//!
//! Its interface is commands, directives, flags and files. The library exists for the binary alone.
//! The modules stand in their layers, and import nothing from a layer above.

// The loop, and what the fuzzers run in its place.
#[cfg(fuzzing)]
pub mod fuzz;
#[cfg(all(test, not(fuzzing)))]
mod fuzz;
mod server;

// The one path of every command.
mod exec;

// The command table and its handlers, and the types that bring their own.
mod commands;
mod types;

// The struct that holds all below.
mod node;

// The subsystems. Each group may use those after it.
mod cluster;
mod migration;
mod replication;
mod sentinel;

mod persistence;
mod upkeep;

mod clients;

// What the subsystems are built from.
mod acl;
mod aof;
mod lua;
mod monitoring;
mod rdb;

// The data, and the connections.
mod keyspace;
mod net;

// Formats and types.
mod config;
mod resp;
mod spec;
mod value;

// Building blocks.
mod base;
mod collections;
#[cfg(test)]
mod simulation;

pub use server::main;
