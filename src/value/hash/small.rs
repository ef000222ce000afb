//! The form of a small hash: one packed sequence.
//!
//! ```text
//! name | value | name | value | ... | deadlines?
//! ```
//!
//! The fields that have a deadline come first, the earliest in front, as in Redis. The odd item at the
//! end holds their deadlines. A hash gets it with its first deadline, so that others pay nothing.

use smallvec::SmallVec;

use super::{Field, HashLimits};
use crate::base::clock::UnixMs;
use crate::collections::packed::{Cursor, Item, Iter, Packed, read_int, write_int};
use crate::collections::table::Swept;

type Deadline = [u8; 6];

#[derive(Clone, Default)]
pub struct Small(Packed);

/// Reading.
impl Small {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len() / 2
    }

    #[inline]
    pub fn prefetch(&self) {
        self.0.prefetch();
    }

    pub fn size_bytes(&self) -> usize {
        self.0.size_bytes()
    }

    #[inline]
    pub fn has_had_deadlines(&self) -> bool {
        !self.0.len().is_multiple_of(2)
    }

    /// The names and values, and the deadlines of the leading fields.
    #[inline]
    fn parts(&self) -> (Iter<'_>, &[Deadline]) {
        let mut items = self.0.iter();
        match self.has_had_deadlines().then(|| items.next_back()) {
            Some(Some(Item::Bytes(deadlines))) => (items, deadlines.as_chunks().0),
            _ => (items, &[]),
        }
    }

    #[inline]
    fn deadlines(&self) -> &[Deadline] {
        if self.has_had_deadlines() { self.parts().1 } else { &[] }
    }

    #[inline]
    pub fn earliest_deadline(&self) -> Option<UnixMs> {
        self.deadlines().first().map(decode)
    }

    #[inline]
    fn locate(&self, name: Item) -> Option<Cursor> {
        self.parts().0.locate(name, 2)
    }

    #[inline]
    fn field_at(&self, at: Cursor) -> Field<'_> {
        let (name, value) = self.0.iter_from(at).pairs().next().expect("a name has a value");
        Field { name, value, deadline: self.deadlines().get(at.index() / 2).map(decode) }
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<Field<'_>> {
        self.locate(Item::new(name)).map(|at| self.field_at(at))
    }

    pub fn at(&self, index: usize) -> Field<'_> {
        self.field_at(self.0.cursor(2 * index))
    }

    pub fn iter(&self) -> impl Iterator<Item = Field<'_>> {
        let (items, deadlines) = self.parts();
        let mut deadlines = deadlines.iter().map(decode);
        items.pairs().map(move |(name, value)| Field { name, value, deadline: deadlines.next() })
    }
}

/// Changing.
impl Small {
    /// `None` if the fields do not fit the limits.
    pub fn try_of(fields: &[[Item; 2]], limits: HashLimits) -> Option<Self> {
        let mut lens = fields.as_flattened().iter().map(|item| item.text_len());
        let bytes =
            lens.try_fold(0, |sum, len| (len <= limits.listpack_value_bytes).then_some(sum + len))?;
        let fits = fields.len() <= limits.listpack_entries && Packed::default().has_room_for(bytes);
        fits.then(|| Self(Packed::of(fields.as_flattened())))
    }

    /// Returns whether the field is new, or `None` if it does not fit the limits.
    #[inline]
    pub fn try_insert(
        &mut self,
        name: &[u8],
        value: &[u8],
        deadline: Option<UnixMs>,
        limits: HashLimits,
    ) -> Option<bool> {
        let pair = [Item::new(name), Item::new(value)];
        let found = self.locate(pair[0]);
        let fits = name.len().max(value.len()) <= limits.listpack_value_bytes
            && self.len() + usize::from(found.is_none()) <= limits.listpack_entries
            && self.0.has_room_for(name.len() + value.len());
        fits.then(|| self.place(found, pair, deadline))?;
        Some(found.is_none())
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        self.locate(Item::new(name)).map(|at| self.remove_at(at)).is_some()
    }

    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<UnixMs>) {
        let name = Item::new(name);
        if let Some(at) = self.locate(name) {
            let value = SmallVec::<[u8; 64]>::from_slice(&self.field_at(at).value.text());
            self.place(Some(at), [name, Item::new(&value)], deadline);
        }
    }

    pub fn sweep(&mut self, now: UnixMs, mut receive: impl FnMut(&[u8])) -> Swept {
        let removed = self.deadlines().partition_point(|deadline| decode(deadline) < now);
        if removed > 0 {
            self.iter().take(removed).for_each(|field| receive(&field.name.text()));
            self.edit_deadlines(|deadlines| _ = deadlines.drain(..removed));
            self.0.remove_range(0..2 * removed);
        }
        Swept { examined: removed, removed }
    }

    /// Puts a field where its deadline belongs, and takes it from its `old` place.
    #[inline]
    fn place(&mut self, old: Option<Cursor>, pair: [Item; 2], deadline: Option<UnixMs>) {
        if let Some(old) = old {
            if self.deadlines().get(old.index() / 2).map(decode) == deadline {
                return self.0.splice(old, 2, &pair);
            }
            self.remove_at(old);
        }
        let Some(deadline) = deadline else {
            return self.0.splice(self.parts().0.back_cursor(), 0, &pair);
        };
        let index = self.deadlines().partition_point(|other| decode(other) < deadline);
        self.edit_deadlines(|deadlines| deadlines.insert(index, encode(deadline)));
        self.0.splice(self.0.cursor(2 * index), 0, &pair);
    }

    fn remove_at(&mut self, at: Cursor) {
        if at.index() / 2 < self.deadlines().len() {
            self.edit_deadlines(|deadlines| _ = deadlines.remove(at.index() / 2));
        }
        self.0.splice(at, 2, &[]);
    }

    fn edit_deadlines(&mut self, edit: impl FnOnce(&mut SmallVec<[Deadline; 32]>)) {
        let (items, deadlines) = self.parts();
        let (at, mut deadlines) = (items.back_cursor(), SmallVec::from_slice(deadlines));
        edit(&mut deadlines);
        let replaced = usize::from(self.has_had_deadlines());
        self.0.splice(at, replaced, &[Item::Bytes(deadlines.as_flattened())]);
    }
}

fn encode(deadline: UnixMs) -> Deadline {
    let mut bytes = Deadline::default();
    write_int(deadline.0, &mut bytes);
    bytes
}

#[inline]
fn decode(deadline: &Deadline) -> UnixMs {
    UnixMs(read_int(deadline))
}
