//! Reading snapshots: every version and encoding of Redis and Valkey.
//!
//! No input is trusted. Each value is checked, and built anew in the form that the configuration gives it.

mod auxiliary;
mod check;
mod collect;
mod decode;
mod error;
mod input;
mod loader;
mod packs;
mod registered;
mod stream;
#[cfg(test)]
mod tests;
mod version;

pub(super) use self::decode::Decoder;
pub(super) use self::error::ensure;
pub use self::error::{Cause, LoadError};
pub(super) use self::input::Input;
pub use self::loader::{Loader, Tally};
pub(super) use self::version::Version;
