//! A deque against a vector, under each kind of limit on its nodes.

use fastrand::Rng;

use super::*;
use crate::collections::packed::tests::{random_range, random_text, texts};

const LIMIT: NodeLimit =
    NodeLimit { items: usize::MAX, bytes: 8192, lone_item_bytes: usize::MAX, compress_depth: 0 };

fn texts_from(end: End, deque: &Deque, range: Range<usize>) -> Vec<Vec<u8>> {
    end.walk(deque.stretches(range)).flat_map(|it| texts(end.walk(it.iter()))).collect()
}

/// The nodes near an end are plain, and all others are compressed if they can be.
fn assert_depth(deque: &Deque, depth: usize) {
    for (index, section) in deque.spine.iter().enumerate() {
        let mut expected = section.node.clone();
        match depth > 0 && index.min(deque.spine.len() - 1 - index) >= depth {
            true => expected.compress(),
            false => expected.expand(),
        }
        assert_eq!(section.node.plain().is_some(), expected.plain().is_some());
    }
}

/// Makes one random change to both.
fn change(rng: &mut Rng, deque: &mut Deque, model: &mut Vec<Vec<u8>>, limit: NodeLimit) {
    let (end, text) = (if rng.bool() { End::Front } else { End::Back }, random_text(rng));
    let (item, count) = (Item::new(&text), rng.usize(..12));
    match rng.u8(..24) {
        0 => {
            let mut popped = Vec::new();
            deque.pop(end, count, limit, |item| popped.push(item.text().to_vec()));
            assert!(end.walk(model.drain(end.span(count, model.len()))).eq(popped));
        }
        1 => {
            deque.discard(end, count, limit);
            model.drain(end.span(count, model.len()));
        }
        2 | 3 => {
            let equal = end.walk(0..model.len()).filter(|&index| model[index] == text);
            let mut equal: Vec<_> = equal.take(count).collect();
            deque.remove_equal(end, item, count, limit);
            equal.sort_unstable();
            equal.into_iter().rev().for_each(|index| _ = model.remove(index));
        }
        4..10 => {
            let range = random_range(rng, model.len(), 1);
            deque.splice(range.clone(), item, limit);
            model.splice(range, [text]);
        }
        _ => {
            deque.push(end, item, limit);
            model.insert(end.span(0, model.len()).start, text);
        }
    }
}

#[test]
fn random_changes_match_a_vec_and_leave_clones_alone() {
    let mut rng = Rng::with_seed(1);
    let limits = [
        NodeLimit { items: 1, ..LIMIT },
        NodeLimit { items: 5, ..LIMIT },
        NodeLimit { bytes: 16, ..LIMIT },
        NodeLimit { bytes: 1024, ..LIMIT },
        NodeLimit { lone_item_bytes: 200, ..LIMIT },
        NodeLimit { items: 3, compress_depth: 1, ..LIMIT },
        NodeLimit { bytes: 1024, compress_depth: 3, ..LIMIT },
    ];
    for limit in limits {
        let (mut deque, mut model) = (Deque::default(), Vec::new());
        for _ in 0..30 {
            let (clone, cloned_model) = (deque.clone(), model.clone());
            for _ in 0..50 {
                change(&mut rng, &mut deque, &mut model, limit);
                assert_eq!(deque.len(), model.len());
                assert_depth(&deque, limit.compress_depth);
                let range = random_range(&mut rng, model.len(), 20);
                assert_eq!(texts_from(End::Front, &deque, range.clone()), model[range.clone()]);
                assert!(
                    texts_from(End::Back, &deque, range.clone())
                        .iter()
                        .eq(model[range].iter().rev())
                );
                assert!(
                    deque
                        .spine
                        .iter()
                        .all(|section| (1..=limit.items).contains(&section.node.len()))
                );
            }
            assert_eq!(texts_from(End::Front, &deque, 0..deque.len()), model);
            assert_eq!(texts_from(End::Front, &clone, 0..clone.len()), cloned_model);
        }
    }
}

#[test]
fn a_long_deque_costs_little_more_than_its_items() {
    for end in [End::Front, End::Back] {
        let mut deque = Deque::default();
        (0..50_000).for_each(|_| deque.push(end, Item::new(b"sixteen bytes..."), LIMIT));
        assert!(deque.memory_bytes(usize::MAX) < 50_000 * 35 / 2);
    }
}
