//! What a file holds beside the keys, as Redis holds a module's data about itself. Search keeps its definitions so.
//!
//! It is encoded when a snapshot begins, and comes before the keys. Data that cannot be understood never stops a load.

use std::sync::OnceLock;

use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::value::registered::{Field, ModuleId, ReadFields, Unreadable};

/// Redis asks a module for its data twice, and tells it on loading which of the two it gets.
#[derive(Clone, Copy)]
pub enum Stage {
    BeforeKeys = 1,
    AfterKeys = 2,
}

type Load = fn(&mut dyn ReadFields, u16, &mut Keyspace, &Config) -> Result<(), Unreadable>;
type Rewrite = fn(&Keyspace, &mut dyn FnMut(&[&[u8]]));
type Save = fn(&Keyspace, u16, &mut dyn FnMut(Field));

pub struct Auxiliary {
    /// With the newest version that `load` reads.
    pub id: ModuleId,
    pub stage: Stage,
    /// What the log calls it.
    pub description: &'static str,
    /// The version to write, or `None` if there is nothing to save.
    pub version_for: fn(&Keyspace) -> Option<u16>,
    pub save: Save,
    /// Gives the commands that rebuild it. They must not fail on a server that has it already.
    pub rewrite: Rewrite,
    pub load: Load,
}

static KINDS: OnceLock<&[Auxiliary]> = OnceLock::new();

/// It must come before any file is read or written. Only the first call counts.
pub fn install(kinds: &'static [Auxiliary]) {
    KINDS.get_or_init(|| kinds);
}

pub(super) fn kinds() -> &'static [Auxiliary] {
    KINDS.get().copied().unwrap_or_default()
}
