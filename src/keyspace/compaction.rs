//! Moves keys to new allocations, so that those which are scattered over nearly empty pages come together.
//!
//! The allocator fills its oldest pages first. Copying every key once therefore empties the newer ones.

use std::mem;
use std::time::Instant;

use super::{KeyRecord, KeyView, Keyspace};
use crate::base::alloc;
use crate::base::slot::Slot;
use crate::collections::record::Payload;
use crate::value::Value;

/// How far a pass over all databases has come.
#[derive(Default)]
pub struct Compaction {
    database: usize,
    cursor: u64,
}

impl Keyspace {
    /// Goes on with a pass until the time is up. Returns the number of keys moved, and whether the pass has ended.
    pub fn compact(&mut self, pass: &mut Compaction, until: Instant) -> (u64, bool) {
        debug_assert!(!self.has_snapshot(), "a snapshot would take a move for a change");
        let (mut moved, mut positions) = (0, Vec::new());
        alloc::without_thread_cache(|| {
            while let Some(&number) =
                self.used.get(self.used.partition_point(|&it| it < pass.database))
            {
                if mem::replace(&mut pass.database, number) != number {
                    pass.cursor = 0;
                }
                let database = &mut self.databases[number];
                pass.cursor = database
                    .keys
                    .scan(pass.cursor, Slot::LAST, |position| positions.push(position));
                moved += positions.len() as u64;
                positions.drain(..).for_each(|position| database.keys.update(position, relocate));
                pass.database += usize::from(pass.cursor == 0);
                if Instant::now() >= until {
                    break;
                }
            }
        });
        (moved, self.used.last().is_none_or(|&last| pass.database > last))
    }
}

/// A large value stays where it is, and only its key moves: copying it would hold up the clients.
fn relocate(mut record: KeyRecord) -> KeyRecord {
    let view = record.view();
    if KeyView(view).value().is_none_or(|value| value.small_bytes().is_some()) {
        return view.to_record();
    }
    let (key, deadline) = (view.key().to_vec(), view.deadline());
    if let Payload::Object(Value::Registered(value)) = record.view_mut().into_payload() {
        value.defragment();
    }
    record.relabel(&key, deadline)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::base::hash::Key;
    use crate::config::Config;
    use crate::keyspace::Event;
    use crate::value::{Hash, HashLimits};

    #[test]
    fn a_few_large_fields_among_tiny_ones_keep_a_hash_where_it_is() {
        let (config, key) = (Config::default(), Key::new(b"hash"));
        let (mut keyspace, mut hash) = (Keyspace::new(&config), Hash::default());
        for name in 0..=100 {
            let value = vec![0; if name == 100 { 1 << 20 } else { 1 }];
            hash.insert(&[name], &value, HashLimits::of(&config));
        }
        keyspace.store(key, hash, Event::DEL);
        let address = |keyspace: &Keyspace| {
            let hash: &Hash = keyspace.peek(key).unwrap().get().unwrap();
            hash.get(&[100]).unwrap().value.text().as_ptr().addr()
        };
        let (before, until) = (address(&keyspace), Instant::now() + Duration::from_secs(60));
        assert_eq!(keyspace.compact(&mut Compaction::default(), until), (1, true));
        assert_eq!(address(&keyspace), before);
    }
}
