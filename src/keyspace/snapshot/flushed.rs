//! A database that was flushed before a snapshot had seen all of its keys.

use crate::base::exempt::{Exemption, Reason};
use crate::collections::table::{Drain, Drained};
use crate::keyspace::view::Meta;
use crate::keyspace::{Database, KeyView};
use crate::value::Value;

/// More than one step frees, so that measuring stays ahead.
const MEASURED_RECORDS_PER_STEP: usize = 6 * 1024;

pub(super) struct Flushed {
    /// Its number when the snapshot began.
    pub saved_in: usize,
    keys: Drain<Meta, Value>,
    /// The values in this many segments are not yet part of the exemption. Adding them up takes a look at
    /// every key, which a flush has no time for.
    unmeasured_segments: usize,
    values: Exemption,
}

impl Flushed {
    /// Takes the keys.
    pub fn new(database: &mut Database) -> Self {
        let keys = database.keys.drain();
        Self {
            saved_in: database.number_in_snapshot,
            unmeasured_segments: keys.segment_count(),
            keys,
            values: Exemption::new(Reason::SnapshotCopy, 0),
        }
    }

    pub fn is_measured(&self) -> bool {
        self.unmeasured_segments == 0
    }

    pub fn measure_step(&mut self) {
        self.unmeasured_segments = self.unmeasured_segments.min(self.keys.segment_count());
        let (mut measured, mut bytes) = (0, 0);
        while !self.is_measured() && measured < MEASURED_RECORDS_PER_STEP {
            self.unmeasured_segments -= 1;
            for record in self.keys.records_of(self.unmeasured_segments) {
                (measured, bytes) = (measured + 1, bytes + value_bytes(KeyView(record)));
            }
        }
        self.values.grow(bytes);
    }
}

impl Iterator for Flushed {
    type Item = Drained<Meta, Value>;

    fn next(&mut self) -> Option<Self::Item> {
        self.keys
            .next()
            .inspect(|next| self.values.shrink(value_bytes(KeyView(next.record.view()))))
    }
}

fn value_bytes(view: KeyView) -> usize {
    view.value().map_or(0, Value::memory_bytes)
}
