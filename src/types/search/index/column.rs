//! A map from small, dense numbers, which grows and shrinks in pieces.

/// A document's number in its index. The lowest free one is taken.
pub type DocId = u32;

const CHUNK_LEN: usize = 1024;

pub struct Column<T> {
    chunks: Vec<Chunk<T>>,
    len: usize,
}

struct Chunk<T> {
    cells: Vec<Option<T>>,
    len: usize,
}

impl<T> Default for Column<T> {
    fn default() -> Self {
        Self { chunks: Vec::new(), len: 0 }
    }
}

fn place(id: u32) -> (usize, usize) {
    (id as usize / CHUNK_LEN, id as usize % CHUNK_LEN)
}

impl<T> Column<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    /// Without what the items own, and without the gaps between them.
    pub fn memory_bytes(&self) -> usize {
        self.len * size_of::<Option<T>>()
    }

    #[inline]
    pub fn get(&self, id: u32) -> Option<&T> {
        let (chunk, cell) = place(id);
        self.chunks.get(chunk)?.cells.get(cell)?.as_ref()
    }

    pub fn get_mut(&mut self, id: u32) -> Option<&mut T> {
        let (chunk, cell) = place(id);
        self.chunks.get_mut(chunk)?.cells.get_mut(cell)?.as_mut()
    }

    /// Returns the old item. `None` removes it.
    pub fn set(&mut self, id: u32, item: Option<T>) -> Option<T> {
        if item.is_none() {
            self.get(id)?;
        }
        let ((chunk, cell), added) = (place(id), usize::from(item.is_some()));
        if self.chunks.len() <= chunk {
            self.chunks.resize_with(chunk + 1, || Chunk { cells: Vec::new(), len: 0 });
        }
        let Chunk { cells, len } = &mut self.chunks[chunk];
        if cells.len() <= cell {
            cells.reserve_exact((cell + 1).next_power_of_two() - cells.len());
            cells.resize_with(cell + 1, || None);
        }
        let old = std::mem::replace(&mut cells[cell], item);
        *len = *len + added - usize::from(old.is_some());
        self.len = self.len + added - usize::from(old.is_some());
        if *len == 0 {
            *cells = Vec::new();
        }
        old
    }
}
