//! How the commands of a t-digest reach one, and the words and errors that they share.

use super::TDigest;
use super::centroids::{Centroids, Overflow};
use super::codec::MAX_COMPRESSION;
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::types::sketch::{Allowance, next_int};

/// A digest is sorted, and copied for a snapshot, in one piece. With this it has up to 10 MB.
const MAX_NEW_COMPRESSION: u64 = 100_000;

pub const NO_SUCH_KEY: Error = Error::new("ERR T-Digest: key does not exist");
pub const WRONG_KEYWORD: Error = Error::new("ERR T-Digest: wrong keyword");

pub fn error(what: &str) -> Error {
    format!("ERR T-Digest: {what}").into()
}

impl From<Overflow> for Error {
    fn from(Overflow: Overflow) -> Self {
        error("overflow detected")
    }
}

pub fn compression(mut args: Args) -> Result<u64, Error> {
    match next_int(&mut args).ok_or_else(|| error("error parsing compression parameter"))? {
        ..=0 => Err(error("compression parameter needs to be a positive integer")),
        compression => Ok(compression as u64),
    }
}

/// `None` if it would be too large.
pub fn reserve(compression: u64, allowance: &Allowance) -> Option<Centroids> {
    let most = if allowance.is_replayed() { MAX_COMPRESSION } else { MAX_NEW_COMPRESSION };
    let digest = (compression <= most).then(|| Centroids::new(compression))?;
    allowance.can_reserve(digest.full_bytes()).then_some(digest)
}

pub fn read<'a>(db: &'a mut Keyspace, key: Key) -> Result<&'a Centroids, Error> {
    Ok(&db.read::<TDigest>(key)?.ok_or(NO_SUCH_KEY)?.0)
}

/// For a key that has been [`read`]. Folding adds no observation, so it counts as no change, and is not logged.
pub fn folded<'a>(db: &'a mut Keyspace, key: Key) -> Result<&'a Centroids, Error> {
    if peek(db, key)?.needs_folding() {
        db.write::<TDigest>(key)?.ok_or(NO_SUCH_KEY)?.0.make_mut().fold();
    }
    peek(db, key)
}

fn peek<'a>(db: &'a Keyspace, key: Key) -> Result<&'a Centroids, Error> {
    Ok(&db.peek(key).ok_or(NO_SUCH_KEY)?.get::<TDigest>()?.0)
}
