//! Reading snapshots: every version and encoding of Redis and Valkey.
//!
//! No input is trusted. Each value is checked, and built anew in the form that the configuration gives it.

mod decode;
mod error;
mod input;
mod loader;
mod packs;
mod stream;
mod version;

pub use self::error::LoadError;
pub use self::loader::{Loader, Tally};
