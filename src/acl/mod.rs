//! Users, what each may do, and the log of what they were denied.
//!
//! It decides and remembers. Ending a client that has lost its rights is the caller's job.

mod attempt;
mod catalog;
mod commands;
mod databases;
mod log;
mod patterns;
mod rules;
mod selector;
mod sources;
#[cfg(test)]
mod tests;
mod user;

use std::cell::{Cell, Ref, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

pub use self::attempt::Attempt;
pub use self::catalog::Catalog;
pub use self::log::{Context, Incident, Log, Reason};
use self::rules::Grammar;
pub use self::selector::{Denial, Selector};
pub use self::user::User;
use crate::base::accessors::accessors;
use crate::config::Config;
use crate::resp::Error;

pub const DEFAULT_USER: &[u8] = b"default";

/// A user under its name. Sessions share it, so that a change reaches them at once.
pub struct Account {
    pub name: Box<[u8]>,
    user: RefCell<User>,
    /// What every command asks, worked out when the user changes.
    is_unrestricted: Cell<bool>,
}

impl Account {
    fn new(name: &[u8], user: User) -> Rc<Self> {
        let is_unrestricted = user.is_unrestricted().into();
        Rc::new(Self { name: name.into(), user: user.into(), is_unrestricted })
    }

    /// For a session whose commands are not a client's. It is on no list, so nobody can change it, delete it
    /// or log in as it.
    pub fn exempt() -> Rc<Self> {
        Self::new(b"(superuser)", User::unrestricted(b""))
    }

    pub fn user(&self) -> Ref<'_, User> {
        self.user.borrow()
    }

    #[inline]
    pub fn is_unrestricted(&self) -> bool {
        self.is_unrestricted.get()
    }

    fn set(&self, user: User) {
        self.is_unrestricted.set(user.is_unrestricted());
        self.user.replace(user);
    }
}

pub struct Acl {
    catalog: Catalog,
    /// The default user is always among them.
    accounts: BTreeMap<Box<[u8]>, Rc<Account>>,
    log: Log,
}

impl Acl {
    /// With the users that the config or its `aclfile` declares.
    pub fn new(catalog: Catalog, config: &Config) -> Result<Self, String> {
        let mut acl = Self { catalog, accounts: BTreeMap::new(), log: Log::default() };
        acl.load_at_start(config)?;
        Ok(acl)
    }

    pub fn get(&self, name: &[u8]) -> Option<&Rc<Account>> {
        self.accounts.get(name)
    }

    accessors! {
        catalog: Catalog;
        log, log_mut: Log;
    }

    pub fn default_account(&self) -> &Rc<Account> {
        &self.accounts[DEFAULT_USER]
    }

    /// In order of name.
    pub fn accounts(&self) -> impl Iterator<Item = &Rc<Account>> {
        self.accounts.values()
    }

    /// Whether the account is that of a user who exists.
    pub fn lists(&self, account: &Rc<Account>) -> bool {
        self.get(&account.name).is_some_and(|listed| Rc::ptr_eq(listed, account))
    }

    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Option<Rc<Account>> {
        // Hashed first, so that an unknown name takes as long as a wrong password.
        let digest = std::hint::black_box(user::digest(password));
        self.get(name).filter(|account| account.user().accepts(&digest)).cloned()
    }

    /// The first of these users who exists and is enabled. A certificate stands in for the password.
    pub fn certify(&self, names: &[Vec<u8>]) -> Option<Rc<Account>> {
        let mut accounts = names.iter().filter_map(|name| self.get(name));
        accounts.find(|account| account.user().is_enabled()).cloned()
    }

    /// Applies all of the rules to a user, who may be new, or none of them.
    pub fn set_user(&mut self, name: &[u8], words: &[&[u8]], config: &Config) -> Result<(), Error> {
        if !rules::is_one_word(name) {
            return Err(Error::new("ERR Usernames can't contain spaces or null characters"));
        }
        let grammar = self.grammar(config);
        let user = self.get(name).map_or_else(|| User::new(grammar), |known| known.user().clone());
        let user = user.with_rules(words, grammar).map_err(|mistake| mistake.to_reply())?;
        self.put(name, user);
        Ok(())
    }

    /// Returns whether there was such a user. The default user stays.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        let removed = (name != DEFAULT_USER).then(|| self.accounts.remove(name)).flatten();
        // The rest of a transaction must not run with the rights that it had.
        removed.map(|account| account.set(User::default())).is_some()
    }

    /// Makes `requirepass` the default user's only password.
    pub fn require_password(&mut self, password: &[u8]) {
        let mut user = self.default_account().user().clone();
        user.set_only_password(password);
        self.put(DEFAULT_USER, user);
    }

    fn put(&mut self, name: &[u8], user: User) {
        match self.get(name) {
            Some(account) => account.set(user),
            None => _ = self.accounts.insert(name.into(), Account::new(name, user)),
        }
    }

    fn grammar(&self, config: &Config) -> Grammar<'_> {
        Grammar { catalog: &self.catalog, channels: config.acl_pubsub_default }
    }
}
