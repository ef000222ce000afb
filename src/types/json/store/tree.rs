//! A large array or object, and the view through which packed values and large ones are read alike.

use std::sync::Arc;

use super::edit::{self, Edit, PackedEdit};
use super::names::Names;
use super::packed::{self, HEADER_BYTES, Kind, Shape};
use super::spans::{Large, Piece, Run, Span, Spans};
use crate::base::alloc::size_class;
use crate::collections::shared::Shared;
use crate::types::json::number::Number;

/// An object with more members gets an index of their names.
const MAX_UNINDEXED_LEN: usize = 128;
/// A tree that has shrunk to this is packed again.
const REPACK_BYTES: usize = packed::MAX_BYTES / 2;

#[derive(Clone, Copy)]
pub enum Value<'a> {
    Packed(&'a [u8]),
    Tree(&'a Tree),
}

impl<'a> Value<'a> {
    pub const EMPTY_OBJECT: Self = Self::Packed(&packed::header(Kind::Object, 0));
    pub const EMPTY_ARRAY: Self = Self::Packed(&packed::header(Kind::Array, 0));

    pub fn boolean(is_true: bool) -> Self {
        Self::Packed(if is_true { &[packed::TRUE] } else { &[packed::FALSE] })
    }

    #[inline]
    pub fn shape(self) -> Shape<'a> {
        match self {
            Self::Packed(bytes) => packed::shape(bytes),
            Self::Tree(tree) => Shape::Container(tree.kind),
        }
    }

    /// `None` for a scalar.
    #[inline]
    pub fn kind(self) -> Option<Kind> {
        match self {
            Self::Packed(bytes) => packed::kind(bytes),
            Self::Tree(tree) => Some(tree.kind),
        }
    }

    #[inline]
    pub fn is_object(self) -> bool {
        self.kind() == Some(Kind::Object)
    }

    #[inline]
    pub fn is_array(self) -> bool {
        self.kind().is_some_and(|kind| !kind.is_object())
    }

    pub fn string(self) -> Option<&'a [u8]> {
        if let Shape::String(text) = self.shape() { Some(text) } else { None }
    }

    pub fn number(self) -> Option<Number> {
        if let Shape::Number(number) = self.shape() { Some(number) } else { None }
    }

    /// What it costs to find a member or to count them, in the steps of a budget.
    #[inline]
    pub fn lookup_steps(self) -> usize {
        match self {
            Self::Tree(_) => 16,
            Self::Packed(bytes) => 1 + self.kind().map_or(0, |_| bytes.len() / 32),
        }
    }

    #[inline]
    pub fn packed(self) -> Option<&'a [u8]> {
        if let Self::Packed(bytes) = self { Some(bytes) } else { None }
    }

    pub fn memory_bytes(self) -> usize {
        match self {
            Self::Packed(bytes) => bytes.len(),
            Self::Tree(tree) => tree.memory_bytes(),
        }
    }

    /// The number of its members.
    pub fn len(self) -> usize {
        if let Self::Tree(tree) = self { tree.members.len() } else { self.members().count() }
    }

    /// A scalar has none.
    #[inline]
    pub fn members(self) -> Members<'a> {
        match (self, self.kind()) {
            (Self::Packed(bytes), Some(kind)) => Members::of_run(&bytes[HEADER_BYTES..], kind),
            (Self::Packed(_), None) => Members::of_run(&[], Kind::Array),
            (Self::Tree(tree), _) => {
                Members { tree: Some(tree), ..Members::of_run(&[], tree.kind) }
            }
        }
    }

    #[inline]
    pub fn get(self, index: usize) -> Option<Value<'a>> {
        self.members().nth(index).map(|(_, value)| value)
    }

    /// The member of an object that has this name, and its index.
    #[inline]
    pub fn find(self, name: &[u8]) -> Option<(usize, Value<'a>)> {
        match self {
            _ if !self.is_object() => None,
            Self::Packed(bytes) => find_in_run(&bytes[HEADER_BYTES..], name),
            Self::Tree(tree) => tree.find(name),
        }
    }
}

#[inline]
pub fn find_in_run<'a>(members: &'a [u8], name: &[u8]) -> Option<(usize, Value<'a>)> {
    let (name_size, mut index, mut start) = (packed::string_size(name.len()), 0, 0);
    while start < members.len() {
        let middle = start + packed::size(&members[start..]);
        let end = middle + packed::size(&members[middle..]);
        if middle - start == name_size
            && name.last().is_none_or(|&last| last == members[middle - 1])
            && members[..middle].ends_with(name)
        {
            return Some((index, Value::Packed(&members[middle..end])));
        }
        (index, start) = (index + 1, end);
    }
    None
}

/// Gives each member's name, which is empty in an array, and its value.
#[derive(Clone)]
pub struct Members<'a> {
    run: &'a [u8],
    is_object: bool,
    /// Where the members after the run come from.
    tree: Option<&'a Tree>,
    index: usize,
}

impl<'a> Members<'a> {
    #[inline]
    pub fn of_run(run: &'a [u8], kind: Kind) -> Self {
        Self { run, is_object: kind.is_object(), tree: None, index: 0 }
    }
}

impl<'a> Iterator for Members<'a> {
    type Item = (&'a [u8], Value<'a>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.index += 1;
        if self.run.is_empty() {
            let tree = self.tree.filter(|tree| self.index <= tree.members.len())?;
            match tree.members.leaf(self.index - 1) {
                (Span { piece: Piece::Run(run), .. }, skipped) => {
                    self.run = &run.0[packed::members_size(&run.0, self.is_object, skipped)..];
                }
                (Span { piece: Piece::Large(member), .. }, _) => {
                    return Some((member.name.as_deref().unwrap_or_default(), Value::Tree(member)));
                }
                _ => unreachable!("a branch is no leaf"),
            }
        }
        let name = if self.is_object { packed::string(packed::take(&mut self.run)) } else { &[] };
        Some((name, Value::Packed(packed::take(&mut self.run))))
    }

    #[inline]
    fn nth(&mut self, skipped: usize) -> Option<Self::Item> {
        match self.tree {
            Some(tree) if skipped > 0 => {
                (self.run, self.index) =
                    (&[], self.index.saturating_add(skipped).min(tree.members.len()));
            }
            _ => (0..skipped).try_for_each(|_| self.next().map(drop))?,
        }
        self.next()
    }
}

#[derive(Clone)]
pub struct Tree {
    /// What it is called in the object that holds it.
    pub name: Option<Arc<[u8]>>,
    pub kind: Kind,
    members: Spans<Tree>,
    names: Option<Box<Names>>,
}

pub enum Leaf<'a> {
    Run(&'a Shared<Run>),
    Tree(&'a Tree),
}

impl Large for Tree {
    fn memory_bytes(&self) -> usize {
        let name_bytes = self.name.as_ref().map_or(0, |name| size_class(16 + name.len()));
        let index_bytes = self.names.as_ref().map_or(0, |names| names.memory_bytes());
        size_class(size_of::<Self>()) + name_bytes + index_bytes + self.members.memory_bytes()
    }
}

impl Tree {
    pub(super) fn new(kind: Kind) -> Self {
        Self { name: None, kind, members: Spans::new(kind.is_object()), names: None }
    }

    /// Calls `visit` with each leaf and the index of its first member.
    pub fn for_each_leaf<'a>(&'a self, mut visit: impl FnMut(usize, Leaf<'a>)) {
        let mut first = 0;
        self.members.for_each_leaf(&mut |span| {
            match &span.piece {
                Piece::Run(run) => visit(first, Leaf::Run(run)),
                Piece::Large(tree) => visit(first, Leaf::Tree(tree)),
                Piece::Branch(_) => {}
            }
            first += span.len;
        });
    }

    pub(super) fn find(&self, name: &[u8]) -> Option<(usize, Value<'_>)> {
        let members = Value::Tree(self).members();
        let named = |(index, (own_name, value))| (own_name == name).then_some((index, value));
        match &self.names {
            Some(names) => {
                names.candidates(name).find_map(|it| named((it, members.clone().nth(it)?)))
            }
            None => members.enumerate().find_map(named),
        }
    }

    /// Adds members at the end. Their names must be new.
    pub(super) fn push(&mut self, leaf: Span<Tree>) {
        let mut first = self.members.len();
        self.members.insert(first, leaf);
        if self.kind.is_object() && (self.names.is_some() || self.members.len() > MAX_UNINDEXED_LEN)
        {
            first = if self.names.is_some() { first } else { 0 };
            let mut names = self.names.take().unwrap_or_default();
            for (index, (name, _)) in (first..).zip(Value::Tree(self).members().skip(first)) {
                names.insert(name, index);
            }
            self.names = Some(names);
        }
    }

    /// Its members in packed form, if it is small enough to become a packed value.
    pub(super) fn repacked_members(&self) -> Option<Vec<u8>> {
        let spans = self.members.top();
        let runs = spans.iter().map(|span| match &span.piece {
            Piece::Run(run) => Some(&run.0[..]),
            _ => None,
        });
        let is_small = spans.iter().map(|span| span.bytes).sum::<usize>() <= REPACK_BYTES;
        is_small.then(|| Some(runs.collect::<Option<Vec<_>>>()?.concat()))?
    }

    /// Edits the container that lies at `place` within this one.
    pub(super) fn edit(&mut self, place: &[u32], edit: Edit<Value>) {
        let [index, place @ ..] = place else { return self.edit_members(edit) };
        let is_object = self.kind.is_object();
        let attempt = |leaf: &mut _, index| edit_in_place(leaf, index, is_object, place, edit);
        let index = *index as usize;
        if self.members.update(index, attempt).is_none() {
            let leaf = self.members.take(index);
            self.members.insert(index, unpack(&leaf, self.kind));
            self.members.update(index, attempt);
        }
    }

    fn edit_members(&mut self, edit: Edit<Value>) {
        match edit {
            Edit::Replace(index, value) => self.replace(index, value),
            Edit::Insert(_, name @ Some(_), value) => self.push(leaf_of(name, value)),
            Edit::Insert(index, None, value) => self.members.insert(index, leaf_of(None, value)),
            Edit::Extend(index, text) => {
                _ = self.edit_run(index, |index| Edit::Extend(index, text))
            }
            Edit::RemoveElements(start, end) => self.members.remove(start..end),
            Edit::RemoveMember(index) => self.remove_member(index),
        }
        self.kind =
            edit::kind_after(self.kind, || edit.value().map(Value::shape), self.members.len() == 0);
    }

    /// Returns whether the member lies in a run, and so was edited.
    fn edit_run<'a>(&mut self, index: usize, edit: impl FnOnce(usize) -> PackedEdit<'a>) -> bool {
        let is_object = self.kind.is_object();
        self.members.update(index, |leaf, index| {
            let Piece::Run(run) = &mut leaf.piece else { return false };
            let members = 0..run.0.len();
            edit(index).apply(&mut run.make_mut().0, members, is_object);
            true
        })
    }

    fn replace(&mut self, index: usize, value: Value) {
        if !value
            .packed()
            .is_some_and(|value| self.edit_run(index, |index| Edit::Replace(index, value)))
        {
            let leaf = leaf_of(self.kind.is_object().then(|| self.name_at(index)), value);
            self.members.remove(index..index + 1);
            self.members.insert(index, leaf);
        }
    }

    fn remove_member(&mut self, index: usize) {
        let last = self.members.len() - 1;
        if let Some(mut names) = self.names.take() {
            names.remove(self.name_at(index), index);
            if index < last {
                names.remove(self.name_at(last), last);
                names.insert(self.name_at(last), index);
            }
            self.names = Some(names);
        }
        self.members.remove(index..index + 1);
        if index + 1 < last {
            let leaf = self.members.take(last - 1);
            self.members.insert(index, leaf);
        }
    }

    fn name_at(&self, index: usize) -> &[u8] {
        Value::Tree(self).members().nth(index).map_or(&[], |(name, _)| name)
    }
}

fn leaf_of(name: Option<&[u8]>, value: Value) -> Span<Tree> {
    match value {
        Value::Packed(value) => Span::run(edit::member(name, value), 1),
        Value::Tree(tree) => {
            Span::large(Box::new(Tree { name: name.map(Arc::from), ..tree.clone() }))
        }
    }
}

/// Edits within the member `index` of a leaf. `None` if that is packed, and might not stay small enough.
fn edit_in_place(
    leaf: &mut Span<Tree>,
    index: usize,
    is_object: bool,
    place: &[u32],
    edit: Edit<Value>,
) -> Option<()> {
    match &mut leaf.piece {
        Piece::Run(run) => {
            let offset = packed::value_offset(&run.0, is_object, index);
            let edit =
                edit.try_map(Value::packed).filter(|it| it.fits(packed::size(&run.0[offset..])))?;
            edit.apply_within(&mut run.make_mut().0, offset, place);
        }
        Piece::Large(tree) => {
            tree.edit(place, edit);
            if let Some(members) = tree.repacked_members() {
                let value = [&packed::header(tree.kind, members.len()), &members[..]].concat();
                *leaf = leaf_of(tree.name.as_deref(), Value::Packed(&value));
            }
        }
        Piece::Branch(_) => unreachable!("a branch is no leaf"),
    }
    Some(())
}

/// Makes a tree of the one container in a run.
fn unpack(leaf: &Span<Tree>, holder: Kind) -> Span<Tree> {
    if let Piece::Run(run) = &leaf.piece
        && let Some((name, value @ Value::Packed(bytes))) = Members::of_run(&run.0, holder).next()
        && let Some(kind) = value.kind()
    {
        let mut tree = Tree { name: holder.is_object().then(|| name.into()), ..Tree::new(kind) };
        tree.push(Span::run(&bytes[HEADER_BYTES..], value.len()));
        return Span::large(Box::new(tree));
    }
    unreachable!("a place leads through containers")
}
