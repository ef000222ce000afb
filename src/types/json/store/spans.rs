//! The counted B-tree that holds the members of a large array or object, in order.

use std::ops::Range;

use super::edit::splice;
use super::packed;
use crate::base::alloc::size_class;
use crate::collections::shared::{Node, Shared};

/// A member is found by stepping over those before it in its run.
pub const MAX_RUN_LEN: usize = 128;
/// The most memory that a run takes, unless it has a single member.
const MAX_RUN_BYTES: usize = packed::MAX_BYTES + 64;
const MAX_BRANCH_LEN: usize = 32;

/// Packed members, in an object each after its name.
#[derive(Clone)]
pub struct Run(pub Box<[u8]>);

impl Node for Run {
    fn heap_bytes(&self) -> usize {
        size_class(self.0.len())
    }
}

/// A member that is too large for a run.
pub trait Large {
    fn memory_bytes(&self) -> usize;
}

#[derive(Clone)]
pub enum Piece<T> {
    Run(Shared<Run>),
    Large(Box<T>),
    Branch(Vec<Span<T>>),
}

/// Neighbouring members, with their number and their memory.
#[derive(Clone)]
pub struct Span<T> {
    pub len: usize,
    pub bytes: usize,
    pub piece: Piece<T>,
}

impl<T: Large> Span<T> {
    pub fn run(members: impl Into<Box<[u8]>>, len: usize) -> Self {
        Self::new(Piece::Run(Shared::new(Run(members.into()))), len)
    }

    pub fn large(member: Box<T>) -> Self {
        Self::new(Piece::Large(member), 1)
    }

    fn new(piece: Piece<T>, len: usize) -> Self {
        let mut span = Self { len, bytes: 0, piece };
        span.recount();
        span
    }

    fn recount(&mut self) {
        match &self.piece {
            Piece::Run(run) => self.bytes = run.memory_bytes(),
            Piece::Large(member) => self.bytes = member.memory_bytes(),
            Piece::Branch(spans) => (self.len, self.bytes) = totals(spans),
        }
    }

    fn is_oversized(&self) -> bool {
        match &self.piece {
            Piece::Run(_) => self.len > MAX_RUN_LEN || (self.len > 1 && self.bytes > MAX_RUN_BYTES),
            Piece::Large(_) => false,
            Piece::Branch(spans) => spans.len() > MAX_BRANCH_LEN,
        }
    }

    /// A run is split before its member `at`, and a branch in the middle.
    fn split_off(&mut self, at: usize, is_object: bool) -> Self {
        let rest = match &mut self.piece {
            Piece::Run(run) => {
                let rest = packed::members_size(&run.0, is_object, at)..run.0.len();
                let span = Self::run(&run.0[rest.clone()], self.len - at);
                splice(&mut run.make_mut().0, rest, &[]);
                span
            }
            Piece::Branch(spans) => {
                let rest = spans.split_off(spans.len() / 2);
                spans.shrink_to_fit();
                Self::new(Piece::Branch(rest), 0)
            }
            Piece::Large(_) => unreachable!("a single member is never split"),
        };
        self.len -= rest.len;
        self.recount();
        rest
    }

    /// Takes over the members of the next span, if there is room for them.
    fn absorb(&mut self, next: &mut Self) -> bool {
        let len = self.len + next.len;
        match (&mut self.piece, &mut next.piece) {
            (Piece::Run(run), Piece::Run(next_run))
                if len <= MAX_RUN_LEN && self.bytes + next.bytes <= packed::MAX_BYTES =>
            {
                let end = run.0.len();
                splice(&mut run.make_mut().0, end..end, &next_run.0);
            }
            (Piece::Branch(spans), Piece::Branch(next_spans))
                if spans.len() + next_spans.len() <= MAX_BRANCH_LEN * 3 / 4 =>
            {
                spans.append(next_spans);
            }
            _ => return false,
        }
        self.len = len;
        self.recount();
        true
    }
}

#[derive(Clone)]
pub struct Spans<T> {
    root: Vec<Span<T>>,
    len: usize,
    bytes: usize,
    is_object: bool,
}

impl<T: Large> Spans<T> {
    pub fn new(is_object: bool) -> Self {
        Self { root: Vec::new(), len: 0, bytes: 0, is_object }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn memory_bytes(&self) -> usize {
        self.bytes
    }

    /// The spans at the top level, which are the leaves in a small tree.
    pub fn top(&self) -> &[Span<T>] {
        &self.root
    }

    /// The leaf that has this member, and the member's index in it.
    #[inline]
    pub fn leaf(&self, mut index: usize) -> (&Span<T>, usize) {
        let mut spans = &self.root;
        loop {
            let at;
            (at, index) = find(spans, index);
            match &spans[at].piece {
                Piece::Branch(inner) => spans = inner,
                _ => return (&spans[at], index),
            }
        }
    }

    pub fn for_each_leaf<'a>(&'a self, visit: &mut impl FnMut(&'a Span<T>)) {
        fn walk<'a, T>(spans: &'a [Span<T>], visit: &mut impl FnMut(&'a Span<T>)) {
            for span in spans {
                if let Piece::Branch(inner) = &span.piece {
                    walk(inner, visit)
                } else {
                    visit(span)
                }
            }
        }
        walk(&self.root, visit);
    }

    /// `change` gets what [`leaf`](Self::leaf) gives, and must keep the number of members.
    pub fn update<R>(&mut self, index: usize, change: impl FnOnce(&mut Span<T>, usize) -> R) -> R {
        self.change(index, |leaves, at, index| {
            let result = change(&mut leaves[at], index);
            leaves[at].recount();
            result
        })
    }

    pub fn insert(&mut self, index: usize, leaf: Span<T>) {
        let is_object = self.is_object;
        self.change(index, |leaves, at, index| {
            let at = cut(leaves, at, index, is_object);
            leaves.reserve_exact(1);
            leaves.insert(at, leaf);
        });
    }

    /// Removes a member, and gives it as a leaf of its own.
    pub fn take(&mut self, index: usize) -> Span<T> {
        let is_object = self.is_object;
        self.change(index, |leaves, at, index| {
            let at = cut(leaves, at, index, is_object);
            cut(leaves, at, 1, is_object);
            leaves.remove(at)
        })
    }

    pub fn remove(&mut self, members: Range<usize>) {
        remove(&mut self.root, members, self.is_object);
        self.settle();
    }

    /// `change` gets the leaves of one branch, the place of one of them, and an index in that.
    fn change<R>(
        &mut self,
        index: usize,
        change: impl FnOnce(&mut Vec<Span<T>>, usize, usize) -> R,
    ) -> R {
        let result = descend(&mut self.root, index, self.is_object, change);
        self.settle();
        result
    }

    fn settle(&mut self) {
        if self.root.len() > MAX_BRANCH_LEN {
            self.root = vec![Span::new(Piece::Branch(std::mem::take(&mut self.root)), 0)];
            tidy(&mut self.root, self.is_object);
        }
        while let [Span { piece: Piece::Branch(only), .. }] = &mut self.root[..] {
            self.root = std::mem::take(only);
        }
        (self.len, self.bytes) = totals(&self.root);
    }
}

fn totals<T>(spans: &Vec<Span<T>>) -> (usize, usize) {
    let own_bytes = size_class(spans.capacity() * size_of::<Span<T>>());
    spans.iter().fold((0, own_bytes), |(len, bytes), span| (len + span.len, bytes + span.bytes))
}

/// The span that has this member, and the member's index in it. The end belongs to the last span.
#[inline]
fn find<T>(spans: &[Span<T>], mut index: usize) -> (usize, usize) {
    let mut at = 0;
    while at + 1 < spans.len() && index >= spans[at].len {
        index -= spans[at].len;
        at += 1;
    }
    (at, index)
}

fn descend<T: Large, R>(
    spans: &mut Vec<Span<T>>,
    index: usize,
    is_object: bool,
    change: impl FnOnce(&mut Vec<Span<T>>, usize, usize) -> R,
) -> R {
    let (at, index) = find(spans, index);
    let result = match spans.get_mut(at).map(|span| &mut span.piece) {
        Some(Piece::Branch(inner)) => {
            let result = descend(inner, index, is_object, change);
            spans[at].recount();
            result
        }
        _ => change(spans, at, index),
    };
    tidy(spans, is_object);
    result
}

/// Makes a leaf begin at a member of the leaf `at`, and returns its place.
fn cut<T: Large>(leaves: &mut Vec<Span<T>>, at: usize, index: usize, is_object: bool) -> usize {
    if index > 0 && index < leaves[at].len {
        let rest = leaves[at].split_off(index, is_object);
        leaves.insert(at + 1, rest);
    }
    at + usize::from(index > 0)
}

fn remove<T: Large>(spans: &mut Vec<Span<T>>, members: Range<usize>, is_object: bool) {
    let mut first = 0;
    for span in spans.iter_mut() {
        let [start, end] =
            [members.start, members.end].map(|it| it.saturating_sub(first).min(span.len));
        first += span.len;
        match &mut span.piece {
            _ if start == end => continue,
            Piece::Branch(inner) if end - start < span.len => remove(inner, start..end, is_object),
            Piece::Run(run) if end - start < span.len => {
                let [start, end] =
                    [start, end].map(|it| packed::members_size(&run.0, is_object, it));
                splice(&mut run.make_mut().0, start..end, &[]);
            }
            _ => {}
        }
        span.len -= end - start;
        if span.len > 0 {
            span.recount();
        }
    }
    tidy(spans, is_object);
}

/// Drops the spans that are empty, splits those that are too large, and joins small neighbours.
fn tidy<T: Large>(spans: &mut Vec<Span<T>>, is_object: bool) {
    let mut at = 0;
    while at < spans.len() {
        let (before, [span, ..]) = spans.split_at_mut(at) else { break };
        if span.is_oversized() && span.len > 0 {
            let rest = span.split_off(span.len / 2, is_object);
            spans.insert(at + 1, rest);
        } else if span.len == 0 || before.last_mut().is_some_and(|last| last.absorb(span)) {
            spans.remove(at);
        } else {
            at += 1;
        }
    }
}
