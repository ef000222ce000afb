//! What tests are written with: a server of their own, clients, and a way to wait.

mod client;
mod compiled;
mod expected;
mod reply;
mod server;
pub mod wire;

pub use client::Client;
pub use compiled::Compiled;
pub use expected::{WRONG_TYPE, bulks};
pub use server::Server;
pub use wire::{Frame, wait_until};
