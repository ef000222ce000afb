//! Entries and pending entries against ordered maps, and trimming with regard to groups.

use fastrand::Rng;

use super::*;
use crate::base::alloc::size_class;
use crate::base::clock::UnixMs;
use crate::collections::packed::tests::random_text;

type Fields = Vec<(Vec<u8>, Vec<u8>)>;
type Model = BTreeMap<Id, Fields>;

const DEFAULT_LIMITS: StreamLimits = StreamLimits { node_bytes: 4096, node_entries: 100 };

fn push(stream: &mut Stream, id: Id, fields: &Fields, limits: StreamLimits) {
    let (names, values) =
        (fields.iter().map(|field| &field.0[..]), fields.iter().map(|field| &field.1[..]));
    let text_bytes = names.clone().chain(values.clone()).map(<[u8]>::len).sum();
    stream.entries_mut().push(id, names, values, text_bytes, limits);
}

fn stream_of(len: u64, value: &[u8], limits: StreamLimits) -> Stream {
    let mut stream = Stream::default();
    let fields = vec![(b"field".to_vec(), value.to_vec())];
    (1..=len).for_each(|ms| push(&mut stream, at(ms), &fields, limits));
    stream
}

fn at(ms: u64) -> Id {
    Id { ms, seq: 0 }
}

fn owned(entry: Entry) -> (Id, Fields) {
    (
        entry.id,
        entry.fields().map(|(name, value)| (name.text().to_vec(), value.text().to_vec())).collect(),
    )
}

fn assert_same<'a>(
    entries: impl Iterator<Item = Entry<'a>>,
    model: impl Iterator<Item = (&'a Id, &'a Fields)>,
) {
    let expected: Vec<_> = model.map(|(id, fields)| (*id, fields.clone())).collect();
    assert_eq!(entries.map(owned).collect::<Vec<_>>(), expected);
}

/// An id at every kind of distance from the one before.
fn random_id_after(rng: &mut Rng, last: Id) -> Id {
    let ms = last.ms + [1, 61, 62, 63, 1 << 40][rng.usize(..5)];
    match rng.u8(..4) {
        0 => Id { ms, seq: 0 },
        1 => Id { ms, seq: [1, 1 << 63, u64::MAX - 1, u64::MAX][rng.usize(..4)] },
        2 if last.seq < 1 << 63 => Id { seq: last.seq + 2, ..last },
        _ => last.next().unwrap(),
    }
}

fn random_id_near(rng: &mut Rng, model: &Model) -> Id {
    let id = model.keys().nth(rng.usize(..=model.len())).copied().unwrap_or(Id::MAX);
    [Some(id), Some(id), id.next(), id.previous()][rng.usize(..4)].unwrap_or(Id::MIN)
}

fn random_fields(rng: &mut Rng) -> Fields {
    let usual_names = vec![b"a".to_vec(), b"7".to_vec()];
    let names = if rng.bool() {
        usual_names
    } else {
        (0..rng.usize(1..4)).map(|_| random_text(rng)).collect()
    };
    names.into_iter().map(|name| (name, random_text(rng))).collect()
}

fn trim_both(rng: &mut Rng, stream: &mut Stream, model: &mut Model) {
    let (threshold, excess) = if rng.bool() {
        let excess = rng.usize(..=model.len() / 3);
        (Threshold::MaxLen(model.len() - excess), excess)
    } else {
        let id = random_id_near(rng, model);
        (Threshold::MinId(id), model.range(..id).count())
    };
    let is_approximate = rng.bool();
    let limit = if is_approximate { rng.usize(..30) } else { usize::MAX };
    let removed = stream.entries_mut().trim(Trim { threshold, is_approximate, limit });
    assert!(if is_approximate { removed <= excess.min(limit) } else { removed == excess });
    (0..removed).for_each(|_| _ = model.pop_first());
}

#[test]
fn random_changes_match_a_btree_map_and_spare_a_clone() {
    for (seed, (node_bytes, node_entries)) in
        [(0, 0), (4096, 1), (600, 7), (0, 20)].into_iter().enumerate()
    {
        let rng = &mut Rng::with_seed(seed as u64);
        let (mut stream, mut model) = (Stream::default(), Model::new());
        let mut snapshot = (stream.clone(), model.clone());
        for step in 0..2000 {
            let id = random_id_near(rng, &model);
            match rng.u8(..100) {
                0..2 => trim_both(rng, &mut stream, &mut model),
                2..30 => assert_eq!(stream.entries_mut().remove(id), model.remove(&id).is_some()),
                _ => {
                    let (id, fields) =
                        (random_id_after(rng, stream.entries().last_id), random_fields(rng));
                    push(&mut stream, id, &fields, StreamLimits { node_bytes, node_entries });
                    model.insert(id, fields);
                }
            }
            let (entries, ids) = (stream.entries(), id..=random_id_near(rng, &model));
            let expected = || model.iter().filter(|(id, _)| ids.contains(id));
            assert_eq!(stream.len(), model.len());
            assert_same(entries.range(ids.clone()).take(9), expected().take(9));
            assert_same(entries.range_rev(ids.clone()).take(9), expected().rev().take(9));
            assert_same(
                entries.after(id).take(2),
                model.iter().filter(|(other, _)| **other > id).take(2),
            );
            assert_same(entries.get(id).into_iter(), model.get_key_value(&id).into_iter());
            assert_same(entries.first().into_iter(), model.iter().take(1));
            assert_same(entries.last().into_iter(), model.iter().rev().take(1));
            if step % 100 == 0 {
                assert_same(snapshot.0.entries().iter(), snapshot.1.iter());
                snapshot = (stream.clone(), model.clone());
            }
        }
    }
}

#[test]
fn random_deliveries_match_a_btree_map_and_spare_a_clone() {
    let rng = &mut Rng::with_seed(1);
    let (mut group, mut model) = (Group::default(), BTreeMap::<Id, Delivery>::new());
    let mut snapshot = (group.clone(), model.clone());
    let mut order = Vec::new();
    for step in 0..8000 {
        let id = at(if rng.bool() { step / 4 } else { rng.u64(..=step / 4) });
        let consumer = Name::from(&[rng.u8(..3)][..]);
        group.add_consumer(&consumer, UnixMs(0));
        if step % 1500 == 1499 {
            let owned = model
                .extract_if(.., |_, delivery| delivery.consumer.as_ref() == Some(&consumer))
                .count();
            assert_eq!(group.remove_consumer(&consumer), Some(owned));
        } else if rng.u64(..4000) < step % 4000 {
            assert_eq!(group.acknowledge(id), model.remove(&id));
        } else {
            match rng.u8(..4) {
                0 => group.release(id, rng.i64(..)),
                _ => group.assign(id, &consumer, UnixMs(rng.i64(0..50)), rng.i64(..)),
            }
            model.insert(id, group.pending().get(id).unwrap().clone());
            order.retain(|&other| other != id);
            order.push(id);
        }
        let ids = at(id.ms.saturating_sub(rng.u64(..9)))..=at(id.ms + rng.u64(..9));
        assert_eq!((group.pending().len(), group.pending().get(id)), (model.len(), model.get(&id)));
        assert!(
            group
                .pending()
                .range(ids.clone())
                .eq(model.range(ids).map(|(id, delivery)| (*id, delivery)))
        );
        if step % 200 == 0 && step > 1000 {
            order.retain(|id| model.contains_key(id));
            order.sort_by_key(|id| (model[id].consumer.is_some(), model[id].at));
            assert!(group.longest_idle().map(|(id, _)| id).eq(order.iter().copied()));
        }
        if step % 200 == 0 {
            let (group, model) = std::mem::replace(&mut snapshot, (group.clone(), model.clone()));
            assert!(group.pending().iter().eq(model.iter().map(|(id, delivery)| (*id, delivery))));
            for consumer in group.consumers() {
                let owned = model
                    .iter()
                    .filter(|(_, delivery)| delivery.consumer.as_ref() == Some(consumer.name()));
                assert!(consumer.pending().iter().map(|(id, ())| id).eq(owned.map(|(id, _)| *id)));
            }
        }
    }
}

#[test]
fn trimming_spares_or_releases_what_a_group_needs() {
    let mut stream = stream_of(9, b"", StreamLimits { node_bytes: 0, node_entries: 2 });
    stream.add_group(b"g", Progress { last_id: at(7), entries_read: None });
    let (group, _) = stream.group_mut(b"g").unwrap();
    group.add_consumer(b"c", UnixMs(0));
    group.assign(at(3), &Name::from(&b"c"[..]), UnixMs(0), 1);
    let trim = Trim { threshold: Threshold::MaxLen(1), is_approximate: false, limit: usize::MAX };

    let mut aftermath = Aftermath::default();
    assert_eq!(stream.trim(trim, References::Respect, &mut aftermath), 6);
    assert!(stream.entries().iter().map(|entry| entry.id.ms).eq([3, 8, 9]));
    assert_eq!(aftermath.deleted, [4, 5, 6, 7].map(at));

    let mut aftermath = Aftermath::default();
    assert_eq!(stream.trim(trim, References::Delete, &mut aftermath), 2);
    assert_eq!((aftermath.deleted.len(), &aftermath.acknowledged[&b"g"[..]]), (0, &vec![at(3)]));
    assert_eq!(stream.group(b"g").unwrap().pending().len(), 0);
}

#[test]
fn entries_may_take_the_ids_of_deleted_ones() {
    let mut stream = stream_of(5, b"old", DEFAULT_LIMITS);
    (2..=5).for_each(|ms| assert!(stream.entries_mut().remove(at(ms))));
    stream.entries_mut().last_id = at(1);
    let fields = vec![(b"field".to_vec(), b"new".to_vec())];
    (2..=3).for_each(|ms| push(&mut stream, at(ms), &fields, DEFAULT_LIMITS));
    assert_eq!(stream.entries().get(at(2)).map(owned), Some((at(2), fields)));
    let trim =
        Trim { threshold: Threshold::MinId(at(3)), is_approximate: false, limit: usize::MAX };
    assert_eq!(stream.entries_mut().trim(trim), 2);
}

#[test]
fn an_entry_costs_little_more_than_its_values() {
    let stream = stream_of(10_000, &[b'x'; 16], DEFAULT_LIMITS);
    assert_eq!(stream.entries().node_count(), 100);
    assert!(stream.memory_bytes(0) < 10_000 * (16 + 4));
    assert_eq!(size_of::<Stream>(), size_of::<usize>());
}

#[test]
fn streams_pay_nothing_for_producers_or_releases_that_they_do_not_have() {
    assert_eq!(size_class(size_of::<Parts>()), size_class(size_of::<Parts>() - size_of::<usize>()));
    assert_eq!(size_of::<(Id, Delivery)>(), 48);
}

#[test]
fn additions_free_the_producers_that_have_gone_quiet() {
    let mut producers = Producers::new(Retention { secs: 1, messages: 10 });
    for ms in 0..100_000_u64 {
        producers.remember(&ms.to_le_bytes(), b"tag", at(ms));
        producers.tidy(at(ms), UnixMs::NEVER);
    }
    assert_eq!(producers.tracked(UnixMs(100_000)), (999, 999));
    assert!(producers.freeze().len() < 20_000, "{}", producers.freeze().len());
}
