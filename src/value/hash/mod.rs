//! A hash: fields and values packed while it is small, and a table beyond that.
//!
//! A field may have a deadline. A hash only keeps it: the keyspace decides when the field goes.

mod large;
mod small;
#[cfg(test)]
mod tests;

use either::Either;

use self::large::Large;
use self::small::Small;
use crate::base::alloc::size_class;
use crate::base::clock::UnixMs;
use crate::base::prefetch::prefetch;
use crate::collections::packed::Item;
use crate::collections::table::{MemberTable, Swept};
use crate::config::Config;

/// The `hash-max-listpack-*` directives.
#[derive(Clone, Copy, Debug)]
pub struct HashLimits {
    pub listpack_entries: usize,
    pub listpack_value_bytes: usize,
}

impl HashLimits {
    #[inline]
    pub fn of(config: &Config) -> Self {
        Self {
            listpack_entries: config.hash_max_listpack_entries,
            listpack_value_bytes: config.hash_max_listpack_value,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Field<'a> {
    pub name: Item<'a>,
    pub value: Item<'a>,
    pub deadline: Option<UnixMs>,
}

impl Field<'_> {
    /// Whether the deadline has passed. At the deadline itself the field still lives.
    pub fn is_expired(&self, now: UnixMs) -> bool {
        self.deadline.is_some_and(|deadline| deadline < now)
    }
}

#[derive(Clone, Default)]
pub struct Hash(Form);

const _: () = assert!(size_of::<Hash>() <= 16, "every key that holds a collection pays for this");

#[derive(Clone)]
enum Form {
    Small(Small),
    Large(Box<Large>),
}

impl Default for Form {
    fn default() -> Self {
        Self::Small(Small::default())
    }
}

/// Reading.
impl Hash {
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Small(small) => small.len(),
            Form::Large(large) => large.len(),
        }
    }

    pub(super) fn member_table(&self) -> Option<&dyn MemberTable> {
        if let Form::Large(large) = &self.0 { Some(large.member_table()) } else { None }
    }

    pub fn member_table_mut(&mut self) -> Option<&mut dyn MemberTable> {
        if let Form::Large(large) = &mut self.0 { Some(large.member_table_mut()) } else { None }
    }

    #[inline]
    pub(super) fn prefetch(&self) {
        match &self.0 {
            Form::Small(small) => small.prefetch(),
            Form::Large(large) => prefetch(&raw const **large),
        }
    }

    pub fn encoding(&self) -> &'static str {
        match &self.0 {
            Form::Small(small) if small.has_had_deadlines() => "listpackex",
            Form::Small(_) => "listpack",
            Form::Large(_) => "hashtable",
        }
    }

    pub fn memory_bytes(&self) -> usize {
        match &self.0 {
            Form::Small(small) => size_class(small.size_bytes()),
            Form::Large(large) => large.memory_bytes(),
        }
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<Field<'_>> {
        match &self.0 {
            Form::Small(small) => small.get(name),
            Form::Large(large) => large.get(name),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Field<'_>> {
        match &self.0 {
            Form::Small(small) => Either::Left(small.iter()),
            Form::Large(large) => Either::Right(large.iter()),
        }
    }

    /// Visits about `count` fields and returns the next cursor. A small hash is visited whole.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, visit: impl FnMut(Field<'a>)) -> u64 {
        if let Form::Large(large) = &self.0 {
            return large.scan(cursor, count, visit);
        }
        self.iter().for_each(visit);
        0
    }

    /// Picks a field, each with the same chance.
    pub fn random(&self, rng: &mut fastrand::Rng) -> Option<Field<'_>> {
        match &self.0 {
            Form::Small(small) => rng.choice(0..small.len()).map(|index| small.at(index)),
            Form::Large(large) => large.random(rng),
        }
    }
}

/// Changing.
impl Hash {
    /// Packs fields at once, if they are few and short. Their items are compact, and no two names are the same.
    pub fn try_packed(fields: &[[Item; 2]], limits: HashLimits) -> Option<Self> {
        Small::try_of(fields, limits).map(|small| Self(Form::Small(small)))
    }

    /// Chooses the form for `count` fields that are about to be set.
    #[inline]
    pub fn prepare(&mut self, count: usize, limits: HashLimits) {
        if count > limits.listpack_entries && matches!(self.0, Form::Small(_)) {
            self.enlarge();
        }
    }

    /// Gives a field a value and takes away its deadline. Returns whether the field is new.
    #[inline]
    pub fn insert(&mut self, name: &[u8], value: &[u8], limits: HashLimits) -> bool {
        self.insert_until(name, value, None, limits)
    }

    /// Gives a field a value and a deadline. Returns whether the field is new.
    #[inline]
    pub fn insert_until(
        &mut self,
        name: &[u8],
        value: &[u8],
        deadline: Option<UnixMs>,
        limits: HashLimits,
    ) -> bool {
        loop {
            match &mut self.0 {
                Form::Large(large) => return large.insert(name, value, deadline),
                Form::Small(small) => match small.try_insert(name, value, deadline, limits) {
                    Some(is_new) => return is_new,
                    None => self.enlarge(),
                },
            }
        }
    }

    /// Returns whether the field was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        match &mut self.0 {
            Form::Small(small) => small.remove(name),
            Form::Large(large) => large.remove(name),
        }
    }

    #[cold]
    fn enlarge(&mut self) {
        let mut large = Large::with_capacity(self.len());
        for field in self.iter() {
            large.insert(&field.name.text(), &field.value.text(), field.deadline);
        }
        self.0 = Form::Large(Box::new(large));
    }
}

/// Deadlines, which lie between 1970 and [`MAX_DEADLINE`](Self::MAX_DEADLINE).
impl Hash {
    /// The latest that Redis accepts.
    pub const MAX_DEADLINE: UnixMs = UnixMs((1 << 46) - 1);

    /// No field expires before this, and without deadlines it is `None`. It takes constant time.
    /// For a large hash it may be early, until a [`sweep`](Self::sweep) finds nothing to do.
    #[inline]
    pub fn earliest_deadline(&self) -> Option<UnixMs> {
        match &self.0 {
            Form::Small(small) => small.earliest_deadline(),
            Form::Large(large) => large.earliest_deadline(),
        }
    }

    #[inline]
    pub fn may_have_expired(&self, now: UnixMs) -> bool {
        self.earliest_deadline().is_some_and(|deadline| deadline < now)
    }

    /// Does nothing to a field that is missing.
    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<UnixMs>) {
        match &mut self.0 {
            Form::Small(small) => small.set_deadline(name, deadline),
            Form::Large(large) => large.set_deadline(name, deadline),
        }
    }

    /// Removes a bounded number of expired fields and shows `receive` their names.
    /// More may be left while [`may_have_expired`](Self::may_have_expired) says so.
    pub fn sweep(&mut self, now: UnixMs, receive: impl FnMut(&[u8])) -> Swept {
        match &mut self.0 {
            Form::Small(small) => small.sweep(now, receive),
            Form::Large(large) => large.sweep(now, receive),
        }
    }
}
