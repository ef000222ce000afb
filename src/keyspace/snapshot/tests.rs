//! A snapshot must equal a copy that was taken when it began, whatever is written between its steps.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fastrand::Rng;
use parking_lot::Mutex;

use super::*;
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::collections::End;
use crate::collections::packed::Item;
use crate::collections::walk::{Member, Piece};
use crate::config::Config;
use crate::keyspace::{Event, Freeing, Reach, Ttl};
use crate::value::*;

const DATABASES: usize = 3;
const EVENT: Event = Event::DEL;

/// For each database and key, its deadline and its members, sorted unless they are a list's.
type Contents = BTreeMap<(usize, Vec<u8>), (Option<UnixMs>, Vec<String>)>;

fn describe(name: &[u8], value: &[u8], score: f64, deadline: Option<UnixMs>) -> String {
    format!("{} {} {score} {deadline:?}", name.escape_ascii(), value.escape_ascii())
}

fn members_of(view: KeyView) -> Vec<String> {
    let plain = |item: Item| describe(&item.text(), b"", 0.0, None);
    let mut members: Vec<_> = match view.value() {
        Some(Value::List(list)) => {
            return list.copy(End::Front, 0..list.len()).iter().map(plain).collect();
        }
        Some(Value::Stream(stream)) => {
            return stream.freeze(PartOrder::GroupsLast).iter().flat_map(members_of_part).collect();
        }
        Some(Value::Set(set)) => set.iter().map(plain).collect(),
        Some(Value::SortedSet(set)) => {
            set.iter().map(|(name, score)| describe(&name.text(), b"", score, None)).collect()
        }
        Some(Value::Hash(hash)) => hash
            .iter()
            .map(|field| describe(&field.name.text(), &field.value.text(), 0.0, field.deadline))
            .collect(),
        _ => vec![plain(Item::Bytes(&view.string().unwrap()))],
    };
    members.sort();
    members
}

fn members_of_part(part: &Part) -> Vec<String> {
    match part {
        Part::Items(node) => {
            node.items().iter().map(|item| describe(&item.text(), b"", 0.0, None)).collect()
        }
        Part::Entries(node) => node.iter().map(|view| format!("{:?}", view.id)).collect(),
        Part::Summary(summary) => vec![format!("{} {:?}", summary.len, summary.last_id)],
        _ => panic!("there are no groups here"),
    }
}

fn contents_of(keyspace: &Keyspace) -> Contents {
    let databases = keyspace.databases.iter().enumerate();
    let entries = databases.flat_map(|(number, database)| {
        database.keys.iter().map(move |record| (number, KeyView(record)))
    });
    entries
        .map(|(number, view)| ((number, view.key().to_vec()), (view.deadline(), members_of(view))))
        .collect()
}

#[derive(Default)]
struct Collected {
    contents: Contents,
    is_full: bool,
    is_closed: bool,
    /// The bytes of the keys, members and parts since the last look.
    work_bytes: usize,
}

#[derive(Clone, Default)]
struct Collector(Arc<Mutex<Collected>>);

impl Collector {
    fn add(&self, name: (usize, Vec<u8>), deadline: Option<UnixMs>, members: Vec<String>) {
        assert!(self.0.lock().contents.insert(name, (deadline, members)).is_none());
    }
}

impl Sink for Collector {
    fn key(&mut self, database: usize, view: KeyView) {
        self.0.lock().work_bytes += view.memory_bytes(0);
        self.add((database, view.key().to_vec()), view.deadline(), members_of(view));
    }

    fn large_value(&mut self, database: usize, view: KeyView) -> Box<dyn ValueSink> {
        Box::new(ValueCollector {
            collector: self.clone(),
            name: (database, view.key().to_vec()),
            deadline: view.deadline(),
            members: Vec::new(),
            pages: BTreeMap::new(),
            parts: BTreeMap::new(),
        })
    }

    fn part_order(&self) -> PartOrder {
        PartOrder::GroupsLast
    }

    fn appetite(&self) -> Appetite {
        match *self.0.lock() {
            Collected { is_closed: true, .. } => Appetite::Closed,
            Collected { is_full: true, .. } => Appetite::CopiesOnly,
            _ => Appetite::Anything,
        }
    }

    fn finish(&mut self) {}
}

struct ValueCollector {
    collector: Collector,
    name: (usize, Vec<u8>),
    deadline: Option<UnixMs>,
    members: Vec<String>,
    pages: BTreeMap<usize, Vec<u8>>,
    parts: BTreeMap<usize, Part>,
}

impl ValueSink for ValueCollector {
    fn open(&mut self) {}
    fn flush(&mut self) {}

    fn piece(&mut self, piece: Piece) {
        match piece {
            Piece::Member(Member { name, value, score, deadline }) => {
                self.collector.0.lock().work_bytes += name.len() + value.len();
                self.members.push(describe(name, value, score, deadline));
            }
            Piece::Bytes { offset, bytes } => {
                self.collector.0.lock().work_bytes += bytes.len();
                assert!(self.pages.insert(offset, bytes.to_vec()).is_none());
            }
        }
    }

    fn part(&mut self, index: usize, part: Part) {
        self.collector.0.lock().work_bytes += part.memory_bytes();
        assert!(self.parts.insert(index, part).is_none());
    }

    fn finish(&mut self) {
        let mut members = std::mem::take(&mut self.members);
        members.sort();
        if !self.pages.is_empty() {
            members.push(describe(
                &self.pages.values().flatten().copied().collect::<Vec<_>>(),
                b"",
                0.0,
                None,
            ));
        }
        members.extend(self.parts.values().flat_map(members_of_part));
        self.collector.add(self.name.clone(), self.deadline, members);
    }
}

/// Adds or removes a run of members, long enough at times to split or merge a table's segments.
fn write_members(keyspace: &mut Keyspace, key: Key, rng: &mut Rng) {
    let (config, adds, deadline) =
        (Config::default(), rng.u8(..5) < 3, UnixMs(keyspace.now().0 + rng.i64(1..60)));
    let (start, len) =
        if rng.u8(..16) == 0 { (0, 4500) } else { (rng.usize(..4500), rng.usize(..20)) };
    let names = (start..start + len).map(|number| format!("member{number}").into_bytes());
    match key.bytes[0] {
        b's' => {
            let Ok(mut set) = keyspace.write_or_create::<Set>(key) else { return };
            let limits = SetLimits::of(&config);
            names.for_each(|name| {
                _ = if adds {
                    set.insert(Item::new(&name), limits)
                } else {
                    set.remove(Item::new(&name))
                }
            });
            set.changed(1, EVENT);
        }
        b'h' => {
            let Ok(mut hash) = keyspace.write_or_create_hash(key, Reach::Step) else { return };
            for name in names {
                _ = if adds {
                    hash.insert(&name, &[rng.u8(..)], HashLimits::of(&config))
                } else {
                    hash.remove(&name)
                };
                if rng.u8(..8) == 0 {
                    hash.set_deadline(&name, Some(deadline));
                }
            }
            hash.changed(1, EVENT);
        }
        b'z' => {
            let Ok(mut set) = keyspace.write_or_create::<SortedSet>(key) else { return };
            let limits = SortedSetLimits::of(&config);
            names.for_each(|name| {
                if adds { set.insert(&name, rng.f64(), limits) } else { _ = set.remove(&name) }
            });
            set.changed(1, EVENT);
        }
        b'x' => {
            let Ok(mut stream) = keyspace.write_or_create::<Stream>(key) else { return };
            let entries = stream.entries_mut();
            for name in names {
                let (id, words) = (entries.last_id.next().unwrap(), [&name[..]].into_iter());
                match adds {
                    true => entries.push(
                        id,
                        words.clone(),
                        words,
                        2 * name.len(),
                        stream::StreamLimits::of(&config),
                    ),
                    false => _ = entries.remove(stream::Id { ms: 0, seq: rng.u64(..id.seq) }),
                }
            }
            stream.changed(1, EVENT);
        }
        _ => {
            let Ok(mut list) = keyspace.write_or_create::<List>(key) else { return };
            let (limits, popped) = (ListLimits::new(-1, usize::MAX), list.len().min(len));
            match adds {
                true => names.for_each(|name| list.push(End::Back, &name, limits)),
                false => list.pop(End::Front, popped, limits, |_| {}),
            }
            list.changed(1, EVENT);
        }
    }
}

fn write_something(keyspace: &mut Keyspace, rng: &mut Rng) {
    let [name, other] = [(); 2]
        .map(|()| format!("{}{}", rng.choice(['s', 'h', 'z', 'l', 'x']).unwrap(), rng.u8(..2)));
    let (key, other, target) =
        (Key::new(name.as_bytes()), Key::new(other.as_bytes()), rng.usize(..DATABASES));
    let (soon, freeing) = (UnixMs(keyspace.now().0 + rng.i64(1..60)), Freeing::lazy_if(rng.bool()));
    keyspace.enter(rng.usize(..DATABASES), true);
    match rng.u8(..100) {
        0 => keyspace.flush(freeing),
        1..3 => keyspace.swap(keyspace.selected, target),
        3..8 => keyspace.rename(key, target, other, [EVENT; 2]),
        8..10 => keyspace.copy(key, target, other, EVENT),
        10..14 => _ = keyspace.delete_freeing(key, freeing),
        14..16 => {
            let string = vec![rng.alphabetic() as u8; rng.choice([5000, 400_000]).unwrap()];
            keyspace.set_string(key, Str::Plain(&string), Ttl::Keep, EVENT);
        }
        16..19 => keyspace.set_deadline(key, rng.bool().then_some(soon)),
        19..22 => {
            let at = rng.usize(..410_000);
            _ = keyspace.edit_string(key, Some(at..at + 1), EVENT, |bytes| {
                bytes[at].checked_add(1).map(|next| bytes[at] = next).is_some()
            })
        }
        22..30 => {
            keyspace.set_time(UnixMs(keyspace.now().0 + 5));
            keyspace.sweep(Instant::now() + Duration::from_secs(1));
        }
        30..50 => {
            let (adds, len) = (rng.u8(..5) < 3, if rng.u8(..8) == 0 { 4500 } else { 50 });
            for name in (0..len).map(|number| format!("k{number}")) {
                let (key, ttl) = (
                    Key::new(name.as_bytes()),
                    if rng.u8(..8) == 0 { Ttl::Until(soon) } else { Ttl::Clear },
                );
                if adds {
                    keyspace.set_string(key, Str::Plain(&[rng.u8(..)]), ttl, EVENT)
                } else {
                    _ = keyspace.delete(key)
                }
            }
        }
        _ => write_members(keyspace, key, rng),
    }
}

#[test]
fn a_snapshot_is_one_moment_whatever_is_written_meanwhile() {
    take_snapshots_under_writes(false);
}

#[test]
fn so_it_is_with_a_table_for_each_slot() {
    take_snapshots_under_writes(true);
}

fn take_snapshots_under_writes(is_clustered: bool) {
    let mut config = Config::default();
    (config.databases, config.cluster_databases) = (DATABASES, DATABASES);
    config.cluster_enabled = is_clustered;
    let (mut keyspace, mut rng) = (Keyspace::new(&config), Rng::with_seed(1));
    for round in 0..30 {
        (0..40).for_each(|_| write_something(&mut keyspace, &mut rng));
        let (expected, collector) = (contents_of(&keyspace), Collector::default());
        keyspace.begin_snapshot(Box::new(collector.clone()), None);
        // In every other one, copies are handed out ahead of their turn.
        keyspace.snapshot.as_mut().unwrap().max_copy_bytes *= round % 2;
        // Every third is given up halfway, which the next must not notice.
        let steps = if round % 3 == 2 { rng.usize(..20) } else { usize::MAX };
        let is_whole = (0..steps).any(|_| {
            (0..rng.usize(..4)).for_each(|_| write_something(&mut keyspace, &mut rng));
            let mut collected = collector.0.lock();
            (collected.is_full, collected.work_bytes) = (rng.u8(..4) == 0, 0);
            drop(collected);
            let progress = keyspace.advance_snapshot();
            assert!(collector.0.lock().work_bytes <= 3 * STEP_BYTES, "round {round}");
            progress == Progress::Finished
        });
        if is_whole {
            let found = &collector.0.lock().contents;
            for name in expected.keys().chain(found.keys()) {
                let [found, expected] = [found, &expected].map(|contents| contents.get(name));
                let sizes = [found, expected].map(|it| it.map(|(_, members)| members.len()));
                assert!(
                    found == expected,
                    "round {round}: {name:?} differs, with {sizes:?} members"
                );
            }
        }
        collector.0.lock().is_closed = true;
        if round % 2 == 0 {
            keyspace.abandon_snapshot();
        }
    }
}
