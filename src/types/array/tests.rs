//! The elements against a `BTreeMap`.

use std::collections::BTreeMap;

use super::elements::Elements;
use super::node::{MAX_BYTES, MAX_LEN};
use super::value::MAX_INDEX;
use crate::collections::packed::Item;

type Model = BTreeMap<u64, Vec<u8>>;

/// Near one of a few places, which lie so far apart that offsets of every width occur.
fn random_index(rng: &mut fastrand::Rng) -> u64 {
    let place = [0, 0, 0, 70_000, 1 << 33, MAX_INDEX - 1500][rng.usize(..6)];
    if rng.u8(..50) == 0 { rng.u64(..=MAX_INDEX) } else { place + rng.u64(..=1500) }
}

fn random_value(rng: &mut fastrand::Rng) -> Vec<u8> {
    match rng.u16(..500) {
        0 => vec![b'x'; rng.usize(..2 * MAX_BYTES)],
        1..200 => (rng.i64(..) >> rng.u8(..64)).to_string().into(),
        _ => vec![rng.u8(..); rng.usize(..40)],
    }
}

fn assert_equal(elements: &Elements, model: &Model) {
    let expected = || model.iter().map(|(&index, value)| (index, Item::new(value)));
    assert!(elements.range(0..=u64::MAX).eq(expected()));
    assert_eq!(elements.count(), model.len());
    assert_eq!(elements.span(), model.last_key_value().map_or(0, |(index, _)| index + 1));
    assert!(model.is_empty() || elements.nodes().all(|node| (1..=MAX_LEN).contains(&node.len())));
    let node_bytes: usize = elements.nodes().map(|node| node.memory_bytes()).sum();
    assert_eq!(elements.memory_bytes(), node_bytes + 32 * (elements.node_count() - 1));
}

#[test]
fn random_changes_match_a_map_and_spare_a_clone() {
    for seed in 0..8 {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let (mut elements, mut model) = (Elements::default(), Model::new());
        let mut earlier = (elements.clone(), model.clone());
        for step in 0..1500 {
            let start = random_index(rng);
            let width = [0, 0, 0, 3, 3, 40, 400][rng.usize(..7)];
            let mut range = start..=start.saturating_add(rng.u64(..=width)).min(MAX_INDEX);
            let is_growing = step / 250 % 2 == 0;
            if rng.u8(..8) < if is_growing { 6 } else { 2 } {
                let mut indexes: Vec<_> = range.clone().collect();
                if rng.bool() {
                    indexes.reverse();
                }
                for (index, value) in indexes.into_iter().map(|index| (index, random_value(rng))) {
                    let was_vacant = elements.set(index, Item::new(&value));
                    assert_eq!(was_vacant, model.insert(index, value).is_none());
                }
            } else {
                if rng.u8(..100) == 0 {
                    range = rng.u64(..=start)..=start.max(random_index(rng));
                }
                let removed = model.extract_if(range.clone(), |_, _| true).count();
                assert_eq!(elements.remove(range), removed);
            }
            let from = random_index(rng);
            assert_eq!(elements.get(from), model.get(&from).map(|value| Item::new(value)));
            let range = from..=from.saturating_add(300);
            let indexes = elements.range(range.clone()).rev().map(|(index, _)| index);
            assert!(indexes.eq(model.range(range).rev().map(|(&index, _)| index)));
            if step % 50 == 0 {
                assert_equal(&earlier.0, &earlier.1);
                earlier = (elements.clone(), model.clone());
            }
        }
        assert_eq!(elements.remove(0..=MAX_INDEX), model.len());
        assert_equal(&elements, &Model::new());
    }
}

#[test]
fn nodes_are_full_after_insertions_in_either_order_and_join_after_removals() {
    let len = 20 * MAX_LEN as u64;
    for indexes in [(0..len).collect::<Vec<_>>(), (0..len).rev().collect()] {
        let mut elements = Elements::default();
        indexes.iter().for_each(|&index| _ = elements.set(index, Item::Int(7)));
        assert_eq!(elements.node_count(), 20);
        assert!(elements.nodes().all(|node| node.indexes().is_consecutive()));
        for &index in indexes.iter().filter(|&index| index % 64 != 0) {
            elements.remove(index..=index);
        }
        assert_eq!((elements.count(), elements.node_count()), (70, 1));
    }
}

#[test]
fn a_long_value_shares_its_node_with_no_other() {
    let long = vec![b'x'; MAX_BYTES + 1];
    for index in [0, 1, 2, 50, 51, 196, 198, 199] {
        let mut elements = Elements::default();
        (0..100).for_each(|index| _ = elements.set(2 * index, Item::Int(7)));
        elements.set(index, Item::Bytes(&long));
        let node = elements.nodes().find(|node| node.get(index).is_some()).unwrap();
        assert!(node.len() == 1 && elements.node_count() <= 3, "{index}");
    }
}
