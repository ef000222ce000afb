//! Fingerprints of data that do not depend on its encoding, equal to those of Redis's `DEBUG DIGEST`.

use std::fmt;

use sha1::{Digest as _, Sha1};

use super::{Field, Value};
use crate::base::number::FloatText;

#[derive(Clone, Copy, Default)]
pub struct Digest([u8; 20]);

impl Digest {
    /// Takes in something whose place among its neighbours does not matter.
    pub fn add(&mut self, bytes: &[u8]) {
        self.0.iter_mut().zip(Sha1::digest(bytes)).for_each(|(own, other)| *own ^= other);
    }

    /// Takes in the next of a sequence.
    pub fn append(&mut self, bytes: &[u8]) {
        self.add(bytes);
        self.0 = Sha1::digest(self.0).into();
    }

    /// Takes in, as one unordered item, whatever `fill` gives to a new digest.
    pub fn add_group(&mut self, fill: impl FnOnce(&mut Self)) {
        let mut group = Self::default();
        fill(&mut group);
        self.add(&group.0);
    }

    fn add_pair(&mut self, first: &[u8], second: &[u8]) {
        self.add_group(|pair| [first, second].into_iter().for_each(|part| pair.append(part)));
    }

    fn add_field(&mut self, field: Field) {
        self.add_group(|group| {
            group.append(&field.name.text());
            group.append(&field.value.text());
            if field.deadline.is_some() {
                group.add(b"!!hexpire!!");
            }
        });
    }

    pub fn append_value(&mut self, value: &Value) {
        match value {
            Value::String(bytes) => self.append(bytes),
            Value::List(list) => list.for_each(|item| self.append(&item.text())),
            Value::Set(set) => set.iter().for_each(|member| self.add(&member.text())),
            Value::SortedSet(set) => set.iter().for_each(|(member, score)| {
                self.add_pair(&member.text(), FloatText::shortest(score).as_bytes());
            }),
            Value::Hash(hash) => hash.iter().for_each(|field| self.add_field(field)),
            Value::Stream(stream) => stream.entries().iter().for_each(|entry| {
                self.append(format!("{}.{}", entry.id.ms, entry.id.seq).as_bytes());
                for (name, value) in entry.fields() {
                    self.append(&name.text());
                    self.append(&value.text());
                }
            }),
            Value::Registered(value) => value.digest(self),
        }
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
    }
}
