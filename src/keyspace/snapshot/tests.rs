//! A snapshot must equal a copy that was taken when it began, whatever is written between its steps.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::*;
use crate::base::clock::UnixMs;
use crate::collections::End;
use crate::collections::packed::Item;
use crate::config::Config;
use crate::keyspace::{Event, Reach, Ttl};
use crate::value::*;

const DATABASES: usize = 3;
const EVENT: Event = Event::DEL;

/// For each database and key, its deadline and its members, sorted unless they are a list's.
type Contents = BTreeMap<(usize, Vec<u8>), (Option<UnixMs>, Vec<String>)>;

fn describe(name: &[u8], value: &[u8], score: f64, deadline: Option<UnixMs>) -> String {
    format!("{} {} {score} {deadline:?}", name.escape_ascii(), value.escape_ascii())
}

fn members_of(entry: Entry) -> Vec<String> {
    let plain = |item: Item| describe(&item.text(), b"", 0.0, None);
    let mut members: Vec<_> = match entry.value() {
        Some(Value::List(list)) => return list.iter().map(plain).collect(),
        Some(Value::Set(set)) => set.iter().map(plain).collect(),
        Some(Value::SortedSet(set)) => {
            set.iter().map(|(name, score)| describe(&name.text(), b"", score, None)).collect()
        }
        Some(Value::Hash(hash)) => hash
            .iter()
            .map(|field| describe(&field.name.text(), &field.value.text(), 0.0, field.deadline))
            .collect(),
        _ => vec![plain(Item::Bytes(&entry.string().unwrap()))],
    };
    members.sort();
    members
}

fn contents_of(keyspace: &Keyspace) -> Contents {
    let databases = keyspace.databases.iter().enumerate();
    let entries = databases.flat_map(|(number, database)| {
        database.keys.iter().map(move |record| (number, Entry(record)))
    });
    entries
        .map(|(number, entry)| {
            ((number, entry.key().to_vec()), (entry.deadline(), members_of(entry)))
        })
        .collect()
}

#[derive(Default)]
struct Collector {
    contents: Contents,
    /// The key whose members are coming, and how many are missing.
    open: ((usize, Vec<u8>), usize),
    room: usize,
}

impl Collector {
    fn add(&mut self, database: usize, entry: Entry, members: Vec<String>) {
        assert_eq!(self.open.1, 0, "a key came before the last one was complete");
        self.open.0 = (database, entry.key().to_vec());
        assert!(self.contents.insert(self.open.0.clone(), (entry.deadline(), members)).is_none());
    }
}

impl Sink for Collector {
    fn key(&mut self, database: usize, entry: Entry) {
        self.add(database, entry, members_of(entry));
    }

    fn begin_members(&mut self, database: usize, head: Entry, outline: Outline) {
        self.add(database, head, Vec::new());
        self.open.1 = outline.len;
    }

    fn member(&mut self, Member { name, value, score, deadline }: Member) {
        let members = &mut self.contents.get_mut(&self.open.0).unwrap().1;
        members.push(describe(name, value, score, deadline));
        self.open.1 -= 1;
        if self.open.1 == 0 {
            members.sort();
        }
    }

    fn has_had_enough(&mut self) -> bool {
        self.room = self.room.saturating_sub(1);
        self.room == 0
    }
}

/// Adds or removes a run of members, long enough at times to split or merge a table's segments.
fn write_members(keyspace: &mut Keyspace, key: Key, rng: &mut Rng) {
    let (config, adds, deadline) =
        (Config::default(), rng.u8(..5) < 3, UnixMs(keyspace.now().0 + rng.i64(1..60)));
    let (start, len) =
        if rng.u8(..16) == 0 { (0, 4500) } else { (rng.usize(..4500), rng.usize(..20)) };
    let names = (start..start + len).map(|number| format!("m{number}").into_bytes());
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
    let [name, other] =
        [(); 2].map(|()| format!("{}{}", rng.choice(['s', 'h', 'z', 'l']).unwrap(), rng.u8(..2)));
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
        14..16 => keyspace.set_string(key, Str::Plain(&[rng.u8(..); 5000]), Ttl::Keep, EVENT),
        16..19 => keyspace.set_deadline(key, rng.bool().then_some(soon)),
        19..22 => {
            _ = keyspace.edit_string(key, 1, EVENT, |bytes| {
                bytes[0].checked_add(1).map(|next| bytes[0] = next).is_some()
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
    let mut config = Config::default();
    config.databases = DATABASES;
    let (mut keyspace, mut rng) = (Keyspace::new(&config), Rng::with_seed(1));
    for round in 0..15 {
        (0..40).for_each(|_| write_something(&mut keyspace, &mut rng));
        let (expected, mut collector) = (contents_of(&keyspace), Collector::default());
        keyspace.begin_snapshot();
        // Every fifth is given up halfway, which the next must not notice.
        let steps = if round % 5 == 4 { 10 } else { usize::MAX };
        let is_whole = (0..steps).any(|_| {
            (0..rng.usize(..4)).for_each(|_| write_something(&mut keyspace, &mut rng));
            collector.room = rng.usize(2..1200);
            keyspace.advance_snapshot(&mut collector) == Walked::Wholly
        });
        assert!(!is_whole || collector.contents == expected, "round {round}");
    }
}
