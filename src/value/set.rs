//! A set: sorted integers or a packed sequence while it is small, and a table beyond that.

use either::Either;

use crate::base::alloc::size_class;
use crate::base::hash::{Key, hash};
use crate::base::prefetch::prefetch;
use crate::collections::intset::IntSet;
use crate::collections::packed::{Item, Packed};
use crate::collections::record::{Record, RecordRef};
use crate::collections::table::{MemberTable, Table};
use crate::config::Config;

/// The `set-max-*` directives.
#[derive(Clone, Copy, Debug)]
pub struct SetLimits {
    pub intset_entries: usize,
    pub listpack_entries: usize,
    pub listpack_value_bytes: usize,
}

impl SetLimits {
    #[inline]
    pub fn of(config: &Config) -> Self {
        Self {
            intset_entries: config.set_max_intset_entries,
            listpack_entries: config.set_max_listpack_entries,
            listpack_value_bytes: config.set_max_listpack_value,
        }
    }
}

/// Members are passed as items of either form: `Int(1)` and `Bytes(b"1")` are the same member.
#[derive(Clone, Default)]
pub struct Set(Form);

#[derive(Clone)]
enum Form {
    Ints(IntSet),
    Packed(Packed),
    Table(Box<Table>),
}

impl Default for Form {
    fn default() -> Self {
        Self::Ints(IntSet::default())
    }
}

/// Reading.
impl Set {
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Ints(ints) => ints.len(),
            Form::Packed(packed) => packed.len(),
            Form::Table(table) => table.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(super) fn member_table(&self) -> Option<&dyn MemberTable> {
        if let Form::Table(table) = &self.0 { Some(&**table) } else { None }
    }

    pub fn member_table_mut(&mut self) -> Option<&mut dyn MemberTable> {
        if let Form::Table(table) = &mut self.0 { Some(&mut **table) } else { None }
    }

    /// The members in order, if they are stored as integers.
    pub fn ints(&self) -> Option<&IntSet> {
        if let Form::Ints(ints) = &self.0 { Some(ints) } else { None }
    }

    #[inline]
    pub(super) fn prefetch(&self) {
        match &self.0 {
            Form::Ints(ints) => ints.prefetch(),
            Form::Packed(packed) => packed.prefetch(),
            Form::Table(table) => prefetch(&raw const **table),
        }
    }

    pub fn encoding(&self) -> &'static str {
        match self.0 {
            Form::Ints(_) => "intset",
            Form::Packed(_) => "listpack",
            Form::Table(_) => "hashtable",
        }
    }

    pub fn memory_bytes(&self) -> usize {
        match &self.0 {
            Form::Ints(ints) => size_class(ints.size_bytes()),
            Form::Packed(packed) => size_class(packed.size_bytes()),
            Form::Table(table) => size_of::<Table>() + table.memory_bytes(),
        }
    }

    #[inline]
    pub fn contains(&self, member: Item) -> bool {
        match &self.0 {
            Form::Ints(ints) => {
                matches!(member.compact(), Item::Int(value) if ints.contains(value))
            }
            Form::Packed(packed) => packed.iter().locate(member.compact(), 1).is_some(),
            Form::Table(table) => table.find(Key::new(&member.text())).is_some(),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Item<'_>> {
        match &self.0 {
            Form::Ints(ints) => Either::Left(Either::Left(ints.iter().map(Item::Int))),
            Form::Packed(packed) => Either::Left(Either::Right(packed.iter())),
            Form::Table(table) => Either::Right(table.iter().map(member_of)),
        }
    }

    /// Visits about `count` members and returns the next cursor. A small set is visited whole.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Item<'a>)) -> u64 {
        if let Form::Table(table) = &self.0 {
            return table.scan_about(cursor, count, |record| visit(member_of(record)));
        }
        self.iter().for_each(visit);
        0
    }

    /// Picks a member, each with the same chance.
    pub fn random(&self, rng: &mut fastrand::Rng) -> Option<Item<'_>> {
        match &self.0 {
            _ if self.is_empty() => None,
            Form::Ints(ints) => Some(Item::Int(ints.at(rng.usize(..ints.len())))),
            Form::Packed(packed) => packed.iter().nth(rng.usize(..packed.len())),
            Form::Table(table) => table.random(rng).map(|position| member_of(table.at(position))),
        }
    }
}

/// Changing.
impl Set {
    /// A set of these integers, which are sorted and distinct.
    pub fn of_ints(values: &[i64], limits: SetLimits) -> Self {
        match values.len() <= limits.intset_entries {
            true => Self(Form::Ints(IntSet::from_sorted(values))),
            false => Self::of_items(values.iter().copied().map(Item::Int), limits),
        }
    }

    /// A set of these members, of which no two are the same.
    pub fn of_distinct<'a>(
        members: impl ExactSizeIterator<Item = Item<'a>> + Clone,
        limits: SetLimits,
    ) -> Self {
        let as_int =
            |member: Item| if let Item::Int(value) = member.compact() { Some(value) } else { None };
        if let Some(mut values) = members.clone().map(as_int).collect::<Option<Vec<_>>>() {
            values.sort_unstable();
            return Self::of_ints(&values, limits);
        }
        Self::of_items(members, limits)
    }

    /// Packed if the limits allow, and else a table.
    fn of_items<'a>(
        members: impl ExactSizeIterator<Item = Item<'a>> + Clone,
        limits: SetLimits,
    ) -> Self {
        let (len, lens) = (members.len(), members.clone().map(Item::text_len));
        let is_small = len <= limits.listpack_entries
            && lens.clone().all(|len| len <= limits.listpack_value_bytes)
            && Packed::default().has_room_for(lens.sum());
        Self(if is_small {
            Form::Packed(members.map(Item::compact).collect())
        } else {
            table_of(members, len)
        })
    }

    /// Chooses the form for `count` members that are about to be added, of which `first` is one.
    #[inline]
    pub fn prepare(&mut self, first: Item, count: usize, limits: SetLimits) {
        let is_new = self.is_empty();
        match self.0 {
            Form::Table(_) => {}
            Form::Ints(_)
                if count <= limits.intset_entries
                    && (!is_new || matches!(first.compact(), Item::Int(_))) => {}
            _ if count <= limits.listpack_entries && is_new => {
                self.0 = Form::Packed(Packed::default())
            }
            Form::Packed(_) if count <= limits.listpack_entries => {}
            _ => self.convert_to_table(),
        }
    }

    /// Returns whether the member is new.
    #[inline]
    pub fn insert(&mut self, member: Item, limits: SetLimits) -> bool {
        let fits = |item: Item| item.text_len() <= limits.listpack_value_bytes;
        match &mut self.0 {
            Form::Table(table) => return insert_into(table, member),
            Form::Ints(ints) => {
                if let Item::Int(value) = member.compact() {
                    let is_new = ints.insert(value);
                    if is_new && ints.len() > limits.intset_entries {
                        self.convert_to_table();
                    }
                    return is_new;
                }
                let members = || ints.iter().map(Item::Int).chain([member]);
                if ints.len() < limits.listpack_entries && members().all(fits) {
                    self.0 = Form::Packed(members().collect());
                    return true;
                }
            }
            Form::Packed(packed) => {
                let member = member.compact();
                if packed.iter().locate(member, 1).is_some() {
                    return false;
                }
                if packed.len() < limits.listpack_entries
                    && fits(member)
                    && packed.has_room_for(member.text_len())
                {
                    packed.push(&[member]);
                    return true;
                }
            }
        }
        self.convert_to_table();
        self.insert(member, limits)
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: Item) -> bool {
        match &mut self.0 {
            Form::Ints(ints) => matches!(member.compact(), Item::Int(value) if ints.remove(value)),
            Form::Packed(packed) => {
                let found = packed.iter().locate(member.compact(), 1);
                found.map(|at| packed.splice(at, 1, &[])).is_some()
            }
            Form::Table(table) => {
                table.find(Key::new(&member.text())).map(|at| table.remove(at)).is_some()
            }
        }
    }

    /// Removes a member, each with the same chance, and shows it to `receive`. The set is not empty.
    pub fn pop_random(&mut self, rng: &mut fastrand::Rng, receive: impl FnOnce(Item)) {
        match &mut self.0 {
            Form::Ints(ints) => {
                let value = ints.at(rng.usize(..ints.len()));
                ints.remove(value);
                receive(Item::Int(value));
            }
            Form::Packed(packed) => {
                let at = packed.cursor(rng.usize(..packed.len()));
                packed.iter_from(at).next().map(receive);
                packed.splice(at, 1, &[]);
            }
            Form::Table(table) => {
                if let Some(position) = table.random(rng) {
                    receive(member_of(table.remove(position).view()));
                }
            }
        }
    }

    #[cold]
    fn convert_to_table(&mut self) {
        self.0 = table_of(self.iter(), self.len());
    }
}

/// No two of the `len` members are the same.
fn table_of<'a>(members: impl Iterator<Item = Item<'a>>, len: usize) -> Form {
    let mut table = Table::with_capacity(len);
    members
        .map(Item::text)
        .for_each(|text| _ = table.insert(hash(&text), Record::pair(&text, &[])));
    Form::Table(Box::new(table))
}

#[inline]
fn member_of(record: RecordRef<'_>) -> Item<'_> {
    Item::Bytes(record.key())
}

#[inline]
fn insert_into(table: &mut Table, member: Item) -> bool {
    let text = member.text();
    let key = Key::new(&text);
    let is_new = table.find(key).is_none();
    if is_new {
        table.insert(key.hash, Record::pair(&text, &[]));
    }
    is_new
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::collections::packed::tests::{random_text, texts};

    #[test]
    fn random_changes_match_a_btree_set_in_every_form() {
        let mut rng = fastrand::Rng::with_seed(1);
        let limits =
            SetLimits { intset_entries: 3, listpack_entries: 8, listpack_value_bytes: 223 };
        let mut conversions = BTreeSet::new();
        for _ in 0..300 {
            let (mut set, mut model) = (Set::default(), BTreeSet::new());
            for _ in 0..30 {
                let (text, encoding) = (random_text(&mut rng), set.encoding());
                let member = if rng.bool() { Item::new(&text) } else { Item::Bytes(&text) };
                assert_eq!(set.contains(member), model.contains(&text));
                match rng.u8(..8) {
                    0 | 1 => assert_eq!(set.remove(member), model.remove(&text)),
                    2 if !set.is_empty() => {
                        assert!(model.contains(&*set.random(&mut rng).unwrap().text()));
                        set.pop_random(&mut rng, |popped| assert!(model.remove(&*popped.text())));
                    }
                    _ => assert_eq!(set.insert(member, limits), model.insert(text.clone())),
                }
                assert_eq!(set.len(), model.len());
                assert_eq!(BTreeSet::from_iter(texts(set.iter())), model);
                let rebuilt = Set::of_distinct(model.iter().map(|text| Item::Bytes(text)), limits);
                assert!(rebuilt.len() == set.len() && set.iter().all(|it| rebuilt.contains(it)));
                conversions.insert((encoding, set.encoding()));
            }
        }
        assert_eq!(conversions.iter().filter(|(from, to)| from != to).count(), 3);
    }
}
