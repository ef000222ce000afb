//! What a write asks of a replica. Redis and Valkey pass over a command that fails, and still acknowledge it.

use crate::keyspace::Feature;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    Feature(Feature),
    /// A `RESTORE` has a payload of this version.
    Payload(u8),
}
