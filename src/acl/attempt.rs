//! What a user tries to run.

use std::ops::Range;

use crate::base::ids::CommandId;
use crate::resp::Args;
use crate::spec::{Flags, Spec};

/// A request, and the command that it names.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub id: CommandId,
    pub spec: &'a Spec,
    pub request: Args<'a>,
    /// The one that is selected.
    pub database: usize,
}

impl Attempt<'_> {
    /// The databases that it would reach, each with the index of the word that names it, or 0. A word that is no
    /// database is left to the handler to refuse.
    pub(super) fn databases(self) -> impl Iterator<Item = (usize, usize)> {
        let Self { spec, request, database, .. } = self;
        let reaches_selected = !spec.keys.is_empty() && !spec.flags.contains(Flags::PUBSUB)
            || spec.flags.intersects(Flags::WRITE | Flags::READONLY)
                && spec.find_databases.is_none();
        let named = spec.databases_in(request);
        reaches_selected.then_some((0, database)).into_iter().chain(named)
    }

    /// The indexes of the channels that it would reach, and whether those are patterns.
    pub(super) fn channels(self) -> (Range<usize>, bool) {
        match self.spec.name.as_str() {
            "publish" | "spublish" => (1..2, false),
            "subscribe" | "ssubscribe" => (1..self.request.len(), false),
            "psubscribe" => (1..self.request.len(), true),
            _ => (0..0, false),
        }
    }
}
