//! The matrix by which `REDUCE` maps vectors to fewer dimensions.

use super::quantization::blob;
use crate::base::alloc::size_class;
use crate::base::vector::distance::dot;
use crate::collections::shared::Node;
use crate::collections::vectors::Element;

#[derive(Clone)]
pub struct Projection {
    inputs: usize,
    /// A row of `f32`s for each output.
    matrix: Box<[u8]>,
}

impl Projection {
    /// The first rows of a Hadamard matrix, as in Redis, so that a master and its replicas get the same.
    pub fn new(inputs: usize, outputs: usize) -> Self {
        let scale = (1.0 / (inputs as f64).sqrt()) as f32;
        let cells = (0..outputs).flat_map(|row| (0..inputs).map(move |column| row & column));
        let matrix =
            blob(cells.map(|bits| if bits.count_ones() % 2 == 0 { scale } else { -scale }));
        Self { inputs, matrix: matrix.into() }
    }

    pub fn from_matrix(inputs: usize, outputs: usize, matrix: &[u8]) -> Option<Self> {
        let fits = inputs > 0 && matrix.len() == Self::matrix_bytes(inputs, outputs);
        fits.then(|| Self { inputs, matrix: matrix.into() })
    }

    pub fn matrix_bytes(inputs: usize, outputs: usize) -> usize {
        inputs.saturating_mul(outputs).saturating_mul(size_of::<f32>())
    }

    pub fn inputs(&self) -> usize {
        self.inputs
    }

    pub fn matrix(&self) -> &[u8] {
        &self.matrix
    }

    /// Both are blobs of `f32`s. The one given has [`inputs`](Self::inputs) of them.
    pub fn apply(&self, vector: &[u8]) -> Vec<u8> {
        blob(self.matrix.chunks(vector.len()).map(|row| dot(Element::F32, row, vector) as f32))
    }
}

impl Node for Projection {
    fn heap_bytes(&self) -> usize {
        size_class(self.matrix.len())
    }
}
