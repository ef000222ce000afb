//! A client is a connection and a session. This opens and ends both, and reaches one client from another.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;

use socket2::Socket;

use super::{Role, Server, Session};
use crate::acl::Account;
use crate::base::ids::ConnId;
use crate::net::{Conn, Peer, Transport};
use crate::resp::Error;

/// A client that has been taken out of the server, so that both can be borrowed at once.
pub struct Client {
    pub conn: Box<Conn>,
    pub session: Box<Session>,
}

impl Server {
    pub fn connect(
        &mut self,
        socket: Socket,
        peer: Peer,
        transport: Transport,
    ) -> io::Result<ConnId> {
        let tls = (transport == Transport::Tls).then(|| self.net.tls.accept()).transpose()?;
        let (fd, is_authenticated) =
            (socket.as_raw_fd(), self.acl.default_account().user().is_open());
        let conn = self.net.add(socket, is_authenticated)?;
        if let Some(tls) = tls {
            self.net.update(conn, |conn| conn.start_tls(tls));
        }
        self.sessions.open(conn, fd, peer, &self.acl, self.clock.last_reading());
        Ok(conn)
    }

    pub(super) fn dial_master(&mut self, address: SocketAddr) -> io::Result<ConnId> {
        let host = self.replication.master.as_ref().map_or("", |master| &master.address.host);
        let (conn, peer) = self.net.dial(host, address, &self.config)?;
        let fd = self.net.get(conn).map_or(-1, Conn::fd);
        self.sessions.open(conn, fd, peer, &self.acl, self.clock.last_reading());
        if let Some(session) = self.sessions.get_mut(conn) {
            (session.role, session.account, session.is_authenticated) =
                (Role::Master, Account::exempt(), true);
        }
        Ok(conn)
    }

    /// Ends a client that is not checked out.
    pub fn disconnect(&mut self, id: ConnId) {
        let Some(mut session) = self.sessions.close(id) else { return };
        self.blocking.unblock(id);
        self.pauses.forget(id);
        self.held.remove(&id);
        self.stop_observing(&mut session);
        self.watches.forget(id);
        self.pubsub.forget(id, &mut session.subscriptions);
        self.client_memory.set(id, 0);
        self.net.remove(id);
        self.forget_link(id, session.role);
    }

    #[inline]
    pub fn check_out(&mut self, id: ConnId) -> Option<Client> {
        let (session, mut conn) = (self.sessions.take(id)?, self.net.take(id)?);
        conn.set_output_limit(session.output_limit(&self.config));
        Some(Client { conn, session })
    }

    #[inline]
    pub fn check_in(&mut self, Client { mut conn, session }: Client) {
        conn.is_authenticated = !session.needs_auth();
        conn.set_output_limit(session.output_limit(&self.config));
        self.net.put(conn);
        self.sessions.put(session);
        if self.has_deferred_pushes() {
            for (id, notice) in std::mem::take(&mut self.deferred_pushes) {
                self.tell(id, notice);
            }
        }
    }

    #[inline]
    pub fn is_blocked(&self, id: ConnId) -> bool {
        !self.blocking.is_empty() && self.blocking.waiter(id).is_some()
    }

    /// Ends a client's wait with an error, or else as a timeout does. Returns whether it was waiting.
    pub fn cancel_wait(&mut self, id: ConnId, error: Option<&Error>) -> bool {
        let Some(waiter) = self.blocking.unblock(id) else { return false };
        self.stats.note_call(waiter.command, error);
        self.stats.of(waiter.command).duration_ns += waiter.wait.spent_ns;
        let tally = self.replication.waits.remove(&id).map(|quorum| self.tally(quorum));
        if self.sessions.get_mut(id).is_some_and(|session| !session.reply_mode.mutes_reply()) {
            self.net.update(id, |conn| match (error, tally) {
                (Some(error), _) => conn.reply.error(error),
                (None, Some(tally)) => tally(&mut conn.reply),
                (None, None) => conn.reply.null_array(),
            });
        }
        self.resumed.push(id);
        true
    }

    /// Lets `work` check other clients in and out, while the messages for the one that is out stay put.
    pub fn keeping_deferred_pushes(&mut self, work: impl FnOnce(&mut Self)) {
        let pushes = std::mem::take(&mut self.deferred_pushes);
        work(self);
        self.deferred_pushes.splice(..0, pushes);
    }

    #[inline]
    pub fn has_deferred_pushes(&self) -> bool {
        !self.deferred_pushes.is_empty()
    }
}
