//! A client is a connection and a session. This opens and ends both, and lends them out for commands.

use std::io;
use std::os::fd::AsRawFd;

use socket2::Socket;

use super::{Clients, Role, Session};
use crate::acl::{Account, Acl};
use crate::base::clock::Reading;
use crate::base::ids::ConnId;
use crate::config::{Config, UserField};
use crate::net::{Conn, Net, Peer, Transport};

/// A client that has been taken out of the node, so that both can be borrowed at once.
pub struct Client {
    pub conn: Box<Conn>,
    pub session: Box<Session>,
}

impl Clients {
    pub fn open(
        &mut self,
        (socket, peer, transport): (Socket, Peer, Transport),
        net: &mut Net,
        config: &Config,
        acl: &Acl,
        now: Reading,
    ) -> io::Result<ConnId> {
        let tls = (transport == Transport::Tls).then(|| net.tls().accept()).transpose()?;
        let fd = socket.as_raw_fd();
        let awaits_certificate = tls.is_some() && config.tls_user_field != UserField::Off;
        let conn = net.add(socket, awaits_certificate || acl.default_account().user().is_open())?;
        if let Some(tls) = tls {
            net.update(conn, |conn| conn.start_tls(tls));
        }
        let session = self.sessions.open(conn, fd, peer, now);
        session.log_out(acl);
        session.awaits_certificate = awaits_certificate;
        Ok(conn)
    }

    /// A master's commands run in a session too, to which no user's rules apply.
    pub fn open_master_session(&mut self, conn: ConnId, peer: Peer, net: &Net, now: Reading) {
        let session = self.sessions.open(conn, net.get(conn).map_or(-1, Conn::fd), peer, now);
        (session.role, session.account) = (Role::Master, Account::exempt());
    }

    /// Ends a client that is not checked out. Returns its role, for the caller to tell whom that concerns.
    pub fn close(&mut self, id: ConnId, net: &mut Net) -> Option<Role> {
        let mut session = self.sessions.close(id)?;
        self.blocking.unblock(id);
        self.pauses.forget(id);
        self.held.remove(&id);
        self.flushing.remove(&id);
        self.stop_observing(&mut session);
        self.watches.forget(id);
        self.pubsub.forget(id, &mut session.subscriptions);
        self.memory.set(id, 0);
        net.remove(id);
        Some(session.role)
    }

    #[inline]
    pub fn check_out(&mut self, id: ConnId, net: &mut Net, config: &Config) -> Option<Client> {
        let (session, mut conn) = (self.sessions.take(id)?, net.take(id)?);
        conn.set_output_limit(session.output_limit(config));
        Some(Client { conn, session })
    }

    #[inline]
    pub fn check_in(
        &mut self,
        Client { mut conn, session }: Client,
        net: &mut Net,
        config: &Config,
    ) {
        // The first request may come with the end of the handshake, and be that of a user.
        conn.is_authenticated = !session.needs_auth() || session.awaits_certificate;
        conn.set_output_limit(session.output_limit(config));
        net.put(conn);
        self.sessions.put(session);
        if self.has_deferred_pushes() {
            for (id, notice) in std::mem::take(&mut self.deferred_pushes) {
                self.tell(id, notice, net, config);
            }
        }
    }
}
