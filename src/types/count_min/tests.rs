use fastrand::Rng;

use super::CountMin;

const ITEMS: usize = 5000;

fn filled(width: u64, rng: &mut Rng) -> (CountMin, Vec<u32>) {
    let (mut sketch, mut model) = (CountMin::new(width, 5).unwrap(), vec![0; ITEMS]);
    for _ in 0..20_000 {
        let (item, count) = ((rng.f64().powi(3) * ITEMS as f64) as usize, rng.u32(..10));
        model[item] += count;
        assert_eq!(
            sketch.add(&item.to_le_bytes(), count.into()),
            sketch.estimate(&item.to_le_bytes())
        );
    }
    (sketch, model)
}

/// Too high by more than 2 / width of the total only with a probability of 1 / 2^depth.
#[track_caller]
fn check(sketch: &CountMin, model: &[u32]) {
    assert_eq!(sketch.total, model.iter().copied().map(u64::from).sum::<u64>());
    let excess =
        |item: usize| sketch.estimate(&item.to_le_bytes()).checked_sub(model[item]).unwrap();
    let allowed = 2 * sketch.total / sketch.counters.width;
    assert!((0..ITEMS).filter(|&item| u64::from(excess(item)) > allowed).count() <= ITEMS / 32);
}

#[test]
fn estimates_and_their_sums_are_never_too_low_and_seldom_much_too_high() {
    let mut rng = Rng::with_seed(1);
    for width in [50, 700, 9000] {
        let [(first, counts), (second, more)] = [(); 2].map(|()| filled(width, &mut rng));
        check(&first, &counts);
        let sum = CountMin::weighted_sum(&[(&first, 3), (&second, 2), (&first, -2)]).unwrap();
        check(&sum, &counts.iter().zip(more).map(|(a, b)| a + 2 * b).collect::<Vec<_>>());
        for weight in [-1, u32::MAX.into(), i64::MAX] {
            assert!(CountMin::weighted_sum(&[(&first, weight)]).is_none());
        }
    }
}
