//! Accessors for replies, which panic on a reply of another type.

use super::Frame;

impl Frame {
    #[track_caller]
    pub fn int(&self) -> i64 {
        let Self::Int(number) = self else { panic!("expected an integer, received {self:?}") };
        *number
    }

    /// The content of any kind of string, but not of an error.
    #[track_caller]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Simple(text) | Self::Bulk(text) | Self::Double(text) | Self::BigNumber(text) => {
                text
            }
            Self::Verbatim(text) => &text["txt:".len()..],
            _ => panic!("expected a string, received {self:?}"),
        }
    }

    #[track_caller]
    pub fn text(&self) -> String {
        String::from_utf8_lossy(self.bytes()).into_owned()
    }

    /// The message of an error, without the `-`.
    #[track_caller]
    pub fn error(&self) -> String {
        let Self::Error(text) = self else { panic!("expected an error, received {self:?}") };
        String::from_utf8_lossy(text).into_owned()
    }

    pub fn is_error(&self) -> bool {
        matches!(self, Self::Error(_))
    }

    /// The items of any aggregate; for a map, keys and values in turn.
    #[track_caller]
    pub fn items(&self) -> &[Frame] {
        let Some(items) = self.try_items() else { panic!("expected items, received {self:?}") };
        items
    }

    pub fn try_items(&self) -> Option<&[Frame]> {
        match self {
            Self::Array(items)
            | Self::Set(items)
            | Self::Push(items)
            | Self::Map(items)
            | Self::Attribute(items) => Some(items),
            _ => None,
        }
    }

    #[track_caller]
    pub fn texts(&self) -> Vec<String> {
        self.items().iter().map(Self::text).collect()
    }

    #[track_caller]
    pub fn sorted_texts(&self) -> Vec<String> {
        let mut texts = self.texts();
        texts.sort();
        texts
    }

    /// A value of a map, or of the array that stands for one in RESP2.
    #[track_caller]
    pub fn field(&self, name: &str) -> Option<&Frame> {
        let mut pairs = self.items().chunks_exact(2);
        pairs.find(|pair| pair[0].bytes() == name.as_bytes()).map(|pair| &pair[1])
    }
}
