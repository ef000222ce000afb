//! Rows of equal width in shared pages. Growing never moves more than a page, and a snapshot shares them.

use crate::base::alloc::size_class;
use crate::collections::shared::{Frozen, Node, Shared};

pub trait Item: Clone + Default {
    /// The memory of the item's own allocations.
    fn heap_bytes(&self) -> usize {
        0
    }
}

impl Item for u8 {}
impl Item for u32 {}

fn heap_bytes_of<T: Item>(items: &[T]) -> usize {
    if std::mem::needs_drop::<T>() { items.iter().map(T::heap_bytes).sum() } else { 0 }
}

struct Page<T> {
    items: Vec<T>,
    item_heap_bytes: usize,
}

impl<T: Item> Clone for Page<T> {
    /// Keeps the capacity, so that a copy on write leaves the count of memory true.
    fn clone(&self) -> Self {
        let mut items = Vec::with_capacity(self.items.capacity());
        items.extend_from_slice(&self.items);
        Self { items, item_heap_bytes: self.item_heap_bytes }
    }
}

impl<T: Item> Node for Page<T> {
    fn heap_bytes(&self) -> usize {
        size_class(self.items.capacity() * size_of::<T>()) + self.item_heap_bytes
    }
}

#[derive(Clone)]
pub struct Rows<T: Item> {
    pages: Vec<Shared<Page<T>>>,
    width: usize,
    /// A page has two to the power of this many rows.
    page_shift: u32,
    len: u32,
    page_bytes: usize,
}

impl<T: Item> Rows<T> {
    /// `page_len` is a power of two.
    pub fn new(width: usize, page_len: usize) -> Self {
        Self { pages: Vec::new(), width, page_shift: page_len.ilog2(), len: 0, page_bytes: 0 }
    }

    pub fn len(&self) -> u32 {
        self.len
    }

    pub fn page_len(&self) -> usize {
        1 << self.page_shift
    }

    pub fn page_count(&self) -> usize {
        self.pages.len()
    }

    pub fn memory_bytes(&self) -> usize {
        self.page_bytes + size_class(self.pages.capacity() * size_of::<Shared<Page<T>>>())
    }

    /// The page of a row, and where in it the row begins.
    #[inline(always)]
    fn locate(&self, row: u32) -> (usize, usize) {
        let page = row >> self.page_shift;
        (page as usize, (row - (page << self.page_shift)) as usize * self.width)
    }

    #[inline(always)]
    pub fn get(&self, row: u32) -> &[T] {
        let (page, start) = self.locate(row);
        &self.pages[page].items[start..start + self.width]
    }

    /// For changes that leave the items' own allocations as large as they are.
    pub fn get_mut(&mut self, row: u32) -> &mut [T] {
        let (page, start) = self.locate(row);
        &mut self.pages[page].make_mut().items[start..start + self.width]
    }

    pub fn edit<R>(&mut self, row: u32, change: impl FnOnce(&mut [T]) -> R) -> R {
        let ((page, start), width) = (self.locate(row), self.width);
        self.edit_page(page, |page| {
            let items = &mut page.items[start..start + width];
            page.item_heap_bytes -= heap_bytes_of(items);
            let result = change(items);
            page.item_heap_bytes += heap_bytes_of(items);
            result
        })
    }

    fn edit_page<R>(&mut self, page: usize, change: impl FnOnce(&mut Page<T>) -> R) -> R {
        let page = &mut self.pages[page];
        self.page_bytes -= page.memory_bytes();
        let result = change(page.make_mut());
        self.page_bytes += page.memory_bytes();
        result
    }

    /// Adds a row of default items, and lets `fill` change them.
    pub fn push(&mut self, fill: impl FnOnce(&mut [T])) {
        let ((page, start), width) = (self.locate(self.len), self.width);
        if page == self.pages.len() {
            // The first page grows by doubling, so that a few rows take little.
            let capacity = if page == 0 { width } else { width << self.page_shift };
            let items = Vec::with_capacity(capacity);
            self.pages.push(Shared::new(Page { items, item_heap_bytes: 0 }));
            self.page_bytes += self.pages[page].memory_bytes();
        }
        self.edit_page(page, |page| {
            if page.items.len() == page.items.capacity() {
                page.items.reserve_exact(start);
            }
            page.items.resize(start + width, T::default());
        });
        self.len += 1;
        self.edit(self.len - 1, fill);
    }

    /// Removes a row, and moves the last one into its place.
    pub fn swap_remove(&mut self, row: u32) {
        self.len -= 1;
        let (page, start) = self.locate(self.len);
        let mut last = self.edit_page(page, |last| {
            let items: Vec<T> = last.items.drain(start..).collect();
            last.item_heap_bytes -= heap_bytes_of(&items);
            if page == 0 && start * 4 <= last.items.capacity() {
                last.items.shrink_to(last.items.capacity() / 2);
            }
            items
        });
        if start == 0 {
            self.page_bytes -= self.pages.pop().map_or(0, |page| page.memory_bytes());
            if self.pages.len() * 4 <= self.pages.capacity() {
                self.pages.shrink_to(self.pages.len() * 2);
            }
        }
        if row < self.len {
            self.edit(row, |items| items.swap_with_slice(&mut last));
        }
    }

    pub fn freeze(&self, page: usize) -> FrozenRows<T> {
        FrozenRows { page: self.pages[page].freeze(), width: self.width }
    }
}

/// A snapshot's hold on one page.
pub struct FrozenRows<T: Item> {
    page: Frozen<Page<T>>,
    width: usize,
}

impl<T: Item> FrozenRows<T> {
    pub fn len(&self) -> usize {
        self.page.items.len() / self.width
    }

    pub fn get(&self, row: usize) -> &[T] {
        &self.page.items[row * self.width..][..self.width]
    }

    pub fn is_left_over(&self) -> bool {
        self.page.is_left_over()
    }

    pub fn memory_bytes(&self) -> usize {
        self.page.memory_bytes()
    }
}
