//! Builds a value from its scalars and brackets, in the order in which a parser meets them.

use super::edit::Edit;
use super::packed::{self, HEADER_BYTES, Kind};
use super::spans::{MAX_RUN_LEN, Span};
use super::tree::{Tree, Value, find_in_run};
use crate::types::json::number::Number;
use crate::types::json::scratch::Scratch;

/// A value that is in no document yet.
#[derive(Default)]
pub struct Draft {
    pub(super) bytes: Scratch,
    pub(super) tree: Option<Box<Tree>>,
    /// How many arrays and objects lie within each other.
    pub depth: usize,
}

impl Draft {
    pub fn number(number: Number) -> Self {
        let mut builder = Builder::default();
        builder.number(number);
        builder.finish()
    }

    #[inline]
    pub fn value(&self) -> Value<'_> {
        self.tree.as_deref().map_or(Value::Packed(&self.bytes), Value::Tree)
    }
}

/// The draft's bytes are the latest members of all open containers. Its tree is the latest value, if that is large.
#[derive(Default)]
pub struct Builder {
    draft: Draft,
    open_len: usize,
}

/// An array or object whose end has not come.
pub struct Open {
    is_object: bool,
    /// Where its members begin in the bytes, and how many of them lie there.
    start: usize,
    len: usize,
    next_member: usize,
    /// A bit for each name in the bytes, which spares most searches for a repeated one.
    name_bits: u64,
    /// The members before those.
    tree: Option<Box<Tree>>,
}

impl Builder {
    /// No document nests deeper. It is Redis's limit, and it bounds every recursion over a value.
    pub const MAX_DEPTH: usize = 127;

    pub fn null(&mut self) {
        self.draft.bytes.push(packed::NULL);
    }

    pub fn boolean(&mut self, is_true: bool) {
        self.draft.bytes.push(if is_true { packed::TRUE } else { packed::FALSE });
    }

    #[inline]
    pub fn number(&mut self, number: Number) {
        packed::push_number(&mut self.draft.bytes, number);
    }

    /// A value, or the name before one. It must be UTF-8.
    #[inline]
    pub fn string(&mut self, text: &[u8]) {
        packed::push_string(&mut self.draft.bytes, text);
    }

    /// `None` if that is too deep.
    pub fn open(&mut self, is_object: bool) -> Option<Open> {
        self.open_len += 1;
        self.draft.depth = self.draft.depth.max(self.open_len);
        self.draft.bytes.extend_from_slice(&[0; HEADER_BYTES]);
        let start = self.draft.bytes.len();
        let open = Open { is_object, start, len: 0, next_member: start, name_bits: 0, tree: None };
        (self.open_len <= Self::MAX_DEPTH).then_some(open)
    }

    /// Follows each value in a container.
    #[inline]
    pub fn end_member(&mut self, open: &mut Open) {
        if self.draft.tree.is_some() || (open.is_object && self.repeats_name(open)) {
            return self.add_to_tree(open);
        }
        let is_full = open.tree.is_some() && open.len == MAX_RUN_LEN;
        if is_full || HEADER_BYTES + self.draft.bytes.len() - open.start > packed::MAX_BYTES {
            self.spill(open);
        }
        (open.len, open.next_member) = (open.len + 1, self.draft.bytes.len());
    }

    pub fn close(&mut self, mut open: Open, kind: Kind) {
        self.open_len -= 1;
        let header = open.start - HEADER_BYTES..open.start;
        if open.tree.is_none() {
            let members_bytes = self.draft.bytes.len() - open.start;
            return self.draft.bytes[header].copy_from_slice(&packed::header(kind, members_bytes));
        }
        self.spill(&mut open).kind = kind;
        self.draft.bytes.truncate(header.start);
        self.draft.tree = open.tree;
    }

    #[inline]
    pub fn finish(self) -> Draft {
        self.draft
    }

    fn repeats_name(&self, open: &mut Open) -> bool {
        let (earlier, mut member) = self.draft.bytes.split_at(open.next_member);
        let name = packed::string(packed::take(&mut member));
        let mix =
            name.iter().rev().take(3).fold(name.len(), |mix, &byte| mix * 7 + usize::from(byte));
        let may_be_earlier = open.name_bits >> (mix % 64) & 1 == 1;
        open.name_bits |= 1 << (mix % 64);
        (may_be_earlier && find_in_run(&earlier[open.start..], name).is_some())
            || open.tree.as_ref().is_some_and(|tree| tree.find(name).is_some())
    }

    /// Moves the members before the latest one to the container's tree.
    fn spill<'a>(&mut self, open: &'a mut Open) -> &'a mut Tree {
        let kind = if open.is_object { Kind::Object } else { Kind::Array };
        let tree = open.tree.get_or_insert_with(|| Box::new(Tree::new(kind)));
        if open.len > 0 {
            let members = self.draft.bytes.drain(open.start..open.next_member);
            tree.push(Span::run(members.as_slice(), open.len));
        }
        (open.len, open.next_member) = (0, open.start);
        tree
    }

    /// For a member that is large or repeats a name. The last value for a name wins, at the place of the first.
    #[cold]
    fn add_to_tree(&mut self, open: &mut Open) {
        let (start, is_object) = (open.start, open.is_object);
        let tree = self.spill(open);
        let mut member = &self.draft.bytes[start..];
        let name = is_object.then(|| packed::string(packed::take(&mut member)));
        match (name.and_then(|name| Some(tree.find(name)?.0)), self.draft.tree.take()) {
            (None, Some(mut large)) => {
                large.name = name.map(Into::into);
                tree.push(Span::large(large));
            }
            (index, large) => {
                let value = large.as_deref().map_or(Value::Packed(member), Value::Tree);
                tree.edit(&[], Edit::Replace(index.expect("the name is a repeated one"), value));
            }
        }
        self.draft.bytes.truncate(start);
    }
}
