//! Tracking by prefix. Changes are collected, so that one message tells of all in a turn of the loop.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Included, Unbounded};

type Name = Box<[u8]>;

/// What a prefix costs beside its bytes, in the client's set and the server's map together.
const PREFIX_OVERHEAD_BYTES: usize = 160;

/// One client's prefixes.
#[derive(Default)]
pub struct Prefixes {
    names: BTreeSet<Name>,
    size_bytes: usize,
}

impl Prefixes {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.names.iter().map(|name| &name[..])
    }

    pub fn size_bytes(&self) -> usize {
        self.size_bytes
    }

    pub fn add(&mut self, prefix: &[u8]) {
        if self.names.insert(prefix.into()) {
            self.size_bytes += 2 * prefix.len() + PREFIX_OVERHEAD_BYTES;
        }
    }

    /// One that begins with `prefix`, or with which that begins.
    pub fn overlap_with(&self, prefix: &[u8]) -> Option<&[u8]> {
        let neighbours = [
            self.names.first(),
            self.names.range::<[u8], _>((Unbounded, Included(prefix))).next_back(),
            self.names.range::<[u8], _>((Excluded(prefix), Unbounded)).next(),
        ];
        let mut neighbours = neighbours.into_iter().flatten().map(|name| &name[..]);
        neighbours.find(|name| name.starts_with(prefix) || prefix.starts_with(name))
    }
}

/// Changed keys, each with its writer if only one client has changed it.
pub type Changes = BTreeMap<Name, Option<u64>>;

#[derive(Default)]
pub struct Broadcasts {
    listeners: BTreeMap<Name, BTreeSet<u64>>,
    /// By prefix.
    unsent: BTreeMap<Name, Changes>,
}

impl Broadcasts {
    pub fn prefix_count(&self) -> usize {
        self.listeners.len()
    }

    pub fn listen(&mut self, client: u64, own: &mut Prefixes, prefix: &[u8]) {
        own.add(prefix);
        self.listeners.entry(prefix.into()).or_default().insert(client);
    }

    pub fn forget(&mut self, client: u64, own: &mut Prefixes) {
        for prefix in std::mem::take(own).names {
            if let Some(listeners) = self.listeners.get_mut(&prefix)
                && listeners.remove(&client)
                && listeners.is_empty()
            {
                self.listeners.remove(&prefix);
            }
        }
    }

    pub fn key_changed(&mut self, key: &[u8], writer: Option<u64>) {
        // Every prefix of the key that is still to be found is a prefix of `start`.
        let mut start = key;
        while let Some((prefix, _)) =
            self.listeners.range::<[u8], _>((Unbounded, Included(start))).next_back()
        {
            let mut shared = prefix.iter().zip(start).take_while(|(a, b)| a == b).count();
            if shared == prefix.len() {
                let changes = self.unsent.entry(prefix.clone()).or_default();
                let known = changes.entry(key.into()).or_insert(writer);
                *known = writer.filter(|_| *known == writer);
                let Some(shorter) = shared.checked_sub(1) else { return };
                shared = shorter;
            }
            start = &key[..shared];
        }
    }

    #[inline]
    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    /// The changes under one prefix, and the clients that listen to it.
    pub fn pop_unsent(&mut self) -> Option<(Changes, Vec<u64>)> {
        let (prefix, changes) = self.unsent.pop_first()?;
        Some((changes, self.listeners.get(&prefix).into_iter().flatten().copied().collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_reaches_exactly_the_prefixes_of_its_key() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut word = || -> Vec<u8> { (0..rng.usize(..5)).map(|_| rng.u8(b'a'..=b'c')).collect() };
        for _ in 0..500 {
            let (prefixes, key) = ([(); 12].map(|()| word()), word());
            let mut broadcasts = Broadcasts::default();
            for (client, prefix) in (0..).zip(&prefixes) {
                broadcasts.listen(client, &mut Prefixes::default(), prefix);
            }
            broadcasts.key_changed(&key, None);
            let told = std::iter::from_fn(|| broadcasts.pop_unsent()).flat_map(|(_, told)| told);
            let expected = (0..).zip(&prefixes).filter(|(_, prefix)| key.starts_with(prefix));
            assert_eq!(told.collect::<BTreeSet<_>>(), expected.map(|(client, _)| client).collect());
        }
    }
}
