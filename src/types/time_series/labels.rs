//! Labels, and the filters that select series by them.

use std::sync::Arc;

use crate::base::alloc::size_class;

/// The name of a key.
pub type Name = Arc<[u8]>;
/// In the order in which they were given. A name may come twice.
pub type Labels = Arc<[Label]>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Label {
    pub name: Box<[u8]>,
    pub value: Box<[u8]>,
}

impl Label {
    pub fn new(name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Self {
        Self { name: name.as_ref().into(), value: value.as_ref().into() }
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + size_class(self.name.len()) + size_class(self.value.len())
    }
}

/// One of `name=value`, `name=(a,b)` and `name=`, or the same with `!=`.
pub struct Filter<'a> {
    name: &'a [u8],
    /// Sorted. `None` stands for any value.
    values: Option<Vec<&'a [u8]>>,
    /// Whether a series must have such a label, or must not.
    is_wanted: bool,
}

impl<'a> Filter<'a> {
    /// As in Redis, a run of the operator's characters is one separator, and a second one ends the value.
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        let is_negated = memchr::memmem::find(text, b"!=").is_some();
        let parts = text.split(|&byte| byte == b'=' || (is_negated && byte == b'!'));
        let mut parts = parts.filter(|part| !part.is_empty());
        let name = parts.next().filter(|_| text.contains(&b'='))?;
        let values = match parts.next() {
            None => None,
            Some(b"()") => Some(Vec::new()),
            Some([b'(', list @ ..]) => {
                let values = list.strip_suffix(b")")?.split(|&byte| byte == b',');
                let mut values: Vec<_> = values.collect();
                values.sort_unstable();
                values.dedup();
                Some((!values[0].is_empty()).then_some(values)?)
            }
            Some(value) => Some(vec![value]),
        };
        Some(Self { name, is_wanted: values.is_some() != is_negated, values })
    }

    /// Whether the index can list the series that pass. A query needs one such filter.
    pub fn is_listed(&self) -> bool {
        self.is_wanted && self.values.is_some()
    }

    /// Looks up the labels of which a series must have one, if the filter [is listed](Self::is_listed).
    pub fn look_up<T>(&self, find: impl Fn(&Label) -> Option<T>) -> Vec<T> {
        // The name may be long, and is copied only once.
        let mut label = Label::new(self.name, "");
        let found = self.values.iter().flatten().filter_map(|&value| {
            label.value = value.into();
            find(&label)
        });
        found.collect()
    }

    pub fn accepts(&self, labels: &[Label]) -> bool {
        let is_among =
            |value: &[u8]| self.values.as_ref().is_none_or(|all| all.binary_search(&value).is_ok());
        labels.iter().any(|it| *it.name == *self.name && is_among(&it.value)) == self.is_wanted
    }
}
