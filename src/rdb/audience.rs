//! Which version of the format is written, given who is to read it and what the data has.

use std::fmt;

use super::format::VERSION_OF_VALKEY;
use crate::config::{Config, Dialect};
use crate::keyspace::Feature;

/// The last that both Redis and Valkey read. To ask for an older one is to ask for an old server.
const LAST_SHARED_VERSION: u8 = 11;
const FIRST_VALKEY_WITH_OWN_VERSION: u32 = 9;

/// The first of Redis's versions that holds a feature.
pub(super) fn first_version_with(feature: Feature) -> u8 {
    match feature {
        Feature::Libraries => 10,
        Feature::FieldDeadlines => 12,
        Feature::Producers => 13,
        Feature::ReleasedEntries | Feature::Arrays => 14,
    }
}

/// Those who are to read a snapshot or a payload.
#[derive(Clone, Copy)]
pub struct Audience {
    /// What is written unless the data needs more.
    version: u8,
    /// Whose newer versions they read, if any.
    newer: Option<Dialect>,
    /// The major version of Valkey, if a replica has named it.
    valkey: Option<u32>,
}

/// An audience cannot read a feature. It reads as a sentence.
pub struct Unfit {
    audience: Audience,
    pub feature: Feature,
}

impl Audience {
    /// As `rdb-version` and `rdb-dialect` say.
    pub fn of_files(config: &Config) -> Self {
        let newer = (config.rdb_version == LAST_SHARED_VERSION).then_some(config.rdb_dialect);
        Self { version: config.rdb_version, newer, valkey: None }
    }

    /// Valkey names its version. Any other replica is taken for a Redis that reads `rdb-version`.
    pub fn of_replica(config: &Config, valkey: Option<u32>) -> Self {
        let newer = match valkey {
            Some(major) => (major >= FIRST_VALKEY_WITH_OWN_VERSION).then_some(Dialect::Valkey),
            None => (config.rdb_version == LAST_SHARED_VERSION).then_some(Dialect::Redis),
        };
        Self { version: config.rdb_version, newer, valkey }
    }

    /// A replica that is Spindle reads all of Redis's formats, whatever the files are written for.
    pub fn of_spindle() -> Self {
        Self { version: LAST_SHARED_VERSION, newer: Some(Dialect::Redis), valkey: None }
    }

    /// A server that has told its name and the first two numbers of its version.
    pub fn of_server(is_valkey: bool, release: (u32, u32)) -> Self {
        let (version, newer) = match release {
            (FIRST_VALKEY_WITH_OWN_VERSION.., _) if is_valkey => {
                (LAST_SHARED_VERSION, Some(Dialect::Valkey))
            }
            _ if is_valkey => (LAST_SHARED_VERSION, None),
            (..7, _) => (9, None),
            (7, ..2) => (10, None),
            _ => (LAST_SHARED_VERSION, Some(Dialect::Redis)),
        };
        Self { version, newer, valkey: is_valkey.then_some(release.0) }
    }

    /// The oldest version that they read and that holds all up to the `newest` feature.
    pub fn version_for(self, newest: Option<Feature>) -> Result<u8, Unfit> {
        let Some(feature) = newest else { return Ok(self.version) };
        let needed = first_version_with(feature).max(self.version);
        match self.newer {
            _ if needed == self.version => Ok(needed),
            _ if needed <= LAST_SHARED_VERSION && self.valkey.is_some() => Ok(needed),
            Some(Dialect::Redis) => Ok(needed),
            Some(Dialect::Valkey) if feature == Feature::FieldDeadlines => Ok(VERSION_OF_VALKEY),
            _ => Err(Unfit { audience: self, feature }),
        }
    }

    /// Whether they are taken to have the modules of Redis 8.
    pub fn has_modules(self) -> bool {
        self.newer == Some(Dialect::Redis)
    }

    pub fn reads(self, version: u8) -> bool {
        match version {
            VERSION_OF_VALKEY => self.newer == Some(Dialect::Valkey),
            ..=LAST_SHARED_VERSION if self.valkey.is_some() => true,
            _ => version <= self.version || self.newer == Some(Dialect::Redis),
        }
    }
}

impl Unfit {
    /// Whether the commands that bring the feature about are refused. The data can then have it only from a
    /// file or a master, and is saved in the [`fallback`](Self::fallback). The older features fail the save instead.
    pub fn is_guarded(&self) -> bool {
        self.feature > Feature::FieldDeadlines
    }

    /// The oldest of Redis's versions that holds the feature.
    pub fn fallback(&self) -> u8 {
        first_version_with(self.feature)
    }

    /// The setting that is in the way.
    pub fn directive(&self) -> &'static str {
        if self.audience.newer.is_some() { "rdb-dialect" } else { "rdb-version" }
    }
}

impl fmt::Display for Unfit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (Audience { version, newer, valkey }, what) =
            (self.audience, self.feature.description());
        match (valkey, newer) {
            (Some(major), _) => write!(f, "a replica that is Valkey {major} cannot hold {what}"),
            (None, Some(_)) => write!(f, "rdb-dialect valkey cannot hold {what}"),
            (None, None) => write!(f, "rdb-version {version} cannot hold {what}"),
        }
    }
}
