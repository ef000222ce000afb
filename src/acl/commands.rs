//! The commands that a selector allows.

use super::attempt::Attempt;
use super::catalog::{Catalog, is_below, is_of_module};
use super::rules::{Fault, is_one_word};
use crate::base::ids::CommandId;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Commands {
    /// Whether the rules start from `+@all` or from `-@all`.
    starts_from_all: bool,
    /// The rules since then, in lower case with their sign, without those that a later one overrides.
    rules: Vec<Vec<u8>>,
    /// By id: whether the rules have turned that start around.
    is_exception: Vec<bool>,
    /// Commands that are allowed only with this first argument, as in `+select|0`.
    first_arguments: Vec<(CommandId, Vec<u8>)>,
}

impl Commands {
    pub fn all() -> Self {
        Self { starts_from_all: true, ..Self::default() }
    }

    pub fn is_all(&self) -> bool {
        self.starts_from_all && !self.is_exception.contains(&true)
    }

    pub fn allow(&self, Attempt { id, request, .. }: Attempt) -> bool {
        let has = |wanted| request.get(1).is_some_and(|first| first.eq_ignore_ascii_case(wanted));
        self.starts_from_all != (self.is_exception.get(usize::from(id.0)) == Some(&true))
            || self.first_arguments.iter().any(|(command, wanted)| *command == id && has(wanted))
    }

    /// Takes a rule in lower case that starts with `+` or `-`.
    pub fn apply(&mut self, rule: &[u8], catalog: &Catalog) -> Result<(), Fault> {
        let (is_allowed, name) = (rule.starts_with(b"+"), &rule[1..]);
        let command = &name[..memchr::memchr(b'|', name).unwrap_or(name.len())];
        let is_lacking =
            || catalog.find(command).is_none() || !catalog.subcommands_of(command).is_empty();
        if let Some(ids) = name.strip_prefix(b"@").and_then(|it| catalog.in_category(it)) {
            self.set(&ids, is_allowed, catalog);
        } else if let Some(id) = catalog.find(name) {
            self.set(&[vec![id], catalog.subcommands_of(name)].concat(), is_allowed, catalog);
        } else if is_of_module(name) && is_one_word(name) && is_lacking() {
            // It is about a command that Spindle lacks, and is only remembered.
        } else if is_allowed {
            let allowance = parse_first_argument(name, catalog)?;
            self.first_arguments.retain(|earlier| *earlier != allowance);
            self.first_arguments.push(allowance);
        } else {
            return Err(Fault::UnknownName);
        }
        self.rules.retain(|earlier| earlier[1..] != *name && !is_below(&earlier[1..], name));
        self.rules.push(rule.into());
        Ok(())
    }

    fn set(&mut self, ids: &[CommandId], is_allowed: bool, catalog: &Catalog) {
        self.is_exception.resize(catalog.0.len(), false);
        for id in ids {
            self.is_exception[usize::from(id.0)] = is_allowed != self.starts_from_all;
        }
        self.first_arguments.retain(|(id, _)| !ids.contains(id));
    }

    pub fn to_rules(&self) -> Vec<Vec<u8>> {
        let start = if self.starts_from_all { "+@all" } else { "-@all" };
        [&[start.into()], &self.rules[..]].concat()
    }
}

fn parse_first_argument(name: &[u8], catalog: &Catalog) -> Result<(CommandId, Vec<u8>), Fault> {
    let bar = memchr::memrchr(b'|', name).ok_or(Fault::UnknownName)?;
    let (command, argument) = (&name[..bar], &name[bar + 1..]);
    let id = catalog.find(command).ok_or(Fault::UnknownName)?;
    if command.contains(&b'|') {
        Err(Fault::ArgumentOfSubcommand)
    } else if argument.is_empty() || !is_one_word(argument) {
        Err(Fault::Syntax)
    } else if !catalog.subcommands_of(command).is_empty() {
        Err(Fault::UnknownName)
    } else {
        Ok((id, argument.into()))
    }
}
