//! A hash and its deadlines against a map, in both forms.

use std::collections::{BTreeMap, BTreeSet};

use super::*;
use crate::collections::packed::tests::random_text;

type Model = BTreeMap<Vec<u8>, (Vec<u8>, Option<UnixMs>)>;

fn owned(field: Field) -> (Vec<u8>, (Vec<u8>, Option<UnixMs>)) {
    (field.name.text().to_vec(), (field.value.text().to_vec(), field.deadline))
}

fn sweep_both(hash: &mut Hash, model: &mut Model, now: UnixMs) {
    let is_expired = |deadline: Option<UnixMs>| deadline.is_some_and(|deadline| deadline < now);
    while hash.may_have_expired(now) {
        hash.sweep(now, |name| assert!(is_expired(model.remove(name).unwrap().1)));
    }
    assert!(!model.values().any(|&(_, deadline)| is_expired(deadline)));
}

#[test]
fn random_changes_match_a_btree_map_in_every_form() {
    let mut rng = fastrand::Rng::with_seed(1);
    let limits = HashLimits { listpack_entries: 8, listpack_value_bytes: 300 };
    let moment = |rng: &mut fastrand::Rng| UnixMs(Hash::MAX_DEADLINE.0 - rng.i64(0..20));
    let mut conversions = BTreeSet::new();
    for _ in 0..300 {
        let (mut hash, mut model) = (Hash::default(), Model::new());
        let timed_percent = rng.u8(..60);
        for _ in 0..40 {
            let known = rng.choice(model.keys()).filter(|_| rng.bool()).cloned();
            let (name, encoding) =
                (known.unwrap_or_else(|| random_text(&mut rng)), hash.encoding());
            let deadline = (rng.u8(..100) < timed_percent).then(|| moment(&mut rng));
            assert_eq!(hash.get(&name).map(|field| owned(field).1).as_ref(), model.get(&name));
            match rng.u8(..12) {
                0 => assert_eq!(hash.remove(&name), model.remove(&name).is_some()),
                1 => sweep_both(&mut hash, &mut model, moment(&mut rng)),
                2 | 3 => {
                    hash.set_deadline(&name, deadline);
                    model.entry(name).and_modify(|field| field.1 = deadline);
                }
                _ => {
                    let value = random_text(&mut rng);
                    let is_new = hash.insert_until(&name, &value, deadline, limits);
                    assert_eq!(is_new, model.insert(name, (value, deadline)).is_none());
                }
            }
            assert_eq!(hash.len(), model.len());
            assert_eq!(Model::from_iter(hash.iter().map(owned)), model);
            let earliest = model.values().filter_map(|&(_, deadline)| deadline).min();
            assert_eq!(hash.earliest_deadline().is_some(), earliest.is_some());
            assert!(hash.earliest_deadline() <= earliest);
            if let Some((name, rest)) = hash.random(&mut rng).map(owned) {
                assert_eq!(model[&name], rest);
            }
            conversions.insert((encoding, hash.encoding()));
        }
    }
    assert_eq!(conversions.iter().filter(|(from, to)| from != to).count(), 3);
}

#[test]
fn a_sweep_of_a_large_hash_takes_bounded_steps() {
    let limits = HashLimits { listpack_entries: 8, listpack_value_bytes: 64 };
    let mut hash = Hash::default();
    for number in 0..20_000 {
        hash.insert_until(number.to_string().as_bytes(), b"", Some(UnixMs(number)), limits);
    }
    while hash.may_have_expired(UnixMs(15_000)) {
        assert!(hash.sweep(UnixMs(15_000), |_| {}).examined <= 2048);
    }
    assert_eq!((hash.len(), hash.earliest_deadline()), (5000, Some(UnixMs(15_000))));
}
