//! Reaches another server: resolves its name, dials one of its addresses, and decides when to try again.

use std::io;
use std::net::{IpAddr, SocketAddr, TcpStream, ToSocketAddrs};
use std::time::Duration;

use super::backoff::Backoff;
use super::{Net, Owner, Peer};
use crate::base::clock::Reading;
use crate::base::ids::ConnId;
use crate::base::task::Task;
use crate::config::{Config, HostAndPort};

/// From one attempt to the next, even if the server is there. It grows with each that comes to nothing.
const ATTEMPTS_APART: Duration = Duration::from_millis(100);
/// How often the thread that resolves a name is looked at.
const RESOLVER_POLL: Duration = Duration::from_millis(1);

pub struct Dialer {
    address: HostAndPort,
    state: State,
    /// Since the last one that worked.
    attempts: usize,
    /// However a connection ends, the next is not opened before this.
    rests_until: Reading,
    backoff: Backoff,
}

enum State {
    /// The next attempt is made at this time.
    Waiting(Reading),
    Resolving(Task<io::Result<Vec<SocketAddr>>>),
    /// Nothing more is done until the owner asks for a retry.
    Dialed,
}

impl Dialer {
    /// Its first attempt is due at once.
    pub fn new(address: HostAndPort) -> Self {
        let (state, rests_until) = (State::Waiting(Reading::default()), Reading::default());
        Self { address, state, attempts: 0, rests_until, backoff: Backoff::default() }
    }

    /// As if so many attempts had been made, which chooses among the addresses of a name.
    pub fn at_attempt(self, attempts: usize) -> Self {
        Self { attempts, ..self }
    }

    pub fn address(&self) -> &HostAndPort {
        &self.address
    }

    pub fn is_resolving(&self) -> bool {
        matches!(self.state, State::Resolving(_))
    }

    /// How soon [`poll`](Self::poll) may have something to do.
    pub fn timeout(&self, now: Reading) -> Option<Duration> {
        match self.state {
            State::Waiting(time) => Some(time - now),
            State::Resolving(_) => Some(RESOLVER_POLL),
            State::Dialed => None,
        }
    }

    /// Goes on without waiting. Returns a connection once it has begun one. After an error, which is worded for
    /// the log, or once the connection has ended, the owner must call [`retry_after`](Self::retry_after).
    pub fn poll(
        &mut self,
        owner: Owner,
        net: &mut Net,
        config: &Config,
        now: Reading,
    ) -> Result<Option<(ConnId, Peer)>, String> {
        let (HostAndPort { host, port }, name) = (&self.address, owner.name());
        let failed =
            |error: io::Error| format!("Unable to connect to {name} {host}:{port}: {error}");
        let addresses = match &mut self.state {
            State::Waiting(time) if *time <= now => {
                if owner != Owner::Bus {
                    tracing::info!("Connecting to {name} {host}:{port}");
                }
                let Ok(ip) = host.parse::<IpAddr>() else {
                    let address = self.address.clone();
                    self.state = State::Resolving(
                        Task::spawn("resolve", move || resolve(&address)).map_err(failed)?,
                    );
                    return Ok(None);
                };
                vec![SocketAddr::new(ip, *port)]
            }
            State::Resolving(task) => match task.try_join() {
                Some(addresses) => addresses.map_err(failed)?,
                None => return Ok(None),
            },
            State::Waiting(_) | State::Dialed => return Ok(None),
        };
        // Each attempt takes the next address, since a name may have some that nobody listens on.
        let address = addresses.get(self.attempts % addresses.len().max(1));
        (self.state, self.attempts) = (State::Dialed, self.attempts + 1);
        self.rests_until = now + ATTEMPTS_APART * self.attempts.min(10) as u32;
        let address = *address.ok_or_else(|| failed(io::ErrorKind::AddrNotAvailable.into()))?;
        let dialed = net.dial(owner, host, address, config);
        dialed.map(Some).map_err(|error| format!("Unable to connect to {name} {address}: {error}"))
    }

    /// Tries each address in turn while the caller waits, for a connection that the loop will not serve.
    pub fn connect_blocking(&self, timeout: Duration) -> Option<TcpStream> {
        resolve(&self.address)
            .ok()?
            .iter()
            .find_map(|ip| TcpStream::connect_timeout(ip, timeout).ok())
    }

    /// The connection has done what it was for.
    pub fn note_success(&mut self) {
        self.attempts = 0;
    }

    pub fn retry_after(&mut self, delay: Duration, now: Reading) {
        self.state = State::Waiting(self.rests_until.max(now + delay));
    }

    /// Puts off the next retry, for longer each time. Returns for how long.
    pub fn back_off(&mut self, shortest: Duration, now: Reading) -> Duration {
        let delay = self.backoff.next(shortest, now);
        self.rests_until = now + delay;
        delay
    }

    /// Makes the next attempt at once, if one is awaited.
    pub fn hurry(&mut self) {
        if let State::Waiting(time) = &mut self.state {
            *time = Reading::default();
        }
    }
}

fn resolve(HostAndPort { host, port }: &HostAndPort) -> io::Result<Vec<SocketAddr>> {
    (host.as_str(), *port).to_socket_addrs().map(Vec::from_iter)
}
