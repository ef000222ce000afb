//! `nodes.conf`: Redis's format, which `CLUSTER NODES` shares, and the file itself.

mod parse;
mod show;
mod store;
#[cfg(test)]
mod tests;

pub use self::parse::parse;
pub use self::show::{Listing, contents};
pub use self::store::Store;
