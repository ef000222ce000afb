//! What tests are written with: a server of their own, clients, and a way to wait.

mod client;
mod reply;
mod server;
pub mod wire;

pub use client::Client;
pub use server::Server;
pub use wire::{Frame, wait_until};
