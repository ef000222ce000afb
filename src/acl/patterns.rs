//! The keys and the channels that a selector allows.

use super::rules::{Fault, is_one_word};
use crate::base::glob;
use crate::config::ChannelDefault;
use crate::spec::KeyFlags;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq)]
    pub struct Rights: u8 {
        const READ = 1;
        const WRITE = 1 << 1;
    }
}

impl Rights {
    /// Empty for a command that only asks about a key, such as `EXISTS`. Either right will do for that.
    pub fn needed_for(flags: KeyFlags) -> Self {
        let mut rights = Self::empty();
        rights.set(Self::READ, flags.contains(KeyFlags::ACCESS));
        let changes = KeyFlags::INSERT | KeyFlags::UPDATE | KeyFlags::DELETE;
        rights.set(Self::WRITE, flags.intersects(changes));
        rights
    }

    /// Reads what stands before the `~`.
    fn parse(prefix: &[u8]) -> Option<Self> {
        let right_of = |letter: &u8| match letter.to_ascii_uppercase() {
            b'R' => Some(Self::READ),
            b'W' => Some(Self::WRITE),
            _ => None,
        };
        match prefix {
            [] => Some(Self::all()),
            [b'%', letters @ ..] if !letters.is_empty() => letters.iter().map(right_of).collect(),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Keys {
    All,
    Matching(Vec<(Vec<u8>, Rights)>),
}

impl Keys {
    pub const NONE: Self = Self::Matching(Vec::new());

    pub fn allow(&self, key: &[u8], needed: Rights) -> bool {
        self.has_pattern(needed, |pattern| glob::matches(pattern, key))
    }

    /// Whether one pattern allows every key that begins with `prefix`.
    pub fn allow_all_under(&self, prefix: &[u8], needed: Rights) -> bool {
        self.has_pattern(needed, |pattern| {
            let is_open_ended = pattern.strip_suffix(b"*").is_some_and(|start| {
                // In an escape or an unclosed class, the star would stand for itself.
                let last = |byte| start.iter().rposition(|&it| it == byte);
                !start.contains(&b'\\') && last(b'[') <= last(b']')
            });
            pattern == b"*" || is_open_ended && glob::matches(pattern, prefix)
        })
    }

    fn has_pattern(&self, needed: Rights, fits: impl Fn(&[u8]) -> bool) -> bool {
        let Self::Matching(patterns) = self else { return true };
        patterns.iter().any(|(pattern, rights)| rights.contains(needed) && fits(pattern))
    }

    /// Takes a rule that starts with `~` or `%`.
    pub fn add(&mut self, rule: &[u8]) -> Result<(), Fault> {
        let Self::Matching(patterns) = self else { return Err(Fault::AfterAllKeys) };
        let mut parts = rule.splitn(2, |&byte| byte == b'~');
        let rights = parts.next().and_then(Rights::parse).ok_or(Fault::Syntax)?;
        let pattern = Some(parts.next().unwrap_or_default()).filter(|text| is_one_word(text));
        let pattern = pattern.ok_or(Fault::Syntax)?;
        match patterns.iter_mut().find(|(known, _)| known == pattern) {
            Some((_, known)) => *known |= rights,
            None => patterns.push((pattern.into(), rights)),
        }
        Ok(())
    }

    pub fn to_rules(&self) -> Vec<Vec<u8>> {
        let Self::Matching(patterns) = self else { return vec!["~*".into()] };
        let to_rule = |(pattern, rights): &(Vec<u8>, Rights)| {
            let prefix = match *rights {
                Rights::READ => "%R~",
                Rights::WRITE => "%W~",
                // No pattern may follow a plain `~*`.
                _ if pattern == b"*" && patterns.len() > 1 => "%RW~",
                _ => "~",
            };
            [prefix.as_bytes(), pattern].concat()
        };
        patterns.iter().map(to_rule).collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Channels {
    All,
    Matching(Vec<Vec<u8>>),
}

impl From<ChannelDefault> for Channels {
    fn from(default: ChannelDefault) -> Self {
        match default {
            ChannelDefault::All => Self::All,
            ChannelDefault::None => Self::NONE,
        }
    }
}

impl Channels {
    pub const NONE: Self = Self::Matching(Vec::new());

    /// A subscription to a pattern takes exactly that pattern in a rule.
    pub fn allow(&self, name: &[u8], is_pattern: bool) -> bool {
        let Self::Matching(patterns) = self else { return true };
        patterns.iter().any(|own| if is_pattern { own == name } else { glob::matches(own, name) })
    }

    pub fn add(&mut self, pattern: &[u8]) -> Result<(), Fault> {
        let Self::Matching(patterns) = self else { return Err(Fault::AfterAllChannels) };
        if !is_one_word(pattern) {
            return Err(Fault::Syntax);
        }
        if !patterns.iter().any(|known| known == pattern) {
            patterns.push(pattern.into());
        }
        Ok(())
    }

    pub fn to_rules(&self) -> Vec<Vec<u8>> {
        let Self::Matching(patterns) = self else { return vec!["&*".into()] };
        patterns.iter().map(|pattern| [b"&", &pattern[..]].concat()).collect()
    }
}
