//! What a user tries to run.

use std::ops::Range;

use crate::base::ids::CommandId;
use crate::resp::Args;
use crate::spec::Spec;

/// A request, and the command that it names.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub id: CommandId,
    pub spec: &'a Spec,
    pub request: Args<'a>,
}

impl Attempt<'_> {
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
