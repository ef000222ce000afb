//! A set of commands, keys and channels. A request must fit one selector whole.

use super::attempt::Attempt;
use super::catalog::Catalog;
use super::commands::Commands;
use super::databases::Databases;
use super::patterns::{Channels, Keys, Rights};
use super::rules::{Fault, Grammar};
use crate::spec::{Flags, FoundKeys};

/// What stood in the way, with the index of its word. The greater, the further the request got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Denial {
    Command,
    Database(usize),
    Key(usize),
    Channel(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Selector {
    commands: Commands,
    databases: Databases,
    pub(super) keys: Keys,
    pub(super) channels: Channels,
}

impl Selector {
    pub(super) fn new(channels: Channels) -> Self {
        Self {
            commands: Commands::default(),
            databases: Databases::All,
            keys: Keys::NONE,
            channels,
        }
    }

    pub(super) fn unrestricted() -> Self {
        Self { commands: Commands::all(), keys: Keys::All, ..Self::new(Channels::All) }
    }

    /// Reads what stands between the parentheses.
    pub(super) fn parse(text: &[u8], grammar: Grammar) -> Result<Self, Fault> {
        let mut selector = Self::new(grammar.channels.into());
        for rule in text.split(|&byte| byte == b' ').filter(|rule| !rule.is_empty()) {
            selector.apply(rule, grammar.catalog)?;
            // Once saved and read again, it would end the selector and leave the rest to the user.
            if rule.ends_with(b")") {
                return Err(Fault::Syntax);
            }
        }
        Ok(selector)
    }

    pub(super) fn apply(&mut self, rule: &[u8], catalog: &Catalog) -> Result<(), Fault> {
        match &rule.to_ascii_lowercase()[..] {
            b"allkeys" | b"~*" => self.keys = Keys::All,
            b"resetkeys" => self.keys = Keys::NONE,
            b"allchannels" | b"&*" => self.channels = Channels::All,
            b"resetchannels" => self.channels = Channels::NONE,
            b"allcommands" | b"+@all" => self.commands = Commands::all(),
            b"nocommands" | b"-@all" => self.commands = Commands::default(),
            b"alldbs" => self.databases = Databases::All,
            b"resetdbs" => self.databases = Databases::NONE,
            [b'd', b'b', b'=', list @ ..] => self.databases = Databases::parse(list)?,
            [b'~' | b'%', ..] => self.keys.add(rule)?,
            [b'&', ..] => self.channels.add(&rule[1..])?,
            lower @ [b'+' | b'-', ..] => self.commands.apply(lower, catalog)?,
            _ => return Err(Fault::Syntax),
        }
        Ok(())
    }

    pub(super) fn is_unrestricted(&self) -> bool {
        self.commands.is_all()
            && self.keys.allow_all_under(b"", Rights::all())
            && self.channels == Channels::All
            && self.databases == Databases::All
    }

    pub(super) fn check(&self, attempt: Attempt, keys: &FoundKeys) -> Result<(), Denial> {
        if !self.commands.allow(attempt) && !attempt.spec.flags.contains(Flags::NO_AUTH) {
            return Err(Denial::Command);
        }
        if self.databases != Databases::All && attempt.spec.flags.contains(Flags::ALL_DATABASES) {
            return Err(Denial::Database(0));
        }
        if let Some((index, _)) = attempt.databases().find(|it| !self.databases.allow(it.1)) {
            return Err(Denial::Database(index));
        }
        let word = |index| attempt.request.get(index).unwrap_or_default();
        for &(index, flags) in keys {
            if !self.keys.allow(word(index), Rights::needed_for(flags)) {
                return Err(Denial::Key(index));
            }
        }
        let (mut channels, are_patterns) = attempt.channels();
        let barred = channels.find(|&index| !self.channels.allow(word(index), are_patterns));
        barred.map_or(Ok(()), |index| Err(Denial::Channel(index)))
    }

    /// Its parts, as `ACL GETUSER` names and shows them.
    pub fn parts(&self) -> Vec<(&'static str, Vec<u8>)> {
        let parts = [
            ("commands", self.commands.to_rules()),
            ("keys", self.keys.to_rules()),
            ("channels", self.channels.to_rules()),
        ];
        let parts = parts.into_iter().map(|(name, rules)| (name, rules.join(&b' ')));
        parts.chain(self.databases.to_rule().map(|rule| ("databases", rule))).collect()
    }

    pub(super) fn to_rules(&self) -> Vec<Vec<u8>> {
        let mut rules = self.keys.to_rules();
        rules.extend((self.channels != Channels::All).then(|| "resetchannels".into()));
        [
            rules,
            self.channels.to_rules(),
            Vec::from_iter(self.databases.to_rule()),
            self.commands.to_rules(),
        ]
        .concat()
    }
}
