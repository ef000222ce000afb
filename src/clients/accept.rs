//! Lets new connections in, or tells them why not.

use std::io::Write;

use super::Clients;
use crate::acl::Acl;
use crate::base::clock::Reading;
use crate::config::Config;
use crate::monitoring::stats::Stats;
use crate::net::{Net, Peer, Transport};

/// So that a storm of connections does not hold up the clients that are there.
const MAX_PER_TURN: usize = 1000;

const TOO_MANY: &str = "-ERR max number of clients reached\r\n";
const TOO_MANY_WITH_BUS: &str = "-ERR max number of clients + cluster connections reached\r\n";
const PROTECTED: &str = "-DENIED Redis is running in protected mode because protected mode is enabled and \
    no password is set for the default user. Only connections from this machine are accepted. To let others \
    in, set a password with 'requirepass', or, on a network that you trust, set 'protected-mode no'. Either \
    can go in the config file, on the command line, or in a CONFIG SET from this machine.\r\n";

impl Clients {
    /// The links of a cluster's bus count towards `maxclients`, since they take descriptors too.
    pub fn accept(
        &mut self,
        bus_links: usize,
        net: &mut Net,
        config: &Config,
        acl: &Acl,
        stats: &mut Stats,
        now: Reading,
    ) {
        for _ in 0..MAX_PER_TURN {
            let Some((mut socket, peer, transport)) = net.listeners_mut().accept(config) else {
                return;
            };
            let refusal = self.refusal(&peer, bus_links, config, acl);
            stats.connections_rejected += u64::from(refusal.is_some());
            match (refusal, transport) {
                // A new socket has room for this, and if it has gone there is nobody to tell.
                (Some(refusal), Transport::Plain) => _ = socket.write(refusal.as_bytes()),
                // Telling takes a handshake, and that takes a client's place.
                (Some(TOO_MANY | TOO_MANY_WITH_BUS), Transport::Tls) => {}
                _ => match (self.open((socket, peer, transport), net, config, acl, now), refusal) {
                    (Ok(_), None) => stats.connections_received += 1,
                    (Ok(id), Some(refusal)) => {
                        _ = net.update(id, |conn| conn.refuse_after_handshake(refusal))
                    }
                    (Err(error), _) => tracing::warn!("Cannot register a new connection: {error}"),
                },
            }
        }
    }

    fn refusal(
        &self,
        peer: &Peer,
        bus_links: usize,
        config: &Config,
        acl: &Acl,
    ) -> Option<&'static str> {
        if self.sessions.len() + bus_links >= config.maxclients {
            return Some(if config.cluster_enabled { TOO_MANY_WITH_BUS } else { TOO_MANY });
        }
        let lacks_password = acl.default_account().user().takes_any_password();
        (config.protected_mode && lacks_password && !peer.is_local()).then_some(PROTECTED)
    }
}
