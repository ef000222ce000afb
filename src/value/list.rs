//! A list: one packed sequence while it fits a node, and a deque of nodes beyond that.

use std::iter;
use std::ops::Range;

use either::Either;

use super::Part;
use crate::base::alloc::size_class;
use crate::base::prefetch::prefetch;
use crate::collections::End;
use crate::collections::deque::{self, Deque, NodeLimit, Stretch};
use crate::collections::packed::{Item, Packed};

/// The size of a node whose limit is given as a number of items.
const COUNTED_NODE_BYTES: usize = 8192;

#[derive(Clone, Copy, Debug)]
pub struct ListLimits(NodeLimit);

impl ListLimits {
    /// `max_listpack_size` is the directive: a number of items, or -1 to -5 for 4 to 64 KB.
    /// An element of `lone_item_bytes` or more gets a node of its own.
    #[inline]
    pub fn new(max_listpack_size: i32, lone_item_bytes: usize) -> Self {
        let (items, bytes) = match usize::try_from(max_listpack_size) {
            Ok(items) => (items.max(1), COUNTED_NODE_BYTES),
            Err(_) => (usize::MAX, 2048 << max_listpack_size.unsigned_abs().min(5)),
        };
        Self(NodeLimit { items, bytes, lone_item_bytes, compress_depth: 0 })
    }

    /// `depth` is the directive: how many nodes at each end stay plain, or 0 for all.
    #[inline]
    pub fn compressing(self, depth: u32) -> Self {
        Self(NodeLimit { compress_depth: depth as usize, ..self.0 })
    }
}

#[derive(Clone, Default)]
pub struct List(Form);

/// Items are stored in their compact form, so that equal elements are equal items.
#[derive(Clone)]
enum Form {
    Packed(Packed),
    Nodes(Box<Deque>),
}

impl Default for Form {
    fn default() -> Self {
        Self::Packed(Packed::default())
    }
}

/// Reading. Ranges and indices lie within the list.
impl List {
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Packed(packed) => packed.len(),
            Form::Nodes(deque) => deque.len(),
        }
    }

    #[inline]
    pub(super) fn prefetch(&self) {
        match &self.0 {
            Form::Packed(packed) => packed.prefetch(),
            Form::Nodes(deque) => prefetch(&raw const **deque),
        }
    }

    pub fn encoding(&self) -> &'static str {
        match self.0 {
            Form::Packed(_) => "listpack",
            Form::Nodes(_) => "quicklist",
        }
    }

    /// The memory that the list owns, estimated from `samples` nodes, or from all for 0.
    pub fn memory_bytes(&self, samples: usize) -> usize {
        match &self.0 {
            Form::Packed(packed) => size_class(packed.size_bytes()),
            Form::Nodes(deque) => deque.memory_bytes(samples),
        }
    }

    pub(super) fn node_count(&self) -> usize {
        if let Form::Nodes(deque) = &self.0 { deque.node_count() } else { 0 }
    }

    pub(super) fn has_compressed_nodes(&self) -> bool {
        matches!(&self.0, Form::Nodes(deque) if deque.has_compressed_nodes())
    }

    /// The nodes as they are now; `None` for the packed form.
    pub(super) fn freeze(&self) -> Option<Vec<Part>> {
        let Form::Nodes(deque) = &self.0 else { return None };
        Some(deque.freeze().map(Part::Items).collect())
    }

    /// The elements in `range`, a node at a time, so that only one that is compressed need be expanded at once.
    #[inline]
    fn stretches(&self, range: Range<usize>) -> impl DoubleEndedIterator<Item = Stretch<'_>> {
        match &self.0 {
            Form::Packed(packed) => {
                Either::Left(iter::once(Stretch::InPlace(packed.iter().slice(range))))
            }
            Form::Nodes(deque) => Either::Right(deque.stretches(range)),
        }
    }

    #[inline]
    pub fn for_each_in(&self, range: Range<usize>, mut receive: impl FnMut(Item)) {
        self.stretches(range).for_each(|stretch| stretch.iter().for_each(&mut receive));
    }

    pub fn for_each(&self, receive: impl FnMut(Item)) {
        self.for_each_in(0..self.len(), receive);
    }

    /// Looks among the `most` elements nearest to `end` for those that equal `element`, and shows their indices to
    /// `is_last` until it accepts one. Returns that one.
    pub fn find(
        &self,
        end: End,
        element: &[u8],
        most: usize,
        mut is_last: impl FnMut(usize) -> bool,
    ) -> Option<usize> {
        let (wanted, searched) = (Item::new(element), end.span(most, self.len()));
        let mut passed = 0;
        end.walk(self.stretches(searched.clone())).find_map(|stretch| {
            let items = stretch.iter();
            let indices = end.place(passed..passed + items.len(), searched.clone());
            passed += items.len();
            // Most nodes do not have it, and the search tells that far sooner than a walk.
            let rest = items.starting_at(items.locate(wanted, 1)?);
            let mut numbered = end.walk((indices.end - rest.len()..indices.end).zip(rest));
            numbered.find_map(|(index, item)| (item == wanted && is_last(index)).then_some(index))
        })
    }

    /// A copy of the elements in `range`, in their order from `end`.
    pub fn copy(&self, end: End, range: Range<usize>) -> Packed {
        let stretches: Vec<_> = self.stretches(range).collect();
        end.walk(stretches.iter().flat_map(Stretch::iter)).collect()
    }
}

/// Gathers a list from front to back. Pushing to a list itself would move a packed one each time.
pub struct ListBuilder {
    nodes: deque::Builder,
    limits: ListLimits,
}

impl ListBuilder {
    pub fn new(limits: ListLimits) -> Self {
        Self { nodes: deque::Builder::new(limits.0), limits }
    }

    /// The item is in its compact form.
    #[inline(always)]
    pub fn push(&mut self, item: Item) {
        self.nodes.push(item);
    }

    pub fn finish(self) -> List {
        let deque = self.nodes.finish();
        match deque.only_node().filter(|items| items.size_bytes() < self.limits.0.bytes) {
            Some(items) => List(Form::Packed(Packed::copy_of(items))),
            None => List(Form::Nodes(Box::new(deque))),
        }
    }
}

/// Changing.
impl List {
    #[inline]
    pub fn push(&mut self, end: End, element: &[u8], limits: ListLimits) {
        self.make_room(element.len(), limits);
        let item = Item::new(element);
        match &mut self.0 {
            Form::Packed(packed) => {
                packed.splice(packed.cursor(end.span(0, packed.len()).start), 0, &[item]);
            }
            Form::Nodes(deque) => deque.push(end, item, limits.0),
        }
    }

    /// Puts `element` before the one at `index`, or at the back if `index` is the length.
    pub fn insert(&mut self, index: usize, element: &[u8], limits: ListLimits) {
        self.splice(index..index, element, limits);
    }

    pub fn set(&mut self, index: usize, element: &[u8], limits: ListLimits) {
        self.splice(index..index + 1, element, limits);
        self.pack_if_small(limits);
    }

    fn splice(&mut self, range: Range<usize>, element: &[u8], limits: ListLimits) {
        self.make_room(element.len(), limits);
        let item = Item::new(element);
        match &mut self.0 {
            Form::Packed(packed) => packed.splice(packed.cursor(range.start), range.len(), &[item]),
            Form::Nodes(deque) => deque.splice(range, item, limits.0),
        }
    }

    /// Removes up to `count` elements at one end and shows each to `receive`, the outermost first.
    #[inline]
    pub fn pop(&mut self, end: End, count: usize, limits: ListLimits, receive: impl FnMut(Item)) {
        match &mut self.0 {
            Form::Packed(packed) => {
                end.walk(packed.iter()).take(count).for_each(receive);
                packed.remove_range(end.span(count, packed.len()));
            }
            Form::Nodes(deque) => deque.pop(end, count, limits.0, receive),
        }
        self.pack_if_small(limits);
    }

    /// Keeps only the elements in `kept`.
    pub fn trim(&mut self, kept: Range<usize>, limits: ListLimits) {
        for (end, count) in [(End::Back, self.len() - kept.end), (End::Front, kept.start)] {
            match &mut self.0 {
                _ if count == 0 => {}
                Form::Packed(packed) => packed.remove_range(end.span(count, packed.len())),
                Form::Nodes(deque) => deque.discard(end, count, limits.0),
            }
        }
        self.pack_if_small(limits);
    }

    /// Removes the `most` occurrences of `element` that are nearest to `end`. Returns their number.
    pub fn remove(&mut self, end: End, element: &[u8], most: usize, limits: ListLimits) -> usize {
        let (item, old_len) = (Item::new(element), self.len());
        match &mut self.0 {
            Form::Packed(packed) => {
                if let Some(rest) = Packed::without(packed.iter(), end, item, most) {
                    *packed = rest;
                }
            }
            Form::Nodes(deque) => deque.remove_equal(end, item, most, limits.0),
        }
        self.pack_if_small(limits);
        old_len - self.len()
    }

    /// Leaves the packed form if it cannot take one more element of this size.
    #[inline]
    fn make_room(&mut self, bytes: usize, ListLimits(limit): ListLimits) {
        if let Form::Packed(packed) = &self.0
            && (packed.len() >= limit.items || packed.size_bytes() + bytes >= limit.bytes)
        {
            self.0 = Form::Nodes(Box::new(Deque::from(packed)));
        }
    }

    /// Returns to the packed form at half of the limit, so that a list near it does not flip back and forth.
    #[inline]
    fn pack_if_small(&mut self, ListLimits(limit): ListLimits) {
        if let Form::Nodes(deque) = &self.0
            && let Some(items) = deque.only_node()
            && items.len() <= limit.items / 2
            && items.size_bytes() <= limit.bytes / 2
        {
            self.0 = Form::Packed(Packed::copy_of(items));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collections::packed::tests::{random_range, random_text, texts};

    #[test]
    fn random_changes_match_a_vec_in_both_forms() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut list, mut model) = (List::default(), Vec::<Vec<u8>>::new());
        let (limits, mut conversions) = (ListLimits::new(6, usize::MAX).compressing(1), 0);
        for _ in 0..5000 {
            let (end, text) =
                (if rng.bool() { End::Front } else { End::Back }, random_text(&mut rng));
            let (range, encoding) = (random_range(&mut rng, model.len(), 20), list.encoding());
            match rng.u8(..16) {
                0 => {
                    list.trim(range.clone(), limits);
                    model = model[range].to_vec();
                }
                1 | 2 => {
                    let mut popped = Vec::new();
                    list.pop(end, 2, limits, |item| popped.push(item.text().to_vec()));
                    assert!(end.walk(model.drain(end.span(2, model.len()))).eq(popped));
                }
                3 | 4 if !range.is_empty() => {
                    let text = model[range.start].clone();
                    let nearest = end.walk(0..model.len()).find(|&index| model[index] == text);
                    assert_eq!(list.remove(end, &text, 1, limits), 1);
                    model.remove(nearest.unwrap());
                }
                5 if !range.is_empty() => {
                    list.set(range.start, &text, limits);
                    model[range.start] = text;
                }
                6..9 => {
                    list.insert(range.start, &text, limits);
                    model.insert(range.start, text);
                }
                _ => {
                    list.push(end, &text, limits);
                    model.insert(end.span(0, model.len()).start, text);
                }
            }
            assert_eq!(
                (list.len(), &texts(list.copy(End::Front, 0..list.len()).iter())),
                (model.len(), &model)
            );
            assert!(list.len() <= 6 || list.encoding() == "quicklist");
            conversions += usize::from(list.encoding() != encoding);
        }
        assert!(conversions > 100);
    }
}
