//! Reading snapshots: every version and encoding of Redis and Valkey.
//!
//! No input is trusted. Each value is checked, and built anew in the form that the configuration gives it.

mod check;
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
pub use self::error::LoadError;
pub(super) use self::error::{Cause, ensure};
pub(super) use self::input::Input;
pub use self::loader::{Loader, Tally};
pub(super) use self::version::Version;
