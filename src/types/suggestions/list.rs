//! The suggestions of one key, in shared pages, in the order of their letters without regard to case.

use std::cmp::Ordering;

use crate::base::alloc::size_class;
use crate::collections::shared::{Node, Shared};

/// A longer page is split, and so is one that has more than `MAX_PAGE_BYTES`.
const MAX_PAGE_LEN: usize = if cfg!(test) { 8 } else { 64 };
const MAX_PAGE_BYTES: usize = 64 * 1024;

#[derive(Clone, Debug, PartialEq)]
pub struct Suggestion {
    pub text: Box<str>,
    /// Empty for none.
    pub payload: Box<[u8]>,
    pub score: f32,
}

impl Suggestion {
    fn heap_bytes(&self) -> usize {
        [self.text.len(), self.payload.len()]
            .into_iter()
            .filter(|&len| len > 0)
            .map(size_class)
            .sum()
    }
}

/// The letters of a text, each in the case in which it is compared.
pub fn folded(text: &str) -> impl Iterator<Item = char> + Clone {
    text.chars().map(|letter| match letter {
        '\0'..='\x7f' => letter.to_ascii_lowercase(),
        'ς' => 'σ',
        _ => letter.to_lowercase().next().unwrap_or(letter),
    })
}

fn order(one: &str, other: &str) -> Ordering {
    folded(one).cmp(folded(other)).then_with(|| one.cmp(other))
}

#[derive(Clone, Default)]
pub struct Page {
    pub entries: Vec<Suggestion>,
    /// No entry has a higher score, or fewer letters. A search passes over a page that cannot matter.
    pub best_score: f32,
    pub fewest_letters: usize,
    entry_bytes: usize,
}

impl Page {
    fn of(entries: Vec<Suggestion>) -> Self {
        let mut page = Self { fewest_letters: usize::MAX, ..Self::default() };
        entries.iter().for_each(|entry| page.count_in(entry));
        Self { entries, ..page }
    }

    fn count_in(&mut self, entry: &Suggestion) {
        self.best_score = self.best_score.max(entry.score);
        self.fewest_letters = self.fewest_letters.min(entry.text.chars().count());
        self.entry_bytes += entry.heap_bytes();
    }
}

impl Node for Page {
    fn heap_bytes(&self) -> usize {
        self.entry_bytes + size_class(self.entries.capacity() * size_of::<Suggestion>())
    }
}

/// A page, and an entry in it.
pub type Place = (usize, usize);

/// No page is empty.
#[derive(Clone, Default)]
pub struct Suggestions {
    pages: Vec<Shared<Page>>,
    len: usize,
    page_bytes: usize,
}

impl Suggestions {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn pages(&self) -> &[Shared<Page>] {
        &self.pages
    }

    pub fn heap_bytes(&self) -> usize {
        self.page_bytes + size_class(self.pages.capacity() * size_of::<Shared<Page>>())
    }

    /// The place after the leading entries for whose text `is_before` holds. It may be the end of the last page.
    pub fn seek(&self, is_before: impl Fn(&str) -> bool) -> Place {
        let ends_before =
            |page: &Shared<Page>| page.entries.last().is_some_and(|it| is_before(&it.text));
        let Some((_, others)) = self.pages.split_last() else { return (0, 0) };
        let page = others.partition_point(ends_before);
        (page, self.pages[page].entries.partition_point(|it| is_before(&it.text)))
    }

    pub fn at(&self, (page, index): Place) -> Option<&Suggestion> {
        self.pages.get(page)?.entries.get(index)
    }

    fn find(&self, text: &str) -> Result<Place, Place> {
        let place = self.seek(|it| order(it, text).is_lt());
        if self.at(place).is_some_and(|it| *it.text == *text) { Ok(place) } else { Err(place) }
    }

    pub fn get(&self, text: &str) -> Option<&Suggestion> {
        self.at(self.find(text).ok()?)
    }

    /// Replaces the one with the same text.
    pub fn insert(&mut self, new: Suggestion) {
        let found = self.find(&new.text);
        let (Ok((number, index)) | Err((number, index))) = found;
        self.len += usize::from(found.is_err());
        if self.pages.is_empty() {
            return self.add_page(0, vec![new]);
        }
        let upper_half = self.edit(number, |page| {
            page.count_in(&new);
            match found {
                Ok(_) => {
                    page.entry_bytes -=
                        std::mem::replace(&mut page.entries[index], new).heap_bytes()
                }
                Err(_) => page.entries.insert(index, new),
            }
            let len = page.entries.len();
            (len > MAX_PAGE_LEN || len > 1 && page.entry_bytes > MAX_PAGE_BYTES).then(|| {
                let upper_half = page.entries.split_off(len / 2);
                *page = Page::of(page.entries.drain(..).collect());
                upper_half
            })
        });
        upper_half.into_iter().for_each(|entries| self.add_page(number + 1, entries));
    }

    /// Returns whether it was there.
    pub fn remove(&mut self, text: &str) -> bool {
        let Ok((number, index)) = self.find(text) else { return false };
        self.len -= 1;
        self.edit(number, |page| {
            page.entry_bytes -= page.entries.remove(index).heap_bytes();
            page.entries.shrink_to(2 * page.entries.len());
        });
        if self.pages[number].entries.is_empty() {
            self.page_bytes -= self.pages.remove(number).memory_bytes();
        }
        true
    }

    fn add_page(&mut self, number: usize, entries: Vec<Suggestion>) {
        self.pages.insert(number, Shared::new(Page::of(entries)));
        self.page_bytes += self.pages[number].memory_bytes();
    }

    fn edit<T>(&mut self, number: usize, change: impl FnOnce(&mut Page) -> T) -> T {
        self.page_bytes -= self.pages[number].memory_bytes();
        let outcome = change(self.pages[number].make_mut());
        self.page_bytes += self.pages[number].memory_bytes();
        outcome
    }
}
