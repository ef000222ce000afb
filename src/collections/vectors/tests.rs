//! The index against a plain list of vectors, and the shape of the graph after changes.

use std::collections::BTreeMap;

use fastrand::Rng;
use roaring::RoaringBitmap;

use super::*;

const HNSW: Algorithm = Algorithm::Hnsw { m: 6, ef_construction: 24 };

fn blob(numbers: &[f64]) -> Vec<u8> {
    encode(Element::F32, numbers).unwrap()
}

fn random_blob(rng: &mut Rng) -> Vec<u8> {
    blob(&[(); 4].map(|()| rng.f64() - 0.5))
}

fn nearest(index: &VectorIndex, query: &[u8], k: usize) -> Vec<(u32, f64)> {
    index.nearest(query, k, 10, None, &mut || false).unwrap()
}

/// The share of the true five nearest that short walks find.
fn recall(index: &VectorIndex, rng: &mut Rng) -> f64 {
    let found = (0..40).map(|_| {
        let query = random_blob(rng);
        let truth = index.nearest(&query, 5, usize::MAX, None, &mut || false).unwrap();
        nearest(index, &query, 5).iter().filter(|hit| hit.1 <= truth[4].1).count()
    });
    found.sum::<usize>() as f64 / 200.0
}

#[test]
fn each_type_and_metric_gives_its_distance() {
    use Element::*;
    for element in [F32, F64, F16, Bf16, I8, U8] {
        for (metric, expected) in
            [(Metric::L2, 2.0), (Metric::InnerProduct, -23.0), (Metric::Cosine, 0.04)]
        {
            let mut index = VectorIndex::new(element, 2, metric, Algorithm::Flat);
            index.set(7, &[&encode(element, &[3.0, 4.0]).unwrap()]);
            let distance = nearest(&index, &encode(element, &[4.0, 3.0]).unwrap(), 1)[0].1;
            assert!((distance - expected).abs() < 0.005, "{element:?} {metric:?}: {distance}");
            assert_eq!(nearest(&index, b"?", 1), []);
        }
    }
    for (element, number) in [(I8, 128.0), (U8, -1.0), (U8, 0.5), (F16, 1e5), (F32, 1e39)] {
        assert_eq!(encode(element, &[number]), None);
    }
}

#[test]
fn random_changes_leave_the_answers_of_a_plain_list() {
    for algorithm in [Algorithm::Flat, HNSW] {
        let mut rng = Rng::with_seed(1);
        let mut index = VectorIndex::new(Element::F32, 4, Metric::L2, algorithm);
        let mut model = BTreeMap::new();
        for step in 0..600 {
            let label = rng.u32(..200);
            let vectors: Vec<_> = (0..rng.usize(..4)).map(|_| random_blob(&mut rng)).collect();
            index.set(label, &vectors.iter().map(Vec::as_slice).collect::<Vec<_>>());
            model.insert(label, vectors);
            model.retain(|_, vectors| !vectors.is_empty());
            if step % 20 == 0 {
                check_queries(&index, &model, &mut rng);
            }
        }
        model.keys().for_each(|&label| index.set(label, &[]));
        assert_eq!(index.memory_bytes(), 0);
        for label in [0, 0, 1] {
            index.set(label, &[&random_blob(&mut rng)]);
        }
        assert_eq!(nearest(&index, &random_blob(&mut rng), 3).len(), 2);
    }
}

fn check_queries(index: &VectorIndex, model: &BTreeMap<u32, Vec<Vec<u8>>>, rng: &mut Rng) {
    let (query, share) = (random_blob(rng), rng.f64());
    let filter: RoaringBitmap = (0..250).filter(|_| rng.f64() < share).collect();
    let distance =
        |vector: &Vec<u8>| Space::Plain(Element::F32, Metric::L2).distances(4, vector, [&query])[0];
    let mut all: Vec<_> = model
        .iter()
        .filter(|(label, _)| filter.contains(**label))
        .map(|(&label, vectors)| (label, vectors.iter().map(distance).fold(f64::MAX, f64::min)))
        .collect();
    all.sort_by(|one, other| one.1.total_cmp(&other.1));
    let exact = index.nearest(&query, 7, 1000, Some(&filter), &mut || false).unwrap();
    assert_eq!(exact, all[..all.len().min(7)]);
    let quick = index.nearest(&query, 3, 3, Some(&filter), &mut || false).unwrap();
    assert_eq!(quick.len(), all.len().min(3));
    assert!(quick.iter().all(|hit| all.contains(hit)) && quick.is_sorted_by(|a, b| a.1 < b.1));
    all.retain(|hit| hit.1 <= 0.2);
    assert_eq!(index.within(&query, 0.2, 0.01, Some(&filter), &mut || false), Some(all));
}

#[test]
fn deleting_keeps_the_recall_and_gives_the_memory_back() {
    let mut rng = Rng::with_seed(2);
    let mut index = VectorIndex::new(Element::F32, 4, Metric::L2, HNSW);
    (0..2500).for_each(|label| index.set(label, &[&random_blob(&mut rng)]));
    let (full_bytes, query) = (index.memory_bytes(), random_blob(&mut rng));
    assert!(recall(&index, &mut rng) > 0.95);
    let radius = index.nearest(&query, 50, usize::MAX, None, &mut || false).unwrap()[49].1;
    assert_eq!(index.within(&query, radius, 0.01, None, &mut || false).unwrap().len(), 50);
    assert_eq!(index.nearest(&query, 2000, 10, None, &mut || true), None);
    (0..2500).filter(|label| label % 5 != 0).for_each(|label| index.set(label, &[]));
    assert!(recall(&index, &mut rng) > 0.95);
    assert!(index.memory_bytes() < full_bytes / 3);
}

#[test]
fn equal_and_odd_vectors_hide_no_others() {
    let odd = [[0.0; 4], [0.1; 4], [f64::NAN; 4], [f64::INFINITY, 0.0, 1.0, f64::NEG_INFINITY]];
    for metric in [Metric::L2, Metric::Cosine] {
        let mut rng = Rng::with_seed(3);
        let mut index = VectorIndex::new(Element::F32, 4, metric, HNSW);
        for label in 0..1200 {
            let is_odd = label < 100 || rng.bool();
            let vector = if is_odd { blob(&odd[rng.usize(..4)]) } else { random_blob(&mut rng) };
            index.set(label, &[&vector]);
        }
        (0..300).for_each(|label| index.set(label, &[]));
        assert!(recall(&index, &mut rng) > 0.95, "{metric:?}");
        assert!(nearest(&index, &blob(&odd[1]), 40).iter().all(|hit| hit.1.abs() < 1e-6));
        assert_eq!(nearest(&index, &blob(&odd[2]), 40).len(), 40);
    }
}

#[test]
fn links_stay_mutual_and_reach_every_node() {
    let mut rng = Rng::with_seed(4);
    let mut store = Store::new(Space::Plain(Element::F32, Metric::L2), 4, 0);
    let mut graph = Graph::new(4, &store);
    for step in 0..2000 {
        if store.len() > 0 && rng.usize(..2000) < step {
            let node = rng.u32(..store.len());
            graph.swap_remove(&store, node);
            store.swap_remove(node);
        } else {
            store.push(&if rng.bool() {
                random_blob(&mut rng)
            } else {
                blob(&[rng.u8(..3).into(); 4])
            });
            graph.insert(&store, 16);
        }
        if step % 100 == 0 {
            for node in 0..store.len() {
                for layer in 0..=graph.level(node) {
                    for &other in graph.links(node, layer) {
                        let back = graph.links(other, layer).iter().filter(|&&it| it == node);
                        assert!(other != node && back.count() == 1);
                    }
                }
            }
            let reached = graph.nearest(&store, &blob(&[0.0; 4]), 10_000, |_| true, |_| true);
            assert_eq!(reached.len(), store.len() as usize);
        }
    }
}
