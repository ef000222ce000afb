//! Vectors in clusters, and their true neighbours.
//!
//! As with real embeddings, they vary mostly in far fewer directions than they have dimensions.

use fastrand::Rng;

pub const K: usize = 10;
const CLUSTERS: usize = 100;
const DIRECTIONS: usize = 32;
/// Against a spread of 1 along each direction.
const NOISE: f32 = 1.0;
const QUERIES: usize = 5000;
/// The first of the queries, by which the recall is judged.
const JUDGED_QUERIES: usize = 400;

/// Little-endian floats, of length 1.
pub type Blob = Vec<u8>;

pub struct Data {
    pub dimensions: usize,
    pub vectors: Vec<Blob>,
    pub queries: Vec<Blob>,
    truth: Vec<Vec<usize>>,
}

/// Nearly normal, with a deviation of 1.
fn bell(rng: &mut Rng) -> f32 {
    (rng.f32() + rng.f32() + rng.f32() - 1.5) * 2.0
}

/// The lengths are multiples of 16.
fn dot(left: &[f32], right: &[f32]) -> f32 {
    let mut sums = [0.0; 16];
    for (left, right) in left.as_chunks::<16>().0.iter().zip(right.as_chunks::<16>().0) {
        (0..16).for_each(|lane| sums[lane] += left[lane] * right[lane]);
    }
    sums.iter().sum()
}

impl Data {
    pub fn generate(count: usize, dimensions: usize) -> Self {
        let rng = &mut Rng::with_seed(1);
        let [centers, axes] = [CLUSTERS, dimensions].map(|len| -> Vec<[f32; DIRECTIONS]> {
            (0..len).map(|_| std::array::from_fn(|_| bell(rng))).collect()
        });
        let mut draw = || -> Vec<f32> {
            let point = centers[rng.usize(..CLUSTERS)].map(|center| center + bell(rng));
            let vector: Vec<_> =
                axes.iter().map(|axis| dot(axis, &point) + NOISE * bell(rng)).collect();
            let length = dot(&vector, &vector).sqrt();
            vector.iter().map(|number| number / length).collect()
        };
        let blob = |vector: &[f32]| vector.iter().flat_map(|it| it.to_le_bytes()).collect();
        let queries: Vec<_> = (0..QUERIES).map(|_| draw()).collect();
        let (mut vectors, mut best) =
            (Vec::new(), vec![Vec::<(f32, usize)>::new(); JUDGED_QUERIES]);
        for id in 0..count {
            let vector = draw();
            for (best, query) in best.iter_mut().zip(&queries) {
                let cosine = dot(query, &vector);
                best.insert(best.partition_point(|other| other.0 > cosine), (cosine, id));
                best.truncate(K);
            }
            vectors.push(blob(&vector));
        }
        let truth = best.iter().map(|best| best.iter().map(|&(_, id)| id).collect()).collect();
        Self { dimensions, vectors, queries: queries.iter().map(|it| blob(it)).collect(), truth }
    }

    pub fn judged_queries(&self) -> &[Blob] {
        &self.queries[..JUDGED_QUERIES]
    }

    /// Takes the answers to the judged queries.
    pub fn recall(&self, answers: &[Vec<usize>]) -> f64 {
        let pairs = self.truth.iter().zip(answers);
        let found = pairs.flat_map(|(truth, ids)| truth.iter().filter(|id| ids.contains(id)));
        found.count() as f64 / (JUDGED_QUERIES * K) as f64
    }
}
