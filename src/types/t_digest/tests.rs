use fastrand::Rng;

use super::centroid::{Centroid, sort_by_mean};
use super::centroids::Centroids;
use super::codec;
use crate::types::sketch::tests::Fields;
use crate::value::registered::Field::{Double, Unsigned};

fn digest_of(values: &[f64], compression: u64) -> Centroids {
    let mut digest = Centroids::new(compression);
    values.iter().for_each(|&mean| digest.add(Centroid { mean, weight: 1 }));
    digest.fold();
    digest
}

#[test]
fn ranks_are_within_a_fiftieth_and_much_nearer_at_the_ends() {
    let mut rng = Rng::with_seed(1);
    let shapes: [fn(f64) -> f64; 3] = [|it| it, |it| -it.ln(), |it| (it - 0.5).powi(3)];
    for shape in shapes {
        let mut values: Vec<_> = (0..40_000).map(|_| shape(rng.f64())).collect();
        let (whole, mut merged) = (digest_of(&values, 500), Centroids::new(500));
        values.chunks(5000).for_each(|part| merged.absorb(&digest_of(part, 500)).unwrap());
        merged.fold();
        values.sort_by(f64::total_cmp);
        for digest in [whole, merged] {
            assert!(digest.all.len() <= 500 && digest.weight == 40_000);
            assert_eq!([digest.quantile(0.0), digest.quantile(1.0)], [values[0], values[39_999]]);
            for share in [0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999] {
                // A centroid in the middle holds π ln n / (2 × compression), here 3%, and half of it can be misplaced.
                let allowed = if (0.1..=0.9).contains(&share) { 0.02 } else { 0.001 };
                let estimate = digest.quantile(share);
                let found = values.partition_point(|&it| it < estimate) as f64 / 40_000.0;
                assert!((found - share).abs() < allowed, "{found} for {share}");
                let found = digest.share_below(values[(share * 40_000.0) as usize]);
                assert!((found - share).abs() < allowed, "{found} for {share}");
            }
            let mean = values[4000..36_000].iter().sum::<f64>() / 32_000.0;
            assert!((digest.trimmed_mean(0.1, 0.9) - mean).abs() < 0.005);
        }
    }
}

#[test]
fn a_long_run_of_equal_means_is_sorted_by_the_safe_way() {
    let centroid = |index: u32| Centroid { mean: f64::from(index % 3), weight: 1 };
    let mut all: Vec<_> = (0..300_000).map(centroid).collect();
    sort_by_mean(&mut all);
    assert!(all.is_sorted_by(|a, b| a.mean <= b.mean));
}

#[test]
fn an_observation_that_redis_has_left_out_of_its_file_comes_back() {
    let counts = [610, 0, 1, 0].map(Unsigned);
    let fields = [&[100.0, 5.0, 5.0].map(Double)[..], &counts, &[0.0, 1.0].map(Double)].concat();
    let digest = codec::load(&mut Fields(fields.into())).unwrap();
    assert_eq!((digest.weight, digest.quantile(0.5), digest.share_below(5.0)), (1, 5.0, 0.5));
}
