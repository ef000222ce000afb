//! A sorted set: members and scores packed in order while it is small, and ranked beyond that.
//!
//! Every range is a range of ranks. A range of scores or of names is turned into one first.

mod score;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::ops::Range;

use either::Either;

use crate::base::alloc::size_class;
use crate::base::hash::Key;
use crate::base::prefetch::prefetch;
use crate::collections::packed::{Cursor, Item, Packed};
use crate::collections::ranked::Ranked;
use crate::collections::record::RecordRef;
use crate::collections::table::MemberTable;
use crate::config::Config;

/// The `zset-max-listpack-*` directives.
#[derive(Clone, Copy, Debug)]
pub struct SortedSetLimits {
    pub listpack_entries: usize,
    pub listpack_value_bytes: usize,
}

impl SortedSetLimits {
    #[inline]
    pub fn of(config: &Config) -> Self {
        Self {
            listpack_entries: config.zset_max_listpack_entries,
            listpack_value_bytes: config.zset_max_listpack_value,
        }
    }
}

/// A member and its score, which is never NaN.
pub type Scored<'a> = (Item<'a>, f64);

#[derive(Clone, Default)]
pub struct SortedSet(Form);

#[derive(Clone)]
enum Form {
    /// Each member is followed by its score.
    Packed(Packed),
    Ranked(Box<Ranked>),
}

impl Default for Form {
    fn default() -> Self {
        Self::Packed(Packed::default())
    }
}

/// Reading. Ranges lie within the set.
impl SortedSet {
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Packed(packed) => packed.len() / 2,
            Form::Ranked(ranked) => ranked.len(),
        }
    }

    pub(super) fn member_table(&self) -> Option<&dyn MemberTable> {
        if let Form::Ranked(ranked) = &self.0 { Some(ranked.member_table()) } else { None }
    }

    pub fn member_table_mut(&mut self) -> Option<&mut dyn MemberTable> {
        if let Form::Ranked(ranked) = &mut self.0 { Some(ranked.member_table_mut()) } else { None }
    }

    #[inline]
    pub(super) fn prefetch(&self) {
        match &self.0 {
            Form::Packed(packed) => packed.prefetch(),
            Form::Ranked(ranked) => prefetch(&raw const **ranked),
        }
    }

    pub fn encoding(&self) -> &'static str {
        match self.0 {
            Form::Packed(_) => "listpack",
            Form::Ranked(_) => "skiplist",
        }
    }

    pub fn memory_bytes(&self) -> usize {
        match &self.0 {
            Form::Packed(packed) => size_class(packed.size_bytes()),
            Form::Ranked(ranked) => ranked.memory_bytes(),
        }
    }

    pub fn score(&self, member: &[u8]) -> Option<f64> {
        match &self.0 {
            Form::Packed(packed) => find(packed, Item::new(member)).map(|(_, score)| score),
            Form::Ranked(ranked) => ranked.members().get(Key::new(member)).map(RecordRef::meta),
        }
    }

    /// The number of members before `member`, and its score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        match &self.0 {
            Form::Packed(packed) => {
                find(packed, Item::new(member)).map(|(at, score)| (at.index() / 2, score))
            }
            Form::Ranked(ranked) => ranked.rank(member),
        }
    }

    /// The number of leading members whose score satisfies `is_before`.
    pub fn partition_by_score(&self, is_before: impl Fn(f64) -> bool) -> usize {
        match &self.0 {
            Form::Packed(packed) => {
                packed.iter().partition_pairs(|_, score| is_before(score::decode(score))).index()
                    / 2
            }
            Form::Ranked(ranked) => ranked.partition_by_score(is_before),
        }
    }

    /// The number of leading members whose bytes satisfy `is_before`. It has a meaning only if
    /// the order of the scores is also the order of the bytes.
    pub fn partition_by_member(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        match &self.0 {
            Form::Packed(_) => {
                self.iter().take_while(|(member, _)| is_before(&member.text())).count()
            }
            Form::Ranked(ranked) => ranked.partition_by_member(is_before),
        }
    }

    pub fn range(&self, ranks: Range<usize>) -> impl DoubleEndedIterator<Item = Scored<'_>> {
        match &self.0 {
            Form::Packed(packed) => {
                let pairs = packed.iter().slice(2 * ranks.start..2 * ranks.end).pairs();
                Either::Left(pairs.map(|(member, score)| (member, score::decode(score))))
            }
            Form::Ranked(ranked) => Either::Right(
                ranked.range(ranks).map(|(member, score)| (Item::Bytes(member), score)),
            ),
        }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Scored<'_>> {
        self.range(0..self.len())
    }

    /// Visits about `count` members and returns the next cursor. A small set is visited whole.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Scored<'a>)) -> u64 {
        if let Form::Ranked(ranked) = &self.0 {
            let visit =
                |record: RecordRef<'a, f64>| visit((Item::Bytes(record.key()), record.meta()));
            return ranked.members().scan_about(cursor, count, visit);
        }
        self.iter().for_each(visit);
        0
    }

    /// Picks a member, each with the same chance.
    pub fn random(&self, rng: &mut fastrand::Rng) -> Option<Scored<'_>> {
        let rank = rng.choice(0..self.len())?;
        self.range(rank..rank + 1).next()
    }
}

/// Changing.
impl SortedSet {
    /// A set of these members, of which no two are the same. It is quickest if they come in order.
    pub fn collect<'a>(
        members: impl IntoIterator<Item = Scored<'a>>,
        limits: SortedSetLimits,
    ) -> Self {
        let mut members = Vec::from_iter(members);
        Self::sort(&mut members);
        let lens = members.iter().map(|(member, _)| member.text_len());
        let is_small = members.len() <= limits.listpack_entries
            && lens.clone().all(|len| len <= limits.listpack_value_bytes)
            && Packed::default().has_room_for(lens.sum());
        if !is_small {
            let texts = members.into_iter().map(|(member, score)| (member.text(), score));
            return Self(Form::Ranked(Box::new(Ranked::from_sorted(texts))));
        }
        let mut buffers = vec![[0; 8]; members.len()];
        let pairs = members.iter().zip(&mut buffers);
        let items = pairs.flat_map(|(&(member, score), buffer)| {
            [member.compact(), score::encode(score + 0.0, buffer)]
        });
        Self(Form::Packed(items.collect()))
    }

    /// Puts members in the order that a set has. It makes use of runs that are in order already.
    pub fn sort(members: &mut [Scored]) {
        members.sort_by(|(left, left_score), (right, right_score)| {
            let by_score = left_score.partial_cmp(right_score).unwrap_or(Ordering::Equal);
            by_score.then_with(|| left.text().cmp(&right.text()))
        });
    }

    /// Chooses the form for `count` members that are about to be added.
    #[inline]
    pub fn prepare(&mut self, count: usize, limits: SortedSetLimits) {
        if count > limits.listpack_entries && matches!(self.0, Form::Packed(_)) {
            self.0 = Form::Ranked(self.to_ranked());
        }
    }

    /// Adds the member, or changes its score.
    pub fn insert(&mut self, member: &[u8], score: f64, limits: SortedSetLimits) {
        self.upsert(member, limits, |_| Some(score));
    }

    /// As [`insert`](Self::insert), for a member from a file, whose score stays as it is even if it is `-0`.
    pub fn insert_saved(&mut self, member: &[u8], score: f64, limits: SortedSetLimits) {
        self.upsert_with(member, limits, |score| score, |_| Some(score));
    }

    /// Shows `decide` the member's score, if it has one, and gives it the score that is returned.
    /// `None` changes nothing. As in Redis, a small set takes `-0` as `0`.
    #[inline]
    pub fn upsert(
        &mut self,
        member: &[u8],
        limits: SortedSetLimits,
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) {
        self.upsert_with(member, limits, |score| score + 0.0, decide);
    }

    #[inline]
    fn upsert_with(
        &mut self,
        member: &[u8],
        limits: SortedSetLimits,
        as_packed: impl FnOnce(f64) -> f64,
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) {
        let packed = match &mut self.0 {
            Form::Ranked(ranked) => return ranked.upsert(member, decide),
            Form::Packed(packed) => packed,
        };
        let found = find(packed, Item::new(member));
        let Some(score) = decide(found.map(|(_, score)| score)) else { return };
        if found.is_some()
            || packed.len() / 2 < limits.listpack_entries
                && member.len() <= limits.listpack_value_bytes
                && packed.has_room_for(member.len())
        {
            return place(packed, found.map(|(at, _)| at), member, as_packed(score));
        }
        let mut ranked = self.to_ranked();
        ranked.upsert(member, |_| Some(score));
        self.0 = Form::Ranked(ranked);
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Form::Packed(packed) => {
                find(packed, Item::new(member)).map(|(at, _)| packed.splice(at, 2, &[])).is_some()
            }
            Form::Ranked(ranked) => ranked.remove(member),
        }
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        match &mut self.0 {
            Form::Packed(packed) => packed.remove_range(2 * ranks.start..2 * ranks.end),
            Form::Ranked(ranked) => ranked.remove_range(ranks),
        }
    }

    #[cold]
    fn to_ranked(&self) -> Box<Ranked> {
        let mut ranked = Box::<Ranked>::default();
        self.iter().for_each(|(member, score)| ranked.upsert(&member.text(), |_| Some(score)));
        ranked
    }
}

/// The place and the score of a member of the packed form.
#[inline]
fn find(packed: &Packed, member: Item) -> Option<(Cursor, f64)> {
    let at = packed.iter().locate(member, 2)?;
    packed.iter_from(at).pairs().next().map(|(_, score)| (at, score::decode(score)))
}

/// Puts a member where its score belongs, and takes it from its `old` place.
fn place(packed: &mut Packed, old: Option<Cursor>, member: &[u8], score: f64) {
    let is_before = |other: Item, other_score: Item| {
        let other_score = score::decode(other_score);
        other_score < score || other_score == score && *other.text() < *member
    };
    // Scores tend to rise, as timestamps do, so the back is tried first.
    let mut index = match packed.iter().pairs().next_back() {
        Some((last, score)) if is_before(last, score) => packed.len(),
        _ => packed.iter().partition_pairs(is_before).index(),
    };
    let mut buffer = [0; 8];
    let pair = [Item::new(member), score::encode(score, &mut buffer)];
    if let Some(old) = old {
        index -= if old.index() < index { 2 } else { 0 };
        if old.index() == index {
            return packed.splice(old, 2, &pair);
        }
        packed.splice(old, 2, &[]);
    }
    packed.splice(packed.cursor(index), 0, &pair);
}
