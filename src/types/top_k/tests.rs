use fastrand::Rng;

use super::keeper::{Cells, TopK};

#[test]
fn the_most_frequent_items_lead_with_counts_that_are_near_and_never_too_high() {
    let mut rng = Rng::with_seed(1);
    for most_at_once in [1, 50] {
        let (mut sketch, mut model) = (TopK::new(20, Cells::new(200, 5).unwrap(), 0.9), [0; 4096]);
        for _ in 0..40_000 {
            let (item, count) = (4096_f64.powf(rng.f64()) as usize, rng.u32(1..=most_at_once));
            model[item] += count;
            let expelled = sketch.add(&item.to_le_bytes(), count);
            assert!(expelled.is_none_or(|expelled| !sketch.is_leader(&expelled)));
        }
        let ranking = sketch.leaders.ranking();
        assert!(ranking.len() == 20 && ranking.is_sorted_by(|a, b| a.1 >= b.1));
        for (item, &count) in model.iter().enumerate() {
            let (name, estimate) = (item.to_le_bytes(), sketch.estimate(&item.to_le_bytes()));
            assert!(estimate <= count);
            assert!(
                !(1..=12).contains(&item)
                    || sketch.is_leader(&name) && estimate >= count / 100 * 95
            );
        }
    }
}

/// The mean number of tries that it takes is the sum of 1 / decay^count, here 2 + 4 + 8.
#[test]
fn a_cell_wears_down_at_the_rate_of_the_decay_whether_tries_come_singly_or_together() {
    for at_once in [1, 500] {
        let mut tries = 0;
        for rival in 0..2000_u32 {
            let (mut sketch, rival) =
                (TopK::new(1, Cells::new(1, 1).unwrap(), 0.5), rival.to_le_bytes());
            sketch.add(b"holder", 3);
            while sketch.estimate(b"holder") > 0 || sketch.estimate(&rival) == 0 {
                sketch.add(&rival, at_once);
                tries += at_once;
            }
            tries -= sketch.estimate(&rival) - 1;
        }
        assert!((27_000..29_000).contains(&tries), "{tries}");
    }
}
