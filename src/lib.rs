//! Spindle, a Redis-compatible server.
