//! The values that a write is about. They are all found and checked first, so a write that fails changes nothing.

use std::cmp::Reverse;

use smallvec::SmallVec;

use super::errors::{NO_KEY, wrong_type};
use super::words::{self, PathText};
use crate::commands::prelude::*;
use crate::keyspace::{Keyspace, Writer};
use crate::types::json::limits::{Budget, Limit};
use crate::types::json::path::Path;
use crate::types::json::store::{Document, Place, Value};

/// A write to several places may add this much by repeating its value, whatever `maxmemory` leaves.
const FREE_REPEATED_BYTES: usize = 64 << 10;
const MAX_REPEATED_BYTES: usize = 512 << 20;

pub type Places = SmallVec<[Place; 1]>;
/// One for each match; `None` where its value was of another type.
pub type Results<T> = SmallVec<[Option<T>; 1]>;

/// What a write may cost.
pub struct Allowance {
    pub budget: Budget,
    /// `None` for no limit.
    growth_bytes: Option<usize>,
    is_replayed: bool,
    repeated_bytes: usize,
}

impl Allowance {
    #[inline]
    pub fn of(ctx: &Ctx) -> Self {
        Self {
            budget: words::budget(ctx),
            growth_bytes: ctx.growth_bytes(),
            is_replayed: ctx.has_run_before(),
            repeated_bytes: 0,
        }
    }

    /// Accounts for a write of so many bytes and steps at each of several places. The first place is free, as the
    /// request itself is that large.
    pub fn reserve(
        &mut self,
        value_bytes: usize,
        steps: usize,
        places: usize,
    ) -> Result<(), Error> {
        let [more_bytes, more_steps] =
            [value_bytes, steps].map(|it| it.saturating_mul(places.saturating_sub(1)));
        self.repeated_bytes = self.repeated_bytes.saturating_add(more_bytes);
        match self.repeated_bytes {
            bytes if bytes <= FREE_REPEATED_BYTES || self.is_replayed => Ok(()),
            bytes if bytes > MAX_REPEATED_BYTES => {
                Err(Error::new("ERR write would add too much to the document"))
            }
            bytes if self.growth_bytes.is_some_and(|limit| bytes > limit) => Err(errors::NO_MEMORY),
            _ => Ok(()),
        }?;
        Ok(self.budget.spend_steps(more_steps)?)
    }
}

/// The places of the matches that are `wanted`.
#[inline]
pub fn places(
    document: &Document,
    path: &Path,
    budget: &mut Budget,
    wanted: impl Fn(Value) -> bool,
) -> Result<Places, Limit> {
    let mut places = Places::new();
    path.select(document.root(), budget, |value, place, budget| {
        if wanted(value) {
            budget.spend_match(size_of_val(place))?;
            places.push(Place::from_slice(place));
        }
        Ok(())
    })?;
    Ok(places)
}

/// Sorts them, and keeps only those that lie within no other.
pub fn keep_outermost(places: &mut Places) {
    places.sort_unstable();
    places.dedup_by(|place, kept| place.starts_with(kept));
}

pub fn open<'a>(db: &'a mut Keyspace, key: Key<'a>) -> Result<Writer<'a, Document>, Error> {
    db.write::<Document>(key).map_err(wrong_type)?.ok_or(NO_KEY)
}

/// The matches of a path, for a command that changes the values of one type and answers for each.
pub struct Targets(Results<Place>);

impl Targets {
    /// A legacy path without a match that is `wanted` fails with `if_none`.
    pub fn find(
        document: &Document,
        text: PathText,
        budget: &mut Budget,
        wanted: fn(Value) -> bool,
        if_none: Option<Error>,
    ) -> Result<Self, Error> {
        let mut targets = Self(Results::new());
        budget.allow_for(document.heap_bytes());
        text.parse(budget)?.select(document.root(), budget, |value, place, budget| {
            targets.0.push(wanted(value).then(|| Place::from_slice(place)));
            budget.spend_match(size_of_val(place))
        })?;
        if_none.filter(|_| text.is_legacy() && targets.count() == 0).map_or(Ok(targets), Err)
    }

    /// A legacy path is answered for its last match. Where elements move, Redis takes the matches in an order of its own:
    /// the deepest first, then by ascending names and descending indexes.
    pub fn put_last_as_in_redis(&mut self, document: &Document) {
        let order = |left: &Place, right: &Place| {
            let depth = left.iter().zip(right).take_while(|(left, right)| left == right).count();
            right.len().cmp(&left.len()).then_with(|| {
                let container = document.at(&left[..depth]);
                let rank = |place: &Place| {
                    let index = *place.get(depth)? as usize;
                    Some((container.members().nth(index)?.0, Reverse(index)))
                };
                rank(left).cmp(&rank(right))
            })
        };
        let numbered =
            self.0.iter().enumerate().filter_map(|(index, place)| Some((index, place.as_ref()?)));
        if let Some((index, _)) = numbered.max_by(|left, right| order(left.1, right.1)) {
            self.0[index..].rotate_left(1);
        }
    }

    pub fn places(&self) -> impl Iterator<Item = &[u32]> {
        self.0.iter().flatten().map(|place| &place[..])
    }

    pub fn count(&self) -> usize {
        self.places().count()
    }

    /// The deepest come first, so that no change moves a value that is yet to be changed.
    pub fn map<T>(&self, mut change: impl FnMut(&[u32]) -> T) -> Results<T> {
        let mut results: Results<T> = self.0.iter().map(|_| None).collect();
        let numbered = self
            .0
            .iter()
            .enumerate()
            .filter_map(|(index, place)| Some((index, &place.as_ref()?[..])));
        let mut order: SmallVec<[_; 1]> = numbered.collect();
        order.sort_by_key(|(_, place)| Reverse(place.len()));
        order.into_iter().for_each(|(index, place)| results[index] = Some(change(place)));
        results
    }
}

/// A legacy path gets the last result, and any other a list of all.
pub fn reply_with<T>(
    reply: &mut Reply,
    is_legacy: bool,
    results: Results<T>,
    mut answer: impl FnMut(&mut Reply, T),
) {
    if is_legacy {
        return results
            .into_iter()
            .flatten()
            .next_back()
            .into_iter()
            .for_each(|last| answer(reply, last));
    }
    reply.array(results.len());
    for result in results {
        match result {
            Some(result) => answer(reply, result),
            None => reply.null(),
        }
    }
}
