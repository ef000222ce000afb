//! The merging t-digest (Dunning and Ertl, 2019). Observations collect in a buffer, and are then *folded* into a sorted
//! row of centroids, which get lighter towards either end. `TDIGEST.INFO` calls that merging, or compression.

use std::f64::consts::TAU;

use super::centroid::{Centroid, sort_by_mean};
use crate::base::alloc::size_class;
use crate::collections::shared::Node;

/// A digest would hold more observations than a reply can count.
#[derive(Debug)]
pub struct Overflow;

#[derive(Clone)]
pub struct Centroids {
    pub compression: u64,
    /// Those that are folded, and then the buffer.
    pub all: Vec<Centroid>,
    pub folded_len: usize,
    pub folded_weight: u64,
    pub weight: u64,
    pub min: f64,
    pub max: f64,
    pub folds: u64,
}

impl Node for Centroids {
    fn heap_bytes(&self) -> usize {
        size_class(self.all.capacity() * size_of::<Centroid>())
    }
}

impl Centroids {
    pub const MAX_WEIGHT: u64 = i64::MAX as u64;

    pub fn new(compression: u64) -> Self {
        let (all, min, max) = (Vec::new(), f64::MAX, f64::MIN);
        Self { compression, all, folded_len: 0, folded_weight: 0, weight: 0, min, max, folds: 0 }
    }

    pub fn capacity(&self) -> usize {
        6 * self.compression as usize + 10
    }

    /// What its centroids take when it is filled to capacity.
    pub fn full_bytes(&self) -> usize {
        self.capacity() * size_of::<Centroid>()
    }

    /// As in Redis, one observation alone stays in the buffer.
    pub fn needs_folding(&self) -> bool {
        self.all.len() > self.folded_len && self.weight > 1
    }

    pub fn check_room(&self, weight: u64) -> Result<(), Overflow> {
        if weight <= Self::MAX_WEIGHT - self.weight { Ok(()) } else { Err(Overflow) }
    }

    /// There must be [room](Self::check_room) for it.
    pub fn add(&mut self, centroid: Centroid) {
        if self.all.len() + 1 >= self.capacity() {
            self.fold();
        }
        if centroid.mean < self.min {
            self.min = centroid.mean;
        }
        if centroid.mean > self.max {
            self.max = centroid.mean;
        }
        self.all.push(centroid);
        self.weight += centroid.weight;
    }

    /// Takes in another, which is folded.
    pub fn absorb(&mut self, other: &Self) -> Result<(), Overflow> {
        self.check_room(other.weight)?;
        self.fold();
        other.all.iter().for_each(|&centroid| self.add(centroid));
        Ok(())
    }

    /// The order of the arithmetic is Redis's, since the last digits show in replies.
    pub fn fold(&mut self) {
        if !self.needs_folding() {
            return;
        }
        sort_by_mean(&mut self.all);
        let total = self.weight as f64;
        let scale = self.compression as f64 / (TAU * total * total.ln());
        let size_limit = |weight_below: f64| weight_below / total * (1.0 - weight_below / total);
        let mut below = 0.0;
        self.all.dedup_by(|next, kept| {
            let joint = kept.weight as f64 + next.weight as f64;
            let fits = joint * scale <= size_limit(below).min(size_limit(below + joint));
            if fits {
                kept.weight += next.weight;
                kept.mean += (next.mean - kept.mean) * next.weight as f64 / kept.weight as f64;
            } else {
                below += kept.weight as f64;
            }
            fits
        });
        (self.folded_len, self.folded_weight) = (self.all.len(), self.weight);
        self.folds = self.folds.wrapping_add(1);
    }
}
