//! The integration tests: one binary, so that it links once, with a module per area.

mod bitmaps;
mod blocking;
mod collection_events;
mod connections;
mod differential;
mod field_expiry;
mod geo;
mod handover;
mod harness;
mod hashes;
mod hyperloglog;
mod keys;
mod layers;
mod lists;
mod maxmemory;
mod process;
mod protocol;
mod pubsub;
mod sets;
mod sort;
mod sorted_sets;
mod stream_groups;
mod streams;
mod strings;
mod threads;
mod transactions;
