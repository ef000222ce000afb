//! Making room under `maxmemory`, by sampling keys and removing the least valuable.

use std::time::{Duration, Instant};

use smallvec::SmallVec;

use super::{Change, Event, KeyView, Keyspace, Used};
use crate::base::hash::Key;
use crate::base::{alloc, exempt};
use crate::collections::table::Position;
use crate::config::{Config, EventClasses, EvictionPolicy};

const EVICTED: Event = Event { class: EventClasses::EVICTED, name: "evicted" };
const POOL_LEN: usize = 32;
/// Whatever `maxmemory-samples` says. More would choose no better, and one eviction could take minutes.
const MAX_SAMPLES: usize = 1024;
/// A step takes a nanosecond for each byte over the limit, within these bounds.
const SHORTEST_STEP: Duration = Duration::from_micros(50);
const LONGEST_STEP: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    Enough,
    /// Still over the limit, but further steps will help.
    Coming,
    /// Over the limit, but a flushed database is on its way out, and may make all the room that is needed.
    Awaited,
    /// Over the limit, with nothing left that may be evicted.
    Exhausted,
}

/// The best candidates of earlier samples, the very best last.
#[derive(Default)]
pub(super) struct Pool(Vec<Candidate>);

struct Candidate {
    score: u64,
    database: usize,
    key: Box<[u8]>,
}

impl Keyspace {
    /// What is on its way out, and the journal and the effects, since evicting would only make more of them.
    pub fn bytes_exempt_from_limit(&self) -> usize {
        exempt::total_bytes() + self.journal.memory_bytes() + self.effects.memory_bytes()
    }

    /// Evicts for a bounded time, until at most `limit_bytes` are in use beside the exempt ones.
    pub fn make_room(&mut self, limit_bytes: usize, config: &Config) -> Room {
        let excess_bytes = |keyspace: &Self| {
            let allowed_bytes = limit_bytes.saturating_add(keyspace.bytes_exempt_from_limit());
            alloc::used_bytes().saturating_sub(allowed_bytes)
        };
        let step =
            Duration::from_nanos(excess_bytes(self) as u64).clamp(SHORTEST_STEP, LONGEST_STEP);
        let (until, selected) = (Instant::now() + step, self.selected);
        let room = loop {
            if excess_bytes(self) == 0 {
                break Room::Enough;
            }
            if self.lazy_free.has_unmeasured() || self.is_measuring_flushed() {
                break Room::Awaited;
            }
            let Some(position) = self.choose_victim(config) else { break Room::Exhausted };
            let record = self.take(position);
            let may_be_slow = KeyView(record.view()).value().is_some();
            self.stats.evicted_keys += 1;
            self.propagate_deletion(record, Change::Written, Some(EVICTED), self.freeing.evicted);
            // Most of a key's memory may be in an index.
            self.update_indexes();
            if (may_be_slow || self.stats.evicted_keys.is_multiple_of(16))
                && Instant::now() >= until
            {
                break Room::Coming;
            }
        };
        self.selected = selected;
        self.journal.skip_multi_exec();
        room
    }

    /// Selects the victim's database.
    fn choose_victim(&mut self, config: &Config) -> Option<Position> {
        use EvictionPolicy::*;
        let policy = config.maxmemory_policy;
        let is_volatile = !matches!(policy, AllKeysLru | AllKeysLfu | AllKeysLrm | AllKeysRandom);
        match policy {
            NoEviction => return None,
            AllKeysRandom | VolatileRandom => return self.sample(is_volatile),
            _ => {}
        }
        loop {
            // All records are asked for before any is read, so that the waits for memory overlap.
            let mut samples = SmallVec::<[_; 16]>::new();
            for _ in 0..config.maxmemory_samples.min(MAX_SAMPLES) {
                let position = self.sample(is_volatile)?;
                self.table().at(position).prefetch();
                samples.push((self.selected, position));
            }
            for (database, position) in samples {
                let view = KeyView(self.databases[database].keys.at(position));
                let score = self.score(view, policy);
                self.eviction_pool.offer(score, database, view.key());
            }
            while let Some(candidate) = self.eviction_pool.0.pop() {
                self.selected = candidate.database;
                let key = Key::new(&candidate.key);
                let Some(position) = self.table().find(key) else { continue };
                let view = KeyView(self.table().at(position));
                let is_eligible =
                    (!is_volatile || view.deadline().is_some()) && !self.is_hidden(key);
                if is_eligible && self.score(view, policy) >= candidate.score {
                    return Some(position);
                }
            }
        }
    }

    /// Higher for a key that should go sooner.
    fn score(&self, view: KeyView, policy: EvictionPolicy) -> u64 {
        if policy == EvictionPolicy::VolatileTtl {
            return view.deadline().map_or(0, |deadline| i64::MAX.abs_diff(deadline.0));
        }
        match view.used(self.usage_reader()) {
            Used::Times(frequency) => u64::from(u8::MAX - frequency),
            Used::SecsAgo(secs) => u64::from(secs),
        }
    }

    /// Picks a key from all databases, and selects its database.
    fn sample(&mut self, is_volatile: bool) -> Option<Position> {
        let sizes = self.used.iter().map(|&number| match is_volatile {
            true => self.databases[number].keys.expiring_len(),
            false => self.databases[number].keys.visible_len(),
        });
        let mut skipped = self.rng.usize(..=sizes.clone().sum::<usize>().checked_sub(1)?);
        let passed = sizes
            .take_while(|&size| skipped.checked_sub(size).map(|rest| skipped = rest).is_some());
        self.selected = self.used[passed.count()];
        let keys = &self.databases[self.selected].keys;
        if is_volatile { keys.random_expiring(&mut self.rng) } else { keys.random(&mut self.rng) }
    }
}

impl Pool {
    fn offer(&mut self, score: u64, database: usize, key: &[u8]) {
        let place = self.0.partition_point(|candidate| candidate.score < score);
        if place > 0 || self.0.len() < POOL_LEN {
            self.0.insert(place, Candidate { score, database, key: key.into() });
            self.0.drain(..self.0.len().saturating_sub(POOL_LEN));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keyspace::Ttl;
    use crate::value::Str;

    #[test]
    fn the_highest_number_of_samples_still_finds_a_victim() {
        let mut config = Config::default();
        (config.maxmemory_policy, config.maxmemory_samples) =
            (EvictionPolicy::AllKeysLru, usize::MAX);
        let mut keyspace = Keyspace::new(&config);
        keyspace.set_string(Key::new(b"k"), Str::Plain(b"v"), Ttl::Clear, EVICTED);
        assert!(keyspace.choose_victim(&config).is_some());
    }
}
