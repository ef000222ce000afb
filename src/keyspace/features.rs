//! What the data has that not every server knows.

use super::view::KeyView;
use crate::value::Value;
use crate::value::registered::TypeId;
use crate::value::stream::Extras;

/// In the order in which Redis's file formats have gained them, so a format holds all up to some point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Feature {
    Libraries,
    FieldDeadlines,
    Producers,
    ReleasedEntries,
    Arrays,
}

impl Feature {
    /// Those whose keys a database counts, the newest last. It has an index of hashes with deadlines instead.
    pub(super) const COUNTED: [Self; 3] = [Self::Producers, Self::ReleasedEntries, Self::Arrays];

    /// The newest that a value has.
    #[inline]
    pub fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Hash(hash) => hash.earliest_deadline().map(|_| Self::FieldDeadlines),
            // Released entries come with a retention, so a plain stream is spared a look at each group.
            Value::Stream(stream) if stream.producers().is_none() => None,
            Value::Stream(stream) => match stream.extras() {
                Extras::None => None,
                Extras::Producers => Some(Self::Producers),
                Extras::ReleasedEntries => Some(Self::ReleasedEntries),
            },
            Value::Registered(value) => {
                matches!(value.id(), TypeId::Native(_)).then_some(Self::Arrays)
            }
            Value::String(_) | Value::List(_) | Value::Set(_) | Value::SortedSet(_) => None,
        }
    }

    /// For the end of a sentence.
    pub fn description(self) -> &'static str {
        match self {
            Self::Libraries => "function libraries",
            Self::FieldDeadlines => "hash fields that expire",
            Self::Producers => "streams with idempotent producers",
            Self::ReleasedEntries => "stream entries that XNACK has released",
            Self::Arrays => "arrays",
        }
    }
}

impl KeyView<'_> {
    #[inline]
    pub fn feature(self) -> Option<Feature> {
        Feature::of(self.value()?)
    }
}
