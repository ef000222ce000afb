//! Finds the series of a database by their labels.

use std::collections::{BTreeMap, BTreeSet};

use super::labels::{Filter, Label, Labels, Name};
use super::series::Series;
use crate::base::clock::UnixMs;
use crate::value::registered::{Index, Stored};
use crate::value::{Typed, Value};

/// It is made of trees, which never pause to grow. Series without labels are not in it.
#[derive(Default)]
pub struct LabelIndex {
    labels_by_key: BTreeMap<Name, Labels>,
    keys_by_label: BTreeMap<Label, BTreeSet<Name>>,
}

impl LabelIndex {
    /// In order. It looks only at the series that pass the narrowest filter.
    pub fn find(&self, filters: &[Filter]) -> Vec<Name> {
        let listed = filters
            .iter()
            .filter(|filter| filter.is_listed())
            .map(|filter| filter.look_up(|label| self.keys_by_label.get(label)));
        let narrowest = listed.min_by_key(|sets| sets.iter().map(|set| set.len()).sum::<usize>());
        let passes = |key: &&Name| {
            let labels = &self.labels_by_key[*key];
            filters.iter().all(|filter| filter.accepts(labels))
        };
        let mut keys: Vec<_> =
            narrowest.into_iter().flatten().flatten().filter(passes).cloned().collect();
        keys.sort();
        keys.dedup();
        keys
    }

    fn remove(&mut self, key: &[u8]) {
        for label in self.labels_by_key.remove(key).as_deref().unwrap_or_default() {
            if self.keys_by_label.get_mut(label).is_some_and(|it| it.remove(key) && it.is_empty()) {
                self.keys_by_label.remove(label);
            }
        }
    }
}

impl Index for LabelIndex {
    fn covers(&self, _: &[u8], value: &Value) -> bool {
        Series::of(value).is_some()
    }

    fn follows_edits(&self) -> bool {
        false
    }

    fn update(&mut self, key: &[u8], stored: Option<Stored>, _: UnixMs) {
        let series = stored.and_then(|stored| Series::of(stored.value));
        let series = series.filter(|series| !series.labels().is_empty());
        if self.labels_by_key.get(key) == series.map(Series::labels) {
            return;
        }
        self.remove(key);
        let Some(series) = series else { return };
        for label in series.labels().iter() {
            self.keys_by_label.entry(label.clone()).or_default().insert(series.key.clone());
        }
        self.labels_by_key.insert(series.key.clone(), series.labels().clone());
    }

    fn is_void(&self) -> bool {
        self.labels_by_key.is_empty()
    }
}
