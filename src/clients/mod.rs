//! What clients wait for, listen to and watch. Each register knows a client by an id, and never by its connection.

pub mod blocking;
pub mod pause;
pub mod pubsub;
pub mod tracking;
pub mod waiting_line;
pub mod watch;
