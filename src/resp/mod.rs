//! The wire protocol: requests in, replies out, and the replies of other servers in. Nothing here touches a socket.

mod args;
mod error;
mod frame;
mod parser;
mod reply;
mod requests;
#[cfg(test)]
mod tests;

pub use self::args::{Args, Indexes, Request, auth_words, wire_bytes};
pub use self::error::Error;
pub use self::frame::Frame;
pub use self::parser::{ParseRules, Resolution};
pub use self::reply::{Mark, Protocol, Reply};
pub use self::requests::Requests;

/// A string longer than this has an allocation of its own, which request, keyspace and reply share.
pub const LARGE_BYTES: usize = 4096;
