//! A t-digest in an RDB file, which holds only folded centroids: first their means, and then their weights.

use super::centroid::Centroid;
use super::centroids::Centroids;
use crate::collections::shared::Frozen;
use crate::value::registered::{Field, ReadFields, Unreadable, ValuePart};

/// Redis counts a digest's capacity in 31 bits.
pub const MAX_COMPRESSION: u64 = (i32::MAX as u64 - 10) / 6;
const DAMAGED: Unreadable = Unreadable("the sizes of a t-digest do not fit together");

impl ValuePart for Frozen<Centroids> {
    fn save(&self, write: &mut dyn FnMut(Field)) {
        let mut digest = Centroids::clone(self);
        digest.fold();
        let counts = [digest.capacity() as u64, digest.all.len() as u64, 0, digest.folds];
        let fields = [digest.compression as f64, digest.min, digest.max]
            .map(Field::Double)
            .into_iter()
            .chain(counts.map(Field::Unsigned))
            .chain([digest.weight as f64, 0.0].map(Field::Double))
            .chain(digest.all.iter().map(|centroid| Field::Double(centroid.mean)))
            .chain(digest.all.iter().map(|centroid| Field::Double(centroid.weight as f64)));
        for field in fields {
            write(field);
        }
    }

    fn rewrite(&self, _: &[u8], _: &mut dyn FnMut(&[&[u8]])) {}

    fn is_left_over(&self) -> bool {
        Frozen::is_left_over(self)
    }

    fn memory_bytes(&self) -> usize {
        Frozen::memory_bytes(self)
    }
}

pub fn load(input: &mut dyn ReadFields) -> Result<Centroids, Unreadable> {
    let compression = Some(input.double()? as u64).filter(|it| (1..=MAX_COMPRESSION).contains(it));
    let mut digest = Centroids::new(compression.ok_or(DAMAGED)?);
    (digest.min, digest.max) = (input.double()?, input.double()?);
    let (_capacity, folded_len, buffered_len) =
        (input.unsigned()?, input.unsigned()?, input.unsigned()?);
    digest.folds = input.unsigned()?;
    let (_folded_weight, _buffered_weight) = (input.double()?, input.double()?);
    for _ in 0..folded_len {
        digest.all.push(Centroid { mean: input.double()?, weight: 0 });
    }
    for centroid in &mut digest.all {
        // Weights near the limit have been rounded, and may have passed it.
        centroid.weight = (input.double()? as u64).min(Centroids::MAX_WEIGHT - digest.weight);
        digest.weight += centroid.weight;
    }
    digest.all.retain(|centroid| centroid.weight > 0);
    (digest.folded_len, digest.folded_weight) = (digest.all.len(), digest.weight);
    match (folded_len, buffered_len) {
        (_, 0) => {}
        // Redis leaves out an observation that is alone, but the minimum tells it.
        (0, 1) => digest.add(Centroid { mean: digest.min, weight: 1 }),
        _ => return Err(DAMAGED),
    }
    Ok(digest)
}
