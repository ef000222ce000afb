//! A sorted set against a sorted vector, in both forms.

use super::*;
use crate::collections::packed::tests::{random_range, random_text};

fn owned<'a>(members: impl Iterator<Item = Scored<'a>>) -> Vec<(f64, Vec<u8>)> {
    members.map(|(member, score)| (score, member.text().to_vec())).collect()
}

#[test]
fn random_changes_match_a_sorted_vec_in_both_forms() {
    let mut rng = fastrand::Rng::with_seed(1);
    for (listpack_entries, encoding) in [(20, "skiplist"), (usize::MAX, "listpack")] {
        let limits = SortedSetLimits { listpack_entries, listpack_value_bytes: 1000 };
        let (mut set, mut model) = (SortedSet::default(), Vec::<(f64, Vec<u8>)>::new());
        for _ in 0..2500 {
            let (member, score) = (random_text(&mut rng), f64::from(rng.i8(-9..9)) / 6.0);
            let rank = model.iter().position(|(_, other)| *other == member);
            let old_score = rank.map(|rank| model[rank].0);
            assert_eq!((set.rank(&member), set.score(&member)), (rank.zip(old_score), old_score));
            let ranks = random_range(&mut rng, model.len(), 20);
            assert_eq!(owned(set.range(ranks.clone())), model[ranks.clone()]);
            assert!(
                owned(set.range(ranks.clone()).rev()).iter().eq(model[ranks.clone()].iter().rev())
            );
            let lower = model.partition_point(|(other, _)| *other < score);
            assert_eq!(set.partition_by_score(|other| other < score), lower);
            match rng.u8(..60) {
                0 => {
                    set.remove_range(ranks.clone());
                    model.drain(ranks);
                }
                1 => set = set.clone(),
                2..15 => {
                    assert_eq!(set.remove(&member), rank.map(|rank| model.remove(rank)).is_some())
                }
                _ => {
                    set.insert(&member, score, limits);
                    rank.map(|rank| model.remove(rank));
                    let entry = (score, member);
                    model.insert(model.partition_point(|other| *other < entry), entry);
                }
            }
            assert_eq!(set.len(), model.len());
        }
        assert_eq!((owned(set.iter()), set.encoding()), (model, encoding));
    }
}
