//! `INFO keysizes`.
