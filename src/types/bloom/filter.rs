//! A scalable Bloom filter. When its newest layer is full, it gets a larger one with half the error rate.

use super::layer::{Hashes, Layer};
use crate::base::murmur;

/// The rates of all layers then add up to less than the one that was asked for.
const TIGHTENING: f64 = 0.5;
const NARROW_SEED: u32 = 0x9747_b28c;

bitflags::bitflags! {
    /// As files have them. Only the filters of old versions lack the first two.
    #[derive(Clone, Copy)]
    pub struct Options: u64 {
        const EXACT_SIZE = 1;
        const WIDE_HASHES = 4;
        const NONSCALING = 8;
    }
}

/// The parameters of a new filter.
#[derive(Clone, Copy)]
pub struct Plan {
    pub capacity: u64,
    pub error_rate: f64,
    pub expansion: u64,
    pub is_scaling: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Refusal {
    Full,
    /// The next layer would be too large, or its error rate too small for a double.
    CannotGrow,
}

#[derive(Clone)]
pub struct Bloom {
    /// Oldest first. There is at least one.
    pub(super) layers: Vec<Layer>,
    pub(super) items: u64,
    pub(super) options: Options,
    pub(super) expansion: u64,
}

impl Bloom {
    /// `None` if it would be too large.
    pub(super) fn new(plan: Plan) -> Option<Self> {
        let mut options = Options::EXACT_SIZE | Options::WIDE_HASHES;
        options.set(Options::NONSCALING, !plan.is_scaling);
        let error_rate = plan.error_rate * if plan.is_scaling { TIGHTENING } else { 1.0 };
        let layers = vec![Layer::empty(plan.capacity, error_rate, false)?];
        Some(Self { layers, items: 0, options, expansion: plan.expansion })
    }

    pub(super) fn is_scaling(&self) -> bool {
        !self.options.contains(Options::NONSCALING)
    }

    pub(super) fn contains(&self, item: &[u8]) -> bool {
        self.has(self.hashes_of(item))
    }

    /// Returns whether the item is new.
    #[inline]
    pub(super) fn add(&mut self, item: &[u8]) -> Result<bool, Refusal> {
        let hashes = self.hashes_of(item);
        if self.has(hashes) {
            return Ok(false);
        }
        if self.newest().room() == 0 {
            let layer = self.layer_after(self.newest())?;
            self.layers.reserve_exact(1);
            self.layers.push(layer);
        }
        let newest = self.layers.len() - 1;
        self.layers[newest].insert(hashes);
        self.items = self.items.wrapping_add(1);
        Ok(true)
    }

    /// Visits the newest layer and those that so many new items would add, each with the number that it would take.
    fn plan(&self, mut items: usize, mut visit: impl FnMut(&Layer, usize)) {
        let (mut layer, mut planned) = (self.newest(), None);
        loop {
            let taken = items.min(layer.room() as usize);
            visit(layer, taken);
            items -= taken;
            match (items > 0).then(|| self.layer_after(layer)) {
                Some(Ok(next)) => layer = planned.insert(next),
                _ => return,
            }
        }
    }

    /// The most memory that adding so many items can take.
    pub(super) fn growth_bytes(&self, items: usize) -> usize {
        let mut bytes = 0;
        self.plan(items, |layer, taken| {
            bytes += layer.bytes.growth_bytes(taken * layer.shape.hashes as usize)
        });
        bytes
    }

    /// The most bits that are looked at for one of so many added items.
    pub(super) fn steps_per_addition(&self, items: usize) -> usize {
        let mut steps = self.steps_per_item() - self.newest().shape.hashes as usize;
        self.plan(items, |layer, _| steps += layer.shape.hashes as usize);
        steps
    }

    /// The size of all layers' bits, allocated or not.
    pub(super) fn size_bytes(&self) -> usize {
        self.layers.iter().map(|layer| layer.bytes.len()).sum()
    }

    /// The most bits that are looked at for one item, as long as no layer is added.
    #[inline]
    pub(super) fn steps_per_item(&self) -> usize {
        self.layers.iter().map(|layer| layer.shape.hashes as usize).sum()
    }

    fn newest(&self) -> &Layer {
        &self.layers[self.layers.len() - 1]
    }

    #[cold]
    fn layer_after(&self, Layer { shape, .. }: &Layer) -> Result<Layer, Refusal> {
        if !self.is_scaling() {
            return Err(Refusal::Full);
        }
        let capacity = shape.capacity.checked_mul(self.expansion).ok_or(Refusal::CannotGrow)?;
        let is_rounded = !self.options.contains(Options::EXACT_SIZE);
        Layer::empty(capacity, shape.error_rate * TIGHTENING, is_rounded).ok_or(Refusal::CannotGrow)
    }

    #[inline]
    fn has(&self, hashes: Hashes) -> bool {
        self.layers.iter().rev().any(|layer| layer.contains(hashes))
    }

    #[inline]
    fn hashes_of(&self, item: &[u8]) -> Hashes {
        if self.options.contains(Options::WIDE_HASHES) {
            let first = murmur::hash_64(item, murmur::MULTIPLIER_64);
            return [first, murmur::hash_64(item, first)];
        }
        let first = murmur::hash_32(item, NARROW_SEED);
        [first, murmur::hash_32(item, first)].map(u64::from)
    }
}
