//! Ties sessions to users.

use super::pubsub::Topic;
use super::{Clients, Session};
use crate::acl::Acl;
use crate::base::ids::ConnId;

impl Session {
    #[inline]
    pub fn needs_auth(&self) -> bool {
        // Until it has logged in, a session is the default user's.
        !self.is_authenticated && !self.account.user().is_open()
    }

    /// Makes the session the default user's, as a new connection is.
    pub fn log_out(&mut self, acl: &Acl) {
        self.account = acl.default_account().clone();
        self.is_authenticated = self.account.user().is_open();
    }

    /// Whether its user is gone, or has lost a channel that it listens to.
    fn has_lost_access(&self, acl: &Acl) -> bool {
        if self.account.is_unrestricted() {
            return false;
        }
        let user = self.account.user();
        let has_lost = |topic| {
            let mut names = self.subscriptions.of(topic).iter();
            names.any(|name| !user.may_listen_to(name, topic == Topic::Pattern))
        };
        !acl.lists(&self.account) || Topic::ALL.into_iter().any(has_lost)
    }
}

impl Clients {
    /// Those that a change of users has left without a right that they rely on. The caller is made to leave.
    pub fn unauthorized(&self, caller: &mut Session, acl: &Acl) -> Vec<ConnId> {
        caller.is_leaving |= caller.has_lost_access(acl);
        let sessions = self.sessions.conns().filter_map(|id| self.sessions.get(id));
        sessions
            .filter(|session| session.has_lost_access(acl))
            .map(|session| session.conn)
            .collect()
    }
}
