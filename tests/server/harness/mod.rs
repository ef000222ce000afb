//! What tests are written with: a server of their own, clients, and a way to wait.

mod client;
mod compiled;
mod environment;
mod expected;
mod persistence;
mod reply;
mod server;
pub mod wire;

pub use client::Client;
pub use compiled::Compiled;
pub use environment::{number_from_env, peer_program};
pub use expected::{WRONG_TYPE, bulks};
pub use persistence::{
    DataDir, FIRST_INCREMENT, MANIFEST, SINGLE_FILE, log, rewrite, wait_for_rewrite, wait_for_save,
};
pub use server::Server;
pub use wire::{Frame, wait_until};
