//! How words become rules, and what can be wrong with one. The texts are Redis's.

use super::catalog::Catalog;
use crate::config::ChannelDefault;
use crate::resp::Error;

/// What the meaning of a rule depends on.
#[derive(Clone, Copy)]
pub struct Grammar<'a> {
    pub catalog: &'a Catalog,
    pub channels: ChannelDefault,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Syntax,
    UnknownName,
    AfterAllKeys,
    AfterAllChannels,
    NoSuchPassword,
    BadHash,
    ArgumentOfSubcommand,
    OpenSelector,
    NoSuchDatabase,
}

impl Fault {
    fn text(self) -> &'static str {
        match self {
            Self::Syntax => "Syntax error",
            Self::UnknownName => "Unknown command or category name in ACL",
            Self::AfterAllKeys => {
                "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not \
                 have any effect. Try 'resetkeys' to start with an empty list of patterns"
            }
            Self::AfterAllChannels => {
                "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does \
                 not have any effect. Try 'resetchannels' to start with an empty list of channels"
            }
            Self::NoSuchPassword => {
                "The password you are trying to remove from the user does not exist"
            }
            Self::BadHash => {
                "The password hash must be exactly 64 characters and contain only lowercase \
                 hexadecimal characters"
            }
            Self::ArgumentOfSubcommand => "Allowing first-arg of a subcommand is not supported",
            Self::NoSuchDatabase => "The provided database ID is out of range",
            Self::OpenSelector => "Unmatched parenthesis in selector definition",
        }
    }
}

#[derive(Debug)]
pub struct Mistake {
    pub rule: Vec<u8>,
    pub fault: Fault,
    /// Its place among the rules, from 1, if it must not be repeated in the log.
    pub secret_at: Option<usize>,
}

impl Mistake {
    /// For the client that has sent the rule.
    pub fn to_reply(&self) -> Error {
        let (before, after, cause) = match self.fault {
            Fault::OpenSelector => ("Unmatched parenthesis in acl selector starting at", ".", ""),
            fault => ("Error in ACL SETUSER modifier", ": ", fault.text()),
        };
        let [before, after, cause] = [before, after, cause].map(str::as_bytes);
        Error::join(&[b"ERR ", before, b" '", &self.rule, b"'", after, cause])
    }

    /// For the log. It names the rule, unless that may be a password or a part of one.
    pub fn without_secrets(&self) -> String {
        let cause = self.fault.text();
        match self.secret_at {
            Some(place) => format!("{cause} in rule {place}, which may be a password"),
            None => format!("Error in applying operation '{}': {cause}", self.rule.escape_ascii()),
        }
    }
}

/// Whether one of the rules may be a password: as it stands, with its `>` forgotten, or as the rest of one with a space.
pub fn may_be_secret(rules: &[Vec<u8>], index: usize) -> bool {
    let is_password = |rule: &[u8]| matches!(rule, [b'>' | b'<' | b'#' | b'!', ..]);
    let has_form = |word: &[u8]| {
        matches!(word, [] | [b'+' | b'-' | b'~' | b'%' | b'&', ..] | [b'd', b'b', b'=', ..])
    };
    let (before, rule) = (&rules[..index], &rules[index]);
    let mut words = rule.split(|byte| b" ()".contains(byte));
    let has_password =
        before.iter().any(|rule| is_password(rule) || rule.eq_ignore_ascii_case(b"nopass"));
    let follows_password = before.last().is_some_and(|rule| is_password(rule));
    words.clone().any(is_password) || (follows_password || !has_password) && !words.all(has_form)
}

/// Joins the words of each selector, from `(` to `)`, into one rule.
pub fn gather(words: &[&[u8]]) -> Result<Vec<Vec<u8>>, Mistake> {
    let (mut rules, mut rest) = (Vec::new(), words);
    while let [first, ..] = rest {
        let last = match first.starts_with(b"(") {
            true => rest.iter().position(|word| word.ends_with(b")")),
            false => Some(0),
        };
        let last = last.ok_or_else(|| Mistake {
            rule: first.to_vec(),
            fault: Fault::OpenSelector,
            secret_at: Some(rules.len() + 1),
        })?;
        rules.push(rest[..=last].join(&b' '));
        rest = &rest[last + 1..];
    }
    Ok(rules)
}

/// Whether a name or pattern can be written to a file, and read back.
pub fn is_one_word(text: &[u8]) -> bool {
    !text.iter().any(|byte| matches!(byte, 0 | b' ' | b'\t'..=b'\r'))
}
