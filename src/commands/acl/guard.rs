//! Holds a session to its user's rules, and logs what it is denied.

use crate::acl::{Attempt, Context, Denial, Incident, Reason};
use crate::commands::client::ClientView;
use crate::commands::prelude::*;
use crate::commands::{Origin, table};
use crate::spec::KeyFlags;

impl Command {
    pub fn attempt<'a>(&'a self, request: Args<'a>, database: usize) -> Attempt<'a> {
        Attempt { id: self.id, spec: &self.spec, request, database }
    }
}

impl Ctx<'_> {
    /// Whether the session may run this context's request. A denial is logged, and worded to suit the origin.
    #[inline]
    pub fn authorize(&mut self, command: &Command) -> Result<(), Error> {
        match self.session.account.is_unrestricted() {
            true => Ok(()),
            false => self.authorize_restricted(command),
        }
    }

    #[inline(never)]
    fn authorize_restricted(&mut self, command: &Command) -> Result<(), Error> {
        let queued = self.session.transaction.as_ref().and_then(|it| it.selected_database);
        let attempt = command.attempt(self.request, queued.unwrap_or(self.session.database));
        let account = &self.session.account;
        let Err(denial) = account.user().check(attempt) else { return Ok(()) };
        let (username, (reason, object)) = (account.name.clone(), subject(denial, attempt));
        self.log_denial(reason, object, &username);
        // The error does not repeat a key or channel, which may be private.
        let (cause, cause_at_exec) = match denial {
            Denial::Command => {
                (explain(denial, attempt, &username), "execute the command or subcommand")
            }
            Denial::Database(_) => {
                ("No permissions to access database".into(), "access the database")
            }
            Denial::Key(_) => ("No permissions to access a key".into(), "touch the specified keys"),
            Denial::Channel(_) => (
                "No permissions to access a channel".into(),
                "access one of the channels used as arguments",
            ),
        };
        Err(match self.origin {
            Origin::Transaction => Error::from(format!(
                "NOPERM ACLs rules changed between the moment the transaction was accumulated and \
                 the EXEC call. This command is no longer allowed for the following reason: no \
                 permission to {cause_at_exec}"
            )),
            Origin::Script => Error::join(&[b"ERR ACL failure in script: ", &cause]),
            _ => Error::join(&[b"NOPERM ", &cause]),
        })
    }

    /// Whether the running command may read keys that its request does not name.
    pub fn may_read_any_key(&self) -> bool {
        self.may_access_all_under(b"", KeyFlags::ACCESS)
    }

    /// Whether it may do what these flags say to every key that begins with `prefix`, in the database that it has entered.
    pub fn may_access_all_under(&self, prefix: &[u8], flags: KeyFlags) -> bool {
        self.is_permitted_in(self.db.selected(), |attempt| {
            self.session.account.user().may_access_all_under(attempt, prefix, flags)
        })
    }

    /// Whether the running command may do to a key what its key specs do not tell.
    #[inline]
    pub fn may_access(&self, key: &[u8], flags: KeyFlags) -> bool {
        self.is_permitted_in(self.session.database, |attempt| {
            self.session.account.user().may_access(attempt, key, flags)
        })
    }

    /// For a command that reaches into a database which the client has not selected.
    pub fn may_run_in(&self, database: usize) -> bool {
        self.is_permitted_in(database, |attempt| self.session.account.user().check(attempt).is_ok())
    }

    /// Asks `allows` about the running command, unless no rule binds it.
    #[inline]
    fn is_permitted_in(&self, database: usize, allows: impl FnOnce(Attempt) -> bool) -> bool {
        self.session.account.is_unrestricted()
            || self.is_replayed()
            || table::find_for(self.request)
                .is_some_and(|command| allows(command.attempt(self.request, database)))
    }

    /// A failure leaves the session as it was.
    pub fn log_in(&mut self, username: &[u8], password: &[u8]) -> Result<(), Error> {
        let Some(account) = self.node.acl.authenticate(username, password) else {
            self.log_denial(Reason::Auth, self.request.get(0).unwrap_or_default(), username);
            return Err(Error::new(
                "WRONGPASS invalid username-password pair or user is disabled.",
            ));
        };
        (self.session.account, self.session.is_authenticated) = (account, true);
        Ok(())
    }

    /// A client whose certificate names no user stays the default user.
    pub fn log_in_by_certificate(&mut self, names: &[Vec<u8>]) {
        self.session.awaits_certificate = false;
        match (self.node.acl.certify(names), names.first()) {
            (Some(account), _) => {
                (self.session.account, self.session.is_authenticated) = (account, true)
            }
            (None, Some(name)) => self.log_denial(Reason::Certificate, b"", name),
            (None, None) => {}
        }
    }

    fn log_denial(&mut self, reason: Reason, object: &[u8], username: &[u8]) {
        let context = match self.origin {
            Origin::Transaction => Context::Multi,
            Origin::Script => Context::Lua,
            _ if self.session.transaction.is_some() => Context::Multi,
            _ => Context::Toplevel,
        };
        let incident =
            Incident { reason, context, object: object.into(), username: username.into() };
        let client = ClientView::own(self).to_string().trim_end().into();
        self.node.stats.acl_denials[reason as usize] += 1;
        self.node.acl.log_mut().add(
            incident,
            client,
            &self.node.clock,
            self.node.config.acllog_max_len,
        );
    }
}

fn subject<'a>(denial: Denial, attempt: Attempt<'a>) -> (Reason, &'a [u8]) {
    let word = |index| attempt.request.get(index).unwrap_or_default();
    match denial {
        Denial::Command => (Reason::Command, attempt.spec.name.as_bytes()),
        Denial::Database(0) => (Reason::Database, attempt.spec.name.as_bytes()),
        Denial::Database(index) => (Reason::Database, word(index)),
        Denial::Key(index) => (Reason::Key, word(index)),
        Denial::Channel(index) => (Reason::Channel, word(index)),
    }
}

/// Says who was denied what.
pub fn explain(denial: Denial, attempt: Attempt, username: &[u8]) -> Vec<u8> {
    let (reason, object) = subject(denial, attempt);
    if reason == Reason::Database {
        return [b"User ", username, b" has no permissions to access database ", object].concat();
    }
    let verb = if denial == Denial::Command { "run" } else { "access" };
    let middle = format!(" has no permissions to {verb} the '");
    [b"User ", username, middle.as_bytes(), object, b"' ", reason.name().as_bytes()].concat()
}
