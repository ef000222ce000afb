//! A B+tree that counts its items, so that it finds one by rank as fast as by order.
//!
//! The tree does not know the order. A search is handed a predicate that holds for the items before
//! some place and for none after it, and is only ever shown items that are in the tree.

use std::ops::Range;

use crate::base::prefetch::prefetch;

/// The entries that a node has room for. One that fills up is split, or shares with a neighbour, at once.
const LEAF_CAPACITY: usize = if cfg!(test) { 8 } else { 64 };
const BRANCH_CAPACITY: usize = if cfg!(test) { 8 } else { 32 };
const CACHE_LINE_BYTES: usize = 64;
/// From about this many items on, the lowest branches are no longer in the processor's nearer caches.
const UNCACHED_LEN: usize = if cfg!(test) { 100 } else { 200_000 };

pub struct Tree<T> {
    root: Node<T>,
    len: usize,
}

enum Node<T> {
    Leaf(Vec<T>),
    Branch(Vec<Child<T>>),
}

/// A node that is not empty, with the first and the number of the items below it.
struct Child<T> {
    first: T,
    len: usize,
    node: Node<T>,
}

/// A way down from the root to a place between two items.
trait Path<T> {
    fn child(&mut self, children: &[Child<T>]) -> usize;
    fn place(&mut self, leaf: &[T]) -> usize;
}

/// Leads to the place before the item of this rank.
struct ToRank(usize);

impl<T> Path<T> for ToRank {
    #[inline]
    fn child(&mut self, children: &[Child<T>]) -> usize {
        let mut index = 0;
        while self.0 >= children[index].len {
            self.0 -= children[index].len;
            index += 1;
        }
        index
    }

    fn place(&mut self, _: &[T]) -> usize {
        self.0
    }
}

/// Leads to the place after the last item for which the predicate holds, in that item's leaf.
struct Past<F>(F);

impl<T, F: FnMut(&T) -> bool> Path<T> for Past<F> {
    #[inline]
    fn child(&mut self, children: &[Child<T>]) -> usize {
        children[1..].partition_point(|child| self.0(&child.first))
    }

    #[inline]
    fn place(&mut self, leaf: &[T]) -> usize {
        prefetch_all(leaf);
        leaf.partition_point(&mut self.0)
    }
}

/// The lines of a node that is not cached then arrive together, not one for each step of a search.
#[inline]
fn prefetch_all<E>(entries: &[E]) {
    let entries_per_line = (CACHE_LINE_BYTES / size_of::<E>()).max(1);
    entries.iter().step_by(entries_per_line).for_each(|entry| prefetch(std::ptr::from_ref(entry)));
}

impl<T> Default for Tree<T> {
    fn default() -> Self {
        Self { root: Node::Leaf(Vec::new()), len: 0 }
    }
}

impl<T: Copy> Tree<T> {
    /// Builds the tree from its leaves up.
    pub fn from_sorted(items: impl ExactSizeIterator<Item = T>) -> Self {
        let len = items.len();
        let mut nodes = fill_nodes(items, LEAF_CAPACITY, Node::Leaf);
        while nodes.len() > 1 {
            nodes = fill_nodes(nodes.into_iter().map(Child::new), BRANCH_CAPACITY, Node::Branch);
        }
        nodes.pop().map_or_else(Self::default, |root| Self { root, len })
    }

    /// An estimate of the memory in use, for leaves of the usual fill.
    pub fn memory_bytes(&self) -> usize {
        let leaves = self.len.div_ceil(LEAF_CAPACITY * 4 / 5);
        leaves * (LEAF_CAPACITY * size_of::<T>() + size_of::<Child<T>>())
    }

    /// The number of items for which `is_before` holds.
    pub fn partition_point(&self, is_before: impl FnMut(&T) -> bool) -> usize {
        let (mut path, mut node, mut rank) = (Past(is_before), &self.root, 0);
        loop {
            match node {
                Node::Leaf(items) => return rank + path.place(items),
                Node::Branch(children) => {
                    let index = path.child(children);
                    rank += children[..index].iter().map(|child| child.len).sum::<usize>();
                    node = &children[index].node;
                }
            }
        }
    }

    /// Asks for the nodes on the way to each target. The ways are walked side by side, so their waits for memory overlap.
    #[inline]
    pub fn prefetch<const N: usize>(&self, targets: [T; N], is_up_to: impl Fn(&T, &T) -> bool) {
        if self.len < UNCACHED_LEN {
            return;
        }
        let mut ways = targets.map(|target| (target, &self.root));
        for depth in 1.. {
            for (target, node) in &mut ways {
                let Node::Branch(children) = node else { return };
                *node = &children[Past(|item: &T| is_up_to(item, target)).child(children)].node;
                match node {
                    Node::Leaf(items) => prefetch_all(items),
                    Node::Branch(children) if depth > 1 => prefetch_all(children),
                    Node::Branch(_) => {}
                }
            }
        }
    }

    /// The leaf that holds the item of this rank, and the item's index in it.
    fn leaf_of(&self, rank: usize) -> (&[T], usize) {
        let (mut path, mut node) = (ToRank(rank), &self.root);
        loop {
            match node {
                Node::Leaf(items) => return (items, path.0),
                Node::Branch(children) => node = &children[path.child(children)].node,
            }
        }
    }

    /// The items with these ranks, a leaf at a time.
    pub fn runs(&self, ranks: Range<usize>) -> impl DoubleEndedIterator<Item = &[T]> {
        Runs { tree: self, ranks }
    }

    /// Adds `item` after those for which `is_before` holds.
    pub fn insert(&mut self, item: T, is_before: impl FnMut(&T) -> bool) {
        self.edit(Past(is_before), |leaf, place| leaf.insert(place, item));
    }

    /// Removes the last item for which `is_up_to` holds. There must be one.
    pub fn remove_last(&mut self, is_up_to: impl FnMut(&T) -> bool) {
        self.edit(Past(is_up_to), |leaf, place| _ = leaf.remove(place - 1));
    }

    /// Removes the items with these ranks and hands them to `receive` in order.
    pub fn drain(&mut self, ranks: Range<usize>, mut receive: impl FnMut(T)) {
        let final_len = self.len - ranks.len();
        while self.len > final_len {
            let left = self.len - final_len;
            self.edit(ToRank(ranks.start), |leaf, place| {
                leaf.drain(place..leaf.len().min(place + left)).for_each(&mut receive);
            });
        }
    }

    /// Lets `change` add one item to a leaf or remove any from it, and restores the tree's shape.
    #[inline]
    fn edit(&mut self, mut path: impl Path<T>, change: impl FnOnce(&mut Vec<T>, usize)) {
        self.len = self.len.wrapping_add_signed(self.root.edit(&mut path, change));
        if self.root.width() == self.root.capacity() {
            let mut children = Vec::with_capacity(BRANCH_CAPACITY);
            children.push(Child::new(std::mem::replace(&mut self.root, Node::Leaf(Vec::new()))));
            split(&mut children, 0);
            self.root = Node::Branch(children);
        } else if let Node::Branch(children) = &mut self.root
            && children.len() == 1
        {
            self.root = children.remove(0).node;
        }
    }
}

impl<T: Copy> Node<T> {
    /// The number of the node's own entries: items or children.
    #[inline]
    fn width(&self) -> usize {
        match self {
            Self::Leaf(items) => items.len(),
            Self::Branch(children) => children.len(),
        }
    }

    #[inline]
    fn capacity(&self) -> usize {
        match self {
            Self::Leaf(_) => LEAF_CAPACITY,
            Self::Branch(_) => BRANCH_CAPACITY,
        }
    }

    #[inline]
    fn first(&self) -> T {
        match self {
            Self::Leaf(items) => items[0],
            Self::Branch(children) => children[0].first,
        }
    }

    /// Returns by how much the number of items has changed. This node may be left full or sparse.
    fn edit(&mut self, path: &mut impl Path<T>, change: impl FnOnce(&mut Vec<T>, usize)) -> isize {
        let children = match self {
            Self::Branch(children) => children,
            Self::Leaf(items) => {
                let (old_len, place) = (items.len(), path.place(items));
                change(items, place);
                return items.len() as isize - old_len as isize;
            }
        };
        let index = path.child(children);
        let child = &mut children[index];
        let growth = child.node.edit(path, change);
        child.len = child.len.wrapping_add_signed(growth);
        if child.node.width() == child.node.capacity() {
            fix_overflow(children, index);
        } else if child.node.width() < child.node.capacity() * 3 / 8 {
            fix_underflow(children, index);
        } else {
            child.first = child.node.first();
        }
        growth
    }
}

impl<T: Copy> Child<T> {
    fn new(node: Node<T>) -> Self {
        let mut child = Self { first: node.first(), len: 0, node };
        child.recount();
        child
    }

    fn recount(&mut self) {
        self.first = self.node.first();
        self.len = match &self.node {
            Node::Leaf(items) => items.len(),
            Node::Branch(children) => children.iter().map(|child| child.len).sum(),
        };
    }
}

/// Shares entries out evenly among as few nodes as leave each an eighth of its room.
fn fill_nodes<E, T>(
    mut entries: impl ExactSizeIterator<Item = E>,
    capacity: usize,
    make_node: fn(Vec<E>) -> Node<T>,
) -> Vec<Node<T>> {
    let count = entries.len().div_ceil(capacity - capacity / 8);
    let fill = |nodes_left: usize| {
        let (share, mut own) = (entries.len().div_ceil(nodes_left), Vec::with_capacity(capacity));
        own.extend(entries.by_ref().take(share));
        make_node(own)
    };
    (1..=count).rev().map(fill).collect()
}

/// The index of the first of two neighbours: the child at `index` and the narrower one beside it,
/// and the width of both together.
fn pair_with<T: Copy>(children: &[Child<T>], index: usize) -> (usize, usize) {
    let width = |left: usize| children[left].node.width() + children[left + 1].node.width();
    let (before, after) = (index.saturating_sub(1), index.min(children.len() - 2));
    let left = if width(before) <= width(after) { before } else { after };
    (left, width(left))
}

/// Makes room in a full child. Sharing with a neighbour before splitting keeps nodes about four
/// fifths full under random insertions, and fuller under ascending ones.
#[cold]
fn fix_overflow<T: Copy>(children: &mut Vec<Child<T>>, index: usize) {
    let capacity = children[index].node.capacity();
    match pair_with(children, index) {
        (left, width) if width < 2 * capacity - capacity / 8 => {
            redistribute(children, left, width / 2)
        }
        _ => split(children, index),
    }
}

/// Merges a sparse child with a neighbour, or takes entries from it.
#[cold]
fn fix_underflow<T: Copy>(children: &mut Vec<Child<T>>, index: usize) {
    let (left, width) = pair_with(children, index);
    let merges = width < children[index].node.capacity();
    redistribute(children, left, if merges { width } else { width / 2 });
}

fn split<T: Copy>(children: &mut Vec<Child<T>>, index: usize) {
    let full = &children[index];
    let node = match full.node {
        Node::Leaf(_) => Node::Leaf(Vec::with_capacity(LEAF_CAPACITY)),
        Node::Branch(_) => Node::Branch(Vec::with_capacity(BRANCH_CAPACITY)),
    };
    let half = full.node.width() / 2;
    children.insert(index + 1, Child { first: full.first, len: 0, node });
    redistribute(children, index, half);
}

/// Moves entries between the child at `index` and the next until the former has `width` of them.
/// The latter is removed if it is left with none.
fn redistribute<T: Copy>(children: &mut Vec<Child<T>>, index: usize, width: usize) {
    fn shift<E>(left: &mut Vec<E>, right: &mut Vec<E>, width: usize) {
        match width.checked_sub(left.len()) {
            Some(missing) => left.extend(right.drain(..missing)),
            None => drop(right.splice(..0, left.drain(width..))),
        }
    }
    let [left, right] = &mut children[index..index + 2] else { unreachable!("a range of two") };
    match (&mut left.node, &mut right.node) {
        (Node::Leaf(left), Node::Leaf(right)) => shift(left, right, width),
        (Node::Branch(left), Node::Branch(right)) => shift(left, right, width),
        _ => unreachable!("all leaves lie at one depth"),
    }
    left.recount();
    match right.node.width() {
        0 => drop(children.remove(index + 1)),
        _ => right.recount(),
    }
}

struct Runs<'a, T> {
    tree: &'a Tree<T>,
    ranks: Range<usize>,
}

impl<'a, T: Copy> Iterator for Runs<'a, T> {
    type Item = &'a [T];

    fn next(&mut self) -> Option<&'a [T]> {
        let (leaf, index) = self.tree.leaf_of(self.ranks.clone().next()?);
        let run = &leaf[index..leaf.len().min(index + self.ranks.len())];
        self.ranks.start += run.len();
        Some(run)
    }
}

impl<T: Copy> DoubleEndedIterator for Runs<'_, T> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let (leaf, index) = self.tree.leaf_of(self.ranks.clone().next_back()?);
        let run = &leaf[(index + 1).saturating_sub(self.ranks.len())..=index];
        self.ranks.end -= run.len();
        Some(run)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collections::packed::tests::random_range;

    /// Checks fill, firsts and counts. Returns the depth and the number of items.
    fn check(node: &Node<u16>) -> (usize, usize) {
        assert!(node.width() < node.capacity());
        let Node::Branch(children) = node else { return (0, node.width()) };
        let depth = check(&children[0].node).0;
        for child in children {
            assert!(child.node.width() >= child.node.capacity() * 3 / 8);
            assert_eq!((child.first, check(&child.node)), (child.node.first(), (depth, child.len)));
        }
        (depth + 1, children.iter().map(|child| child.len).sum())
    }

    #[test]
    fn a_tree_that_is_built_at_once_has_the_usual_shape() {
        for len in 0..500 {
            let tree = Tree::from_sorted(0..len);
            assert_eq!((check(&tree.root).1, tree.len), (len.into(), len.into()));
            assert!(tree.runs(0..len.into()).flatten().copied().eq(0..len));
        }
    }

    #[test]
    fn random_changes_match_a_sorted_vec() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut tree, mut model, mut deepest) = (Tree::default(), Vec::new(), 0);
        for step in 0..6000 {
            let item = [rng.u16(..6000), step, 6000 - step][usize::from(step / 2000)];
            let place = model.partition_point(|&other| other <= item);
            assert_eq!(tree.partition_point(|&other| other <= item), place);
            if rng.u8(..100) < if step % 2000 < 1500 { 1 } else { 30 } {
                let (ranks, mut drained) = (random_range(&mut rng, model.len(), 30), Vec::new());
                tree.drain(ranks.clone(), |item| drained.push(item));
                assert!(model.drain(ranks).eq(drained));
            } else if place > 0 && rng.u8(..4) == 0 {
                tree.remove_last(|&other| other <= item);
                model.remove(place - 1);
            } else {
                tree.insert(item, |&other| other <= item);
                model.insert(place, item);
            }
            let (depth, len) = check(&tree.root);
            assert_eq!((len, tree.len), (model.len(), model.len()));
            deepest = deepest.max(depth);
            let ranks = random_range(&mut rng, model.len(), 30);
            assert!(tree.runs(ranks.clone()).flatten().eq(&model[ranks.clone()]));
            assert!(tree.runs(ranks.clone()).flatten().rev().eq(model[ranks].iter().rev()));
        }
        assert!(deepest >= 3);
    }
}
