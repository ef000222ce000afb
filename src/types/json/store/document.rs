//! What a key holds, and the changes that commands make to it.

use std::mem;
use std::ops::Range;

use smallvec::SmallVec;

use super::builder::{Builder, Draft};
use super::edit::Edit;
use super::packed::{self, Kind, Shape};
use super::spans::{Large, Span};
use super::tree::{Tree, Value};
use crate::base::alloc::size_class;

/// Where a value lies: the index of each member on the way to it. It begins with [`ROOT`].
pub type Place = SmallVec<[u32; 6]>;

/// The root is the only element of an array that no path sees, so that it can be edited like any other value.
pub const ROOT: &[u32] = &[0];

#[derive(Clone)]
pub struct Document(Form);

#[derive(Clone)]
enum Form {
    Small(Box<[u8]>),
    Large(Box<Holder>),
}

#[derive(Clone)]
struct Holder {
    tree: Tree,
    /// Whether it has had a narrow array. It is never cleared, as that would take a walk through the whole document.
    loses_in_text: bool,
}

impl Holder {
    fn new(root: Span<Tree>) -> Box<Self> {
        let mut tree = Tree::new(Kind::Array);
        tree.push(root);
        Box::new(Self { loses_in_text: loses_in_text(Value::Tree(&tree)), tree })
    }
}

impl From<Draft> for Document {
    fn from(Draft { mut bytes, tree, .. }: Draft) -> Self {
        Self(match tree {
            Some(tree) => Form::Large(Holder::new(Span::large(tree))),
            None if bytes.len() <= packed::MAX_BYTES => Form::Small(bytes[..].into()),
            None => Form::Large(Holder::new(Span::run(mem::take(&mut *bytes), 1))),
        })
    }
}

impl Document {
    #[inline]
    pub fn root(&self) -> Value<'_> {
        match &self.0 {
            Form::Small(bytes) => Value::Packed(bytes),
            Form::Large(holder) => Value::Tree(&holder.tree).get(0).expect("a document has a root"),
        }
    }

    /// The array around the root of a document that is not small.
    pub fn holder(&self) -> Option<&Tree> {
        if let Form::Large(holder) = &self.0 { Some(&holder.tree) } else { None }
    }

    pub fn at(&self, place: &[u32]) -> Value<'_> {
        let found =
            place[1..].iter().try_fold(self.root(), |value, &index| value.get(index as usize));
        found.expect("a place is used only while its value is there")
    }

    /// `None` for the root.
    pub fn container_of(&self, place: &[u32]) -> Option<Value<'_>> {
        (place != ROOT).then(|| self.at(&place[..place.len() - 1]))
    }

    /// Whether a value may lie there that has this many levels of arrays and objects.
    #[inline]
    pub fn has_room_for(place: &[u32], depth: usize) -> bool {
        place.len() - ROOT.len() + depth <= Builder::MAX_DEPTH
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        match &self.0 {
            Form::Small(bytes) => size_class(bytes.len()),
            Form::Large(holder) => holder.tree.memory_bytes(),
        }
    }

    /// Whether its text would leave something out.
    pub fn loses_in_text(&self) -> bool {
        if let Form::Large(holder) = &self.0 {
            holder.loses_in_text
        } else {
            loses_in_text(self.root())
        }
    }

    #[inline]
    pub fn replace(&mut self, place: &[u32], value: Value) {
        self.edit_member(place, |index| Edit::Replace(index, value));
    }

    pub fn extend_string(&mut self, place: &[u32], text: &[u8]) {
        self.edit_member(place, |index| Edit::Extend(index, text));
    }

    pub fn insert_element(&mut self, array: &[u32], index: usize, value: Value) {
        self.edit(array, Edit::Insert(index, None, value));
    }

    pub fn remove_elements(&mut self, array: &[u32], indexes: Range<usize>) {
        if !indexes.is_empty() {
            self.edit(array, Edit::RemoveElements(indexes.start, indexes.end));
        }
    }

    /// The name must be new to the object.
    pub fn add_member(&mut self, object: &[u32], name: &[u8], value: Value) {
        self.edit(object, Edit::Insert(0, Some(name), value));
    }

    /// The last member takes its place.
    pub fn remove_member(&mut self, object: &[u32], name: &[u8]) {
        if let Some((index, _)) = self.at(object).find(name) {
            self.edit(object, Edit::RemoveMember(index));
        }
    }

    #[inline]
    fn edit_member<'a>(&mut self, place: &[u32], edit: impl FnOnce(usize) -> Edit<'a, Value<'a>>) {
        let (&index, container) = place.split_last().expect("a place begins with the root");
        self.edit(container, edit(index as usize));
    }

    #[inline]
    fn edit(&mut self, container: &[u32], edit: Edit<Value>) {
        if let Form::Small(bytes) = &mut self.0 {
            match (edit.try_map(Value::packed).filter(|edit| edit.fits(bytes.len())), container) {
                (Some(edit), [_, place @ ..]) => return edit.apply_within(bytes, 0, place),
                (Some(edit), []) => return edit.apply(bytes, 0..bytes.len(), false),
                (None, _) => self.0 = Form::Large(Holder::new(Span::run(mem::take(bytes), 1))),
            }
        }
        let Form::Large(holder) = &mut self.0 else { return };
        holder.tree.edit(container, edit);
        holder.loses_in_text = holder.loses_in_text || edit.value().is_some_and(loses_in_text);
        if let Some(root) = holder.tree.repacked_members() {
            self.0 = Form::Small(root.into());
        }
    }
}

/// Text has no place for the precision of an array.
fn loses_in_text(value: Value) -> bool {
    match value.shape() {
        Shape::Container(Kind::Narrow(_)) => true,
        Shape::Container(_) => value.members().any(|(_, member)| loses_in_text(member)),
        _ => false,
    }
}
