use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::ops::ControlFlow;

use super::*;
use crate::collections::record::Payload;

type Model = BTreeMap<Vec<u8>, Option<UnixMs>>;
type Keys = SlottedTable<(), Infallible>;

/// Half of the names share one slot, whose table gets several segments.
fn name(rng: &mut fastrand::Rng) -> Vec<u8> {
    format!("{}{}", if rng.bool() { "{hot}" } else { "" }, rng.u32(..6000)).into_bytes()
}

fn change(table: &mut Keys, model: &mut Model, rng: &mut fastrand::Rng) {
    let (name, deadline) = (name(rng), rng.bool().then(|| UnixMs(rng.i64(1..100))));
    match table.find(Key::new(&name)) {
        Some(at) if rng.u8(..4) == 0 => return drop((table.remove(at), model.remove(&name))),
        Some(at) => table.update(at, |record| record.with_deadline(deadline)),
        None => {
            table.insert(Key::new(&name), Record::new(&name, Payload::Inline(b""), deadline, ()));
        }
    }
    model.insert(name, deadline);
}

fn filled(rng: &mut fastrand::Rng) -> (Keys, Model) {
    let (mut table, mut model) = (Keys::default(), Model::new());
    table.divide(&SlotSet::default());
    (0..12_000).for_each(|_| change(&mut table, &mut model, rng));
    (table, model)
}

fn scanned(table: &Keys) -> BTreeSet<Vec<u8>> {
    let (mut names, mut cursor) = (BTreeSet::new(), 0);
    loop {
        cursor = table.scan_about((cursor, Slot::LAST), 50, |it| _ = names.insert(it.key().into()));
        if cursor == 0 {
            return names;
        }
    }
}

fn sweep_all(table: &mut Keys, now: UnixMs) {
    while table.sweep(now, |_| 0, drop).is_some() {}
}

#[test]
fn counts_scans_and_sweeps_agree_with_a_map() {
    let (mut table, mut model) = filled(&mut fastrand::Rng::with_seed(1));
    for now in [0, 30, 100].map(UnixMs) {
        sweep_all(&mut table, now);
        model.retain(|_, deadline| deadline.is_none_or(|deadline| deadline >= now));
        assert_eq!((table.len(), table.visible_len()), (model.len(), model.len()));
        assert_eq!(table.expiring_len(), model.values().flatten().count());
        assert!(scanned(&table).iter().eq(model.keys()));
    }
}

#[test]
fn each_record_is_drawn_with_the_same_chance_however_uneven_the_slots() {
    let rng = &mut fastrand::Rng::with_seed(2);
    let (table, model) = filled(rng);
    let hot_percent = model.keys().filter(|name| name[0] == b'{').count() * 100 / model.len();
    let draws = (0..10_000).map(|_| table.at(table.random(rng).unwrap()));
    assert!((draws.filter(|it| it.key()[0] == b'{').count() / 100).abs_diff(hot_percent) <= 3);
    assert!((0..1000).all(|_| table.at(table.random_expiring(rng).unwrap()).deadline().is_some()));
}

#[test]
fn a_hidden_slot_is_neither_listed_nor_drawn_nor_swept() {
    let rng = &mut fastrand::Rng::with_seed(3);
    let ((mut table, model), hot) = (filled(rng), Slot::of(b"hot"));
    table.set_hidden(hot, true);
    sweep_all(&mut table, UnixMs(100));
    let (hidden, visible): (Model, Model) =
        model.into_iter().partition(|it| Slot::of(&it.0) == hot);
    let lasting = |model: &Model| model.values().filter(|deadline| deadline.is_none()).count();
    assert_eq!(
        (table.len(), scanned(&table).len()),
        (lasting(&visible) + hidden.len(), lasting(&visible))
    );
    assert!((0..1000).all(|_| table.random(rng).unwrap().slot != hot));
    table.set_hidden(hot, false);
    sweep_all(&mut table, UnixMs(100));
    assert_eq!(table.visible_len(), lasting(&visible) + lasting(&hidden));
}

#[test]
fn a_walk_of_some_slots_meets_their_records_and_no_others() {
    let (mut table, model) = filled(&mut fastrand::Rng::with_seed(4));
    let only: SlotSet = Slot::all().step_by(3).chain([Slot::of(b"hot")]).collect();
    let mut met = Vec::new();
    table.begin_walk(Some(&only));
    while !table.walk(|record| {
        met.push(record.view().key().to_vec());
        if met.len() % 100 == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }) {}
    met.sort();
    assert!(met.iter().eq(model.keys().filter(|name| only.contains(Slot::of(name)))));
}
