//! Estimates of what an index takes, from counts that it keeps. `maxmemory` goes by the allocator, and not by these.

use super::search_index::{SearchIndex, Values};

#[derive(Default)]
pub struct Sizes {
    /// The pairs of a document and a term, tag or number.
    pub records: usize,
    pub inverted_bytes: usize,
    pub position_bytes: usize,
    pub document_bytes: usize,
    pub sort_key_bytes: usize,
    pub vector_bytes: usize,
    pub shape_bytes: usize,
}

impl Sizes {
    pub fn of(index: &SearchIndex) -> Self {
        let mut sizes = Self {
            records: index.text().posting_count(),
            inverted_bytes: index.text().inverted_bytes(),
            position_bytes: index.text().position_bytes(),
            document_bytes: index.documents().memory_bytes(),
            ..Self::default()
        };
        for field in index.definition().fields_with_ids().map(|(id, _)| index.field(id)) {
            sizes.sort_key_bytes += field.sort_key_bytes();
            match &field.values {
                Values::Text => {}
                Values::Tags(tags) => sizes.add_records(tags.listing_count(), tags.memory_bytes()),
                Values::Numbers(numbers) => {
                    sizes.add_records(numbers.len(), numbers.memory_bytes())
                }
                Values::Vectors(vectors) => sizes.vector_bytes += vectors.memory_bytes(),
                Values::Shapes(shapes) => sizes.shape_bytes += shapes.memory_bytes(),
            }
        }
        sizes
    }

    fn add_records(&mut self, count: usize, bytes: usize) {
        self.records += count;
        self.inverted_bytes += bytes;
    }

    pub fn total_bytes(&self) -> usize {
        let of_fields =
            self.inverted_bytes + self.position_bytes + self.vector_bytes + self.shape_bytes;
        of_fields + self.document_bytes + self.sort_key_bytes
    }
}
