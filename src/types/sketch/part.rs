//! The parts in which a snapshot takes a sketch.

use super::pages::{PAGE_BYTES, Page, Pages};
use crate::base::decimal::Decimal;
use crate::base::lzf;
use crate::collections::shared::Frozen;
use crate::rdb::payload;
use crate::value::registered::{Field, ModuleId, ValuePart};

/// The most unwritten pages in one part.
const BLANK_PAGES: usize = 64;

pub enum Part {
    /// For RDB only.
    Fields(Vec<Field<'static>>),
    Bytes(Stretch, Option<Chunk>),
    Other(Box<dyn ValuePart>),
    /// For commands only: a filter's `LOADCHUNK`, and the header that it starts with.
    Header(&'static str, Vec<u8>),
    /// For commands only: all other parts once more, where nothing but `RESTORE` can rebuild the type.
    Restore(ModuleId, Vec<Part>),
}

/// Some or all of a [`Pages`].
pub enum Stretch {
    Whole(Vec<u8>),
    Page { page: Frozen<Page>, len: usize, is_compressed: bool },
    Zeros { len: usize, is_compressed: bool },
}

/// A filter's `LOADCHUNK` command, and the `SCANDUMP` cursor that follows the last byte of the chunk.
#[derive(Clone, Copy)]
pub struct Chunk(&'static str, usize);

impl Part {
    pub fn numbers(numbers: &[u64]) -> Self {
        Self::Fields(numbers.iter().copied().map(Field::Unsigned).collect())
    }

    /// All parts of a type that has no `LOADCHUNK`, given those that save it.
    pub fn restorable(id: ModuleId, freeze: impl Fn() -> Vec<Self>) -> Vec<Self> {
        [Self::Restore(id, freeze())].into_iter().chain(freeze()).collect()
    }
}

impl Pages {
    /// The parts that save the array as one string. For a filter, `load_chunk` has its `LOADCHUNK` command, and the
    /// cursor at which this array begins.
    pub fn freeze(&self, load_chunk: Option<(&'static str, usize)>) -> Vec<Part> {
        let chunk = |end| load_chunk.map(|(command, start)| Chunk(command, start + end));
        if self.len() <= PAGE_BYTES {
            return vec![Part::Bytes(Stretch::Whole(self.read(0..self.len())), chunk(self.len()))];
        }
        // The length of a string comes first. With written pages as literals, it is known without reading them.
        let runs = self.runs();
        let compressed_len = runs.iter().map(|&(first, len)| match self.page(first) {
            Some(_) => lzf::literals_len(len),
            None => lzf::zeros_len(len),
        });
        let compressed_len = Some(compressed_len.sum()).filter(|&it| it < self.len());
        let is_compressed = compressed_len.is_some();
        let stretches = runs.into_iter().map(|(first, len)| {
            let stretch = match self.shared_page(first) {
                Some(page) => Stretch::Page { page: page.freeze(), len, is_compressed },
                None => Stretch::Zeros { len, is_compressed },
            };
            Part::Bytes(stretch, chunk(self.span(first).start + len))
        });
        let start = Part::Fields(vec![Field::StringStart { len: self.len(), compressed_len }]);
        [start].into_iter().chain(stretches).collect()
    }

    /// The first page and the length in bytes of each stretch.
    fn runs(&self) -> Vec<(usize, usize)> {
        let (mut runs, is_blank) = (Vec::new(), |index| self.page(index).is_none());
        for index in 0..self.page_count() {
            match runs.last_mut() {
                Some((first, len))
                    if is_blank(index) && is_blank(*first) && index - *first < BLANK_PAGES =>
                {
                    *len += self.span(index).len();
                }
                _ => runs.push((index, self.span(index).len())),
            }
        }
        runs
    }
}

impl Stretch {
    fn save(&self, write: &mut dyn FnMut(Field)) {
        let mut bytes = Vec::new();
        match *self {
            Self::Whole(ref bytes) => return write(Field::String(bytes)),
            Self::Page { ref page, len, is_compressed: false } => {
                return write(Field::Piece(&page.0[..len]));
            }
            Self::Page { ref page, len, .. } => lzf::push_literals(&page.0[..len], &mut bytes),
            Self::Zeros { len, is_compressed: false } => bytes.resize(len, 0),
            Self::Zeros { len, .. } => lzf::push_zeros(len, &mut bytes),
        }
        write(Field::Piece(&bytes));
    }

    fn written_bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Whole(bytes) => Some(bytes),
            Self::Page { page, len, .. } => Some(&page.0[..*len]),
            Self::Zeros { .. } => None,
        }
    }
}

impl ValuePart for Part {
    fn save(&self, write: &mut dyn FnMut(Field)) {
        match self {
            Self::Fields(fields) => fields.iter().for_each(|&field| write(field)),
            Self::Bytes(stretch, _) => stretch.save(write),
            Self::Other(part) => part.save(write),
            Self::Header(..) | Self::Restore(..) => {}
        }
    }

    fn rewrite(&self, key: &[u8], command: &mut dyn FnMut(&[&[u8]])) {
        match self {
            Self::Header(name, header) => command(&[name.as_bytes(), key, b"1", header]),
            Self::Bytes(stretch, Some(Chunk(name, cursor))) => {
                if let Some(bytes) = stretch.written_bytes() {
                    command(&[name.as_bytes(), key, &Decimal::new(*cursor), bytes]);
                }
            }
            Self::Restore(id, parts) => {
                let fields =
                    |write: &mut dyn FnMut(Field)| parts.iter().for_each(|it| it.save(write));
                command(&[b"RESTORE", key, b"0", &payload::of_module_fields(*id, fields)]);
            }
            Self::Fields(_) | Self::Bytes(_, None) | Self::Other(_) => {}
        }
    }

    fn is_left_over(&self) -> bool {
        match self {
            Self::Bytes(Stretch::Page { page, .. }, _) => page.is_left_over(),
            Self::Other(part) => part.is_left_over(),
            // Only the snapshot has this copy, and no page can be freed before a `Restore` has gone.
            Self::Bytes(Stretch::Whole(_), _) | Self::Restore(..) => true,
            Self::Fields(_) | Self::Bytes(..) | Self::Header(..) => false,
        }
    }

    fn memory_bytes(&self) -> usize {
        match self {
            Self::Fields(fields) => size_of_val(&fields[..]),
            Self::Bytes(Stretch::Page { page, .. }, _) => page.memory_bytes(),
            Self::Bytes(Stretch::Whole(bytes), _) | Self::Header(_, bytes) => bytes.len(),
            Self::Bytes(Stretch::Zeros { .. }, _) => 0,
            Self::Other(part) => part.memory_bytes(),
            Self::Restore(_, parts) => size_of_val(&parts[..]),
        }
    }
}
