//! One user: how to log in, and the selectors that say what is allowed then.

use std::iter;

use sha2::{Digest as _, Sha256};
use subtle::{Choice, ConstantTimeEq};

use super::attempt::Attempt;
use super::patterns::{Channels, Keys, Rights};
use super::rules::{self, Fault, Grammar, Mistake};
use super::selector::{Denial, Selector};
use crate::spec::{FoundKeys, KeyFlags};

pub type Digest = [u8; 32];

pub fn digest(password: &[u8]) -> Digest {
    Sha256::digest(password).into()
}

#[derive(Clone, Debug, PartialEq)]
pub struct User {
    is_enabled: bool,
    /// `None` after `nopass`: any password will do.
    passwords: Option<Vec<Digest>>,
    /// Only kept to be shown, since every payload is checked.
    skips_sanitizing: bool,
    pub root: Selector,
    pub selectors: Vec<Selector>,
}

impl Default for User {
    /// A user who can do nothing.
    fn default() -> Self {
        Self {
            is_enabled: false,
            passwords: Some(Vec::new()),
            skips_sanitizing: false,
            root: Selector::new(Channels::NONE),
            selectors: Vec::new(),
        }
    }
}

/// Rules.
impl User {
    pub(super) fn new(grammar: Grammar) -> Self {
        Self { root: Selector::new(grammar.channels.into()), ..Self::default() }
    }

    /// The default user, where no rules are given for it.
    pub(super) fn unrestricted(password: &[u8]) -> Self {
        let mut user = Self { is_enabled: true, root: Selector::unrestricted(), ..Self::default() };
        user.set_only_password(password);
        user
    }

    /// The empty password stands for none.
    pub(super) fn set_only_password(&mut self, password: &[u8]) {
        self.passwords = (!password.is_empty()).then(|| vec![digest(password)]);
    }

    pub(super) fn with_rules(mut self, words: &[&[u8]], grammar: Grammar) -> Result<Self, Mistake> {
        let rules = rules::gather(words)?;
        for (index, rule) in rules.iter().enumerate() {
            self.apply(rule, grammar).map_err(|fault| {
                let secret_at = rules::may_be_secret(&rules, index).then_some(index + 1);
                Mistake { rule: rule.clone(), fault, secret_at }
            })?;
        }
        Ok(self)
    }

    fn apply(&mut self, rule: &[u8], grammar: Grammar) -> Result<(), Fault> {
        let operand = rule.get(1..).unwrap_or_default();
        match &rule.to_ascii_lowercase()[..] {
            b"" => {}
            b"on" => self.is_enabled = true,
            b"off" => self.is_enabled = false,
            b"sanitize-payload" => self.skips_sanitizing = false,
            b"skip-sanitize-payload" => self.skips_sanitizing = true,
            b"nopass" => self.passwords = None,
            b"resetpass" => self.passwords = Some(Vec::new()),
            b"clearselectors" => self.selectors.clear(),
            b"reset" => *self = Self::new(grammar),
            [b'>', ..] => self.add_password(digest(operand)),
            [b'#', ..] => self.add_password(parse_digest(operand)?),
            [b'<', ..] => self.remove_password(digest(operand))?,
            [b'!', ..] => self.remove_password(parse_digest(operand)?)?,
            [b'(', .., b')'] => {
                self.selectors.push(Selector::parse(&rule[1..rule.len() - 1], grammar)?);
            }
            _ => self.root.apply(rule, grammar.catalog)?,
        }
        Ok(())
    }

    fn add_password(&mut self, digest: Digest) {
        let passwords = self.passwords.get_or_insert_default();
        if !passwords.contains(&digest) {
            passwords.push(digest);
        }
    }

    fn remove_password(&mut self, digest: Digest) -> Result<(), Fault> {
        let passwords = self.passwords.as_mut().ok_or(Fault::NoSuchPassword)?;
        let index = passwords.iter().position(|known| *known == digest);
        passwords.remove(index.ok_or(Fault::NoSuchPassword)?);
        Ok(())
    }

    pub fn flags(&self) -> Vec<&'static str> {
        let mut flags = vec![if self.is_enabled { "on" } else { "off" }];
        flags.extend(self.takes_any_password().then_some("nopass"));
        flags.push(if self.skips_sanitizing {
            "skip-sanitize-payload"
        } else {
            "sanitize-payload"
        });
        flags
    }

    /// In hex.
    pub fn password_digests(&self) -> impl Iterator<Item = String> {
        let to_hex = |digest: &Digest| digest.iter().map(|byte| format!("{byte:02x}")).collect();
        self.passwords.iter().flatten().map(to_hex)
    }

    /// The rules that make this user of a new one, with spaces between them.
    pub(super) fn describe(&self) -> Vec<u8> {
        let mut rules: Vec<Vec<u8>> = self.flags().into_iter().map(Vec::from).collect();
        rules.extend(self.password_digests().map(|digest| format!("#{digest}").into()));
        rules.extend(self.root.to_rules());
        for selector in &self.selectors {
            rules.push([b"(", &selector.to_rules().join(&b' ')[..], b")"].concat());
        }
        rules.join(&b' ')
    }
}

/// Decisions.
impl User {
    pub(super) fn is_enabled(&self) -> bool {
        self.is_enabled
    }

    pub fn takes_any_password(&self) -> bool {
        self.passwords.is_none()
    }

    /// Whether one can be this user without logging in.
    pub fn is_open(&self) -> bool {
        self.is_enabled && self.takes_any_password()
    }

    /// Every digest is compared in full, so that the time taken tells nothing about them.
    pub(super) fn accepts(&self, digest: &Digest) -> bool {
        let known = self.passwords.iter().flatten();
        let is_known = known.fold(Choice::from(0), |found, known| found | known.ct_eq(digest));
        self.is_enabled && (self.takes_any_password() || is_known.into())
    }

    pub(super) fn is_unrestricted(&self) -> bool {
        self.all_selectors().any(Selector::is_unrestricted)
    }

    /// If no selector allows the request, the denial is that of the one that came closest.
    pub fn check(&self, attempt: Attempt) -> Result<(), Denial> {
        let (keys, mut closest) = (keys_of(attempt), Denial::Command);
        for selector in self.all_selectors() {
            match selector.check(attempt, &keys) {
                Ok(()) => return Ok(()),
                Err(denial) => closest = closest.max(denial),
            }
        }
        Err(closest)
    }

    /// Whether the request may also do what these flags say to every key that begins with `prefix`.
    pub fn may_access_all_under(&self, attempt: Attempt, prefix: &[u8], flags: KeyFlags) -> bool {
        self.has_selector_for(attempt, |keys| {
            keys.allow_all_under(prefix, Rights::needed_for(flags))
        })
    }

    /// Whether the request may also do to a key what these flags say.
    pub fn may_access(&self, attempt: Attempt, key: &[u8], flags: KeyFlags) -> bool {
        self.has_selector_for(attempt, |keys| keys.allow(key, Rights::needed_for(flags)))
    }

    /// Whether one selector both allows the request and has key patterns that fit.
    fn has_selector_for(&self, attempt: Attempt, fit: impl Fn(&Keys) -> bool) -> bool {
        let keys = keys_of(attempt);
        self.all_selectors()
            .any(|selector| fit(&selector.keys) && selector.check(attempt, &keys).is_ok())
    }

    pub fn may_listen_to(&self, name: &[u8], is_pattern: bool) -> bool {
        self.all_selectors().any(|selector| selector.channels.allow(name, is_pattern))
    }

    fn all_selectors(&self) -> impl Iterator<Item = &Selector> {
        iter::once(&self.root).chain(&self.selectors)
    }
}

/// A request that does not hold the keys that it claims is left to its handler to refuse.
fn keys_of(Attempt { spec, request, .. }: Attempt) -> FoundKeys {
    spec.keys_in(request).unwrap_or_default()
}

fn parse_digest(hex: &[u8]) -> Result<Digest, Fault> {
    let value_of = |digit| b"0123456789abcdef".iter().position(|&known| known == digit);
    let (pairs, []) = hex.as_chunks() else { return Err(Fault::BadHash) };
    let bytes =
        pairs.iter().map(|&[high, low]| Some((value_of(high)? * 16 + value_of(low)?) as u8));
    bytes.collect::<Option<Vec<_>>>().and_then(|bytes| bytes.try_into().ok()).ok_or(Fault::BadHash)
}
