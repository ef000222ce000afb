//! Where users are kept between runs: the config's `user` lines, or the `aclfile`.

use std::collections::BTreeMap;
use std::path::Path;
use std::{fs, io};

use super::rules::{self, Mistake};
use super::{Account, Acl, DEFAULT_USER, User};
use crate::base::file;
use crate::config::{Config, Statement};

type Users = BTreeMap<Box<[u8]>, User>;

impl Account {
    /// Its line in `ACL LIST` and in the ACL file.
    pub fn to_line(&self) -> Vec<u8> {
        [b"user", &self.name[..], &self.user().describe()].join(&b' ')
    }
}

impl Acl {
    pub(super) fn load_at_start(&mut self, config: &Config) -> Result<(), String> {
        match &config.aclfile {
            Some(_) if !config.users.is_empty() => {
                Err("Users are declared both by 'user' lines and by 'aclfile'. Keep only one."
                    .into())
            }
            Some(path) => self.load_file(path, config),
            None => {
                let users = config.users.iter().map(|words| self.read_statement(words, config));
                self.adopt(users.collect::<Result<_, _>>()?, config);
                Ok(())
            }
        }
    }

    /// Replaces all users, or none. Those who stay keep their accounts, and so their connections.
    pub fn load_file(&mut self, path: &Path, config: &Config) -> Result<(), String> {
        let text = fs::read(path).map_err(|error| {
            format!("Error loading ACLs, opening file '{}': {error}", path.display())
        })?;
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text);
        let (mut users, mut errors) = (Users::new(), String::new());
        for (number, line) in (1..).zip(text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii)) {
            if line.is_empty() || line.starts_with(b"#") {
                continue;
            }
            let place = format!("{}:{number}", path.display());
            let words: Vec<_> = line.split(|&byte| byte == b' ').collect();
            errors += &match words[..] {
                [b"user", name, ..] if users.contains_key(name) => {
                    let name = name.escape_ascii();
                    format!("WARNING: Duplicate user '{name}' found on line {number}. ")
                }
                [b"user", name, ref rules @ ..] if rules::is_one_word(name) => {
                    match self.read_user(rules, config) {
                        Ok(user) => {
                            users.insert(name.into(), user);
                            continue;
                        }
                        Err(mistake) => format!("{place}: {}. ", mistake.without_secrets()),
                    }
                }
                _ => format!("{place} should start with user keyword followed by the username. "),
            };
        }
        if !errors.is_empty() {
            return Err(errors
                + "WARNING: ACL errors detected, no change to the previously active ACL rules was \
                   performed");
        }
        self.adopt(users, config);
        Ok(())
    }

    pub fn save_file(&self, path: &Path) -> io::Result<()> {
        let lines = self.accounts().flat_map(|account| [account.to_line(), "\n".into()]);
        file::replace_keeping_mode(path, &lines.flatten().collect::<Vec<_>>())
    }

    /// The `user` lines that a config file needs for today's users. Those that are still right stay as they are.
    pub fn to_statements(&self, config: &Config) -> Vec<Statement> {
        let statement_of = |account: &Account| {
            let user = account.user();
            let is_right = |words| self.read_statement(words, config).is_ok_and(|it| it.1 == *user);
            match config.users.iter().find(|words| words[0] == *account.name) {
                Some(declared) if is_right(declared) => Some(declared.clone()),
                None if *account.name == *DEFAULT_USER
                    && *user == User::unrestricted(&config.requirepass) =>
                {
                    None
                }
                _ => Some(
                    account.to_line().split(|&byte| byte == b' ').skip(1).map(Vec::from).collect(),
                ),
            }
        };
        let accounts = self.accounts().filter(|_| config.aclfile.is_none());
        accounts.filter_map(|account| statement_of(account)).collect()
    }

    /// What the operator should hear at start.
    pub fn warning(&self, config: &Config) -> Option<&'static str> {
        let (password, user) = (&config.requirepass, self.default_account().user());
        let is_in_force =
            !user.takes_any_password() && self.authenticate(DEFAULT_USER, password).is_some();
        (!password.is_empty() && !is_in_force)
            .then_some("'requirepass' has no effect: the rules for the default user override it")
    }

    fn read_statement(
        &self,
        words: &Statement,
        config: &Config,
    ) -> Result<(Box<[u8]>, User), String> {
        let (name, rules) = (&words[0][..], words[1..].iter().map(Vec::as_slice));
        if !rules::is_one_word(name) {
            return Err("Spaces not allowed in ACL usernames".into());
        }
        let user = self.read_user(&rules.collect::<Vec<_>>(), config).map_err(|mistake| {
            let (name, cause) = (name.escape_ascii(), mistake.without_secrets());
            format!("Error in the declaration of user '{name}': {cause}")
        })?;
        Ok((name.into(), user))
    }

    fn read_user(&self, rules: &[&[u8]], config: &Config) -> Result<User, Mistake> {
        let grammar = self.grammar(config);
        User::new(grammar).with_rules(rules, grammar)
    }

    fn adopt(&mut self, mut users: Users, config: &Config) {
        users.entry(DEFAULT_USER.into()).or_insert_with(|| User::unrestricted(&config.requirepass));
        let gone = self.accounts.keys().filter(|&name| !users.contains_key(name));
        for name in gone.cloned().collect::<Vec<_>>() {
            self.remove(&name);
        }
        users.into_iter().for_each(|(name, user)| self.put(&name, user));
    }
}
