//! A series: its settings, its samples, and its ends of compaction rules. It decides what becomes of a new sample.

use super::chunk::Chunk;
use super::labels::{Label, Labels, Name};
use super::rule::{Rule, Source, Update};
use super::sample::{Order, Sample, Span};
use super::samples::Samples;
use crate::base::alloc::size_class;
use crate::config::time_series::{CHUNK_BYTES, ChunkEncoding, DuplicatePolicy};
use crate::value::registered::Linked;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// 0 keeps all samples.
    pub retention_ms: u64,
    pub chunk_bytes: usize,
    pub encoding: ChunkEncoding,
    /// `None` leaves it to `ts-duplicate-policy`.
    pub duplicates: Option<DuplicatePolicy>,
    pub ignored: Tolerance,
}

/// How close to the last sample a new one must be for `IGNORE` to drop it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tolerance {
    pub time_ms: u64,
    pub value: f64,
}

#[derive(Clone)]
pub struct Series {
    /// Files hold it in the value too.
    pub key: Name,
    pub settings: Settings,
    pub samples: Samples,
    /// The series that has a rule with this one as its destination.
    pub source: Option<Name>,
    pub rules: Vec<Rule>,
    labels: Labels,
    labels_bytes: usize,
}

/// Why a sample is not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    TooOld,
    Duplicate,
    /// `IGNORE` has dropped it in favour of the sample at this time.
    Ignored(u64),
}

/// What a write leaves to be done to the destinations with these names.
pub type Updates = Vec<(Name, Update)>;

impl Default for Series {
    fn default() -> Self {
        let settings = Settings {
            retention_ms: 0,
            chunk_bytes: *CHUNK_BYTES.start(),
            encoding: ChunkEncoding::Compressed,
            duplicates: None,
            ignored: Tolerance::default(),
        };
        Self::new(b"", settings, Labels::default())
    }
}

impl Series {
    pub fn new(key: &[u8], settings: Settings, labels: Labels) -> Self {
        let mut series = Self {
            key: key.into(),
            settings,
            samples: Samples::new(Chunk::new(settings.encoding, settings.chunk_bytes)),
            source: None,
            rules: Vec::new(),
            labels: Labels::default(),
            labels_bytes: 0,
        };
        series.set_labels(labels);
        series
    }

    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    pub fn set_labels(&mut self, labels: Labels) {
        (self.labels_bytes, self.labels) = (labels.iter().map(Label::memory_bytes).sum(), labels);
    }

    pub fn rule_for(&self, destination: &[u8]) -> Option<&Rule> {
        self.rules.iter().find(|rule| *rule.destination == *destination)
    }

    /// The start of its retention. Earlier samples are hidden, and go with their chunks.
    #[inline]
    pub fn retention_start_ms(&self) -> u64 {
        let last = self.samples.last().filter(|_| self.settings.retention_ms > 0);
        last.map_or(0, |last| last.at_ms.saturating_sub(self.settings.retention_ms))
    }

    pub fn within(&self, span: Span, order: Order) -> impl Iterator<Item = Sample> {
        self.samples.within(span.not_before(self.retention_start_ms()), order)
    }

    pub fn heap_bytes(&self) -> usize {
        let names = self.rules.iter().map(|rule| &rule.destination).chain(&self.source);
        names.chain([&self.key]).map(|name| size_class(name.len() + 16)).sum::<usize>()
            + size_class(self.rules.capacity() * size_of::<Rule>())
            + self.labels_bytes
            + self.samples.memory_bytes()
    }
}

/// Changes to the samples.
impl Series {
    /// The sample that is to be stored for one that a client gives.
    #[inline]
    pub fn admit(&self, new: Sample, policy: DuplicatePolicy) -> Result<Sample, Refusal> {
        let Some(last) = self.samples.last() else { return Ok(new) };
        let ignored = self.settings.ignored;
        if policy == DuplicatePolicy::Last
            && self.source.is_none()
            && new.at_ms.checked_sub(last.at_ms).is_some_and(|gap_ms| gap_ms <= ignored.time_ms)
            && (new.value - last.value).abs() <= ignored.value
        {
            return Err(Refusal::Ignored(last.at_ms));
        }
        if new.at_ms > last.at_ms {
            return Ok(new);
        }
        if new.at_ms < self.retention_start_ms() {
            return Err(Refusal::TooOld);
        }
        let Some(old) = self.samples.get(new.at_ms) else { return Ok(new) };
        let value = merge(old.value, new.value, policy).ok_or(Refusal::Duplicate)?;
        Ok(Sample { value, ..new })
    }

    /// Adds a sample, or replaces the one at its time.
    #[inline]
    pub fn put(&mut self, sample: Sample) -> Updates {
        if self.samples.last().is_some_and(|last| sample.at_ms <= last.at_ms) {
            self.samples.put(sample, self.settings.chunk_bytes);
            return self.tell_rules(|rule, source| rule.follow_late(source, sample.at_ms));
        }
        if !self.samples.push(sample) {
            self.begin_chunk(sample);
        }
        self.tell_rules(|rule, _| rule.follow_append(sample))
    }

    #[cold]
    fn begin_chunk(&mut self, first: Sample) {
        self.samples.trim(self.retention_start_ms());
        let mut chunk = Chunk::new(self.settings.encoding, self.settings.chunk_bytes);
        chunk.push(first);
        self.samples.push_chunk(chunk);
    }

    /// Returns the number of samples removed too.
    pub fn remove(&mut self, span: Span) -> (usize, Updates) {
        let last = self.samples.last().filter(|_| span.from_ms <= span.to_ms);
        let Some(Sample { at_ms: last_ms, .. }) = last else { return (0, Vec::new()) };
        let count = self.samples.remove(span);
        (count, self.tell_rules(|rule, source| rule.follow_removal(source, span, last_ms)))
    }

    /// Follows a change to its source.
    pub fn apply(&mut self, update: Update) {
        match update {
            Update::Close(sample) if sample.at_ms < self.retention_start_ms() => {}
            Update::Close(sample) | Update::Correct(sample) => _ = self.put(sample),
            Update::Remove(span) => _ = self.remove(span),
        }
    }

    #[inline]
    fn tell_rules<Own: IntoIterator<Item = Update>>(
        &mut self,
        mut tell: impl FnMut(&mut Rule, Source) -> Own,
    ) -> Updates {
        let (retention_start_ms, mut updates) = (self.retention_start_ms(), Vec::new());
        for rule in &mut self.rules {
            let own = tell(rule, Source { samples: &self.samples, retention_start_ms });
            updates.extend(own.into_iter().map(|update| (rule.destination.clone(), update)));
        }
        updates
    }
}

/// `None` if the policy refuses. A number is preferred to NaN, and is not combined with one.
fn merge(old: f64, new: f64, policy: DuplicatePolicy) -> Option<f64> {
    use DuplicatePolicy::*;
    match policy {
        Block => None,
        Last => Some(if new.is_nan() { old } else { new }),
        First => Some(if old.is_nan() { new } else { old }),
        _ if old.is_nan() != new.is_nan() => None,
        Min => Some(if old < new { old } else { new }),
        Max => Some(if old > new { old } else { new }),
        Sum => Some(old + new),
    }
}

impl Linked for Series {
    fn set_own_key(&mut self, key: &[u8]) {
        if *self.key != *key {
            self.key = key.into();
        }
    }

    fn peers(&self) -> Vec<Name> {
        self.rules.iter().map(|rule| &rule.destination).chain(&self.source).cloned().collect()
    }

    fn rename_peer(&mut self, from: &[u8], to: &[u8]) {
        let names = self.rules.iter_mut().map(|rule| &mut rule.destination).chain(&mut self.source);
        names.filter(|name| ***name == *from).for_each(|name| *name = to.into());
    }

    fn retain_peers(&mut self, is_kept: &dyn Fn(&[u8]) -> bool) {
        self.rules.retain(|rule| is_kept(&rule.destination));
        self.source.take_if(|source| !is_kept(source));
    }
}
