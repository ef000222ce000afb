//! The words of a request that no monitor and no slow log may show. A command's row says which.

use crate::config::Config;
use crate::resp::Args;

const STAND_IN: &[u8] = b"(redacted)";

#[derive(Clone, Copy)]
pub enum Secrets {
    None,
    /// All words from this index on.
    From(usize),
    /// So many words after each of these tokens, wherever it stands. That holds for a malformed request too.
    After(&'static [(&'static str, usize)]),
    /// The value after the name of each secret directive.
    DirectiveValues,
}

impl Secrets {
    /// The request's words, with a stand-in for each secret.
    pub fn redact(self, request: Args<'_>) -> impl ExactSizeIterator<Item = &[u8]> {
        let words = request.iter().enumerate();
        words.map(move |(index, word)| if self.hides(request, index) { STAND_IN } else { word })
    }

    fn hides(self, request: Args, index: usize) -> bool {
        let before = |distance| index.checked_sub(distance).and_then(|index| request.get(index));
        match self {
            Self::None => false,
            Self::From(first) => index >= first,
            Self::After(tokens) => tokens.iter().any(|&(token, count)| {
                let mut words = (1..=count).filter_map(before);
                words.any(|word| word.eq_ignore_ascii_case(token.as_bytes()))
            }),
            Self::DirectiveValues => before(1).is_some_and(Config::is_secret),
        }
    }
}
