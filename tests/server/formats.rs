//! Which format is written, for files and for each replica.
