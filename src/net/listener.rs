//! The listening sockets, TCP and Unix.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use rustix::io::Errno;
use socket2::{SockAddr, Socket, TcpKeepalive, Type};

use crate::base::process;
use crate::config::Config;

/// The two ends of a connection.
pub enum Peer {
    Tcp { remote: SocketAddr, local: SocketAddr },
    Unix(PathBuf),
}

impl Peer {
    pub fn is_local(&self) -> bool {
        match self {
            Self::Tcp { remote, .. } => remote.ip().to_canonical().is_loopback(),
            Self::Unix(_) => true,
        }
    }

    /// The client's address without its port.
    pub fn host(&self) -> String {
        match self {
            Self::Tcp { remote, .. } => remote.ip().to_string(),
            Self::Unix(path) => path.display().to_string(),
        }
    }

    /// The client's address and the server's, as `CLIENT LIST` shows them.
    pub fn addresses(&self) -> [String; 2] {
        match self {
            Self::Tcp { remote, local } => [remote, local].map(SocketAddr::to_string),
            Self::Unix(path) => [(); 2].map(|()| format!("{}:0", path.display())),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Plain,
    Tls,
}

pub struct Listeners {
    registry: Registry,
    token: Token,
    tcp: Vec<(Socket, Transport)>,
    /// With its absolute path.
    unix: Option<(Socket, PathBuf)>,
    /// Whether connections may be waiting.
    are_ready: bool,
    /// Whether the last attempt failed, as it does when descriptors have run out.
    are_failing: bool,
}

impl Listeners {
    pub(super) fn new(registry: Registry, token: Token) -> Self {
        Self { registry, token, tcp: Vec::new(), unix: None, are_ready: false, are_failing: false }
    }

    pub fn is_empty(&self) -> bool {
        self.tcp.is_empty() && self.unix.is_none()
    }

    /// Listens on `port` and `tls-port` at each address of `bind`, in place of what was bound before.
    pub fn bind_tcp(&mut self, config: &Config) -> io::Result<()> {
        self.tcp.clear();
        self.bind_port(config.port, Transport::Plain, config)?;
        self.bind_port(config.tls_port, Transport::Tls, config)
    }

    /// Listens on this port alone.
    pub(super) fn bind_only(&mut self, port: u16, config: &Config) -> io::Result<()> {
        self.tcp.clear();
        self.bind_port(port, Transport::Plain, config)
    }

    fn bind_port(&mut self, port: u16, transport: Transport, config: &Config) -> io::Result<()> {
        for name in config.bind.iter().filter(|_| port != 0) {
            let host = name.strip_prefix('-').unwrap_or(name);
            match resolve(host, port).and_then(|address| self.listen(&address.into(), config)) {
                Ok(socket) => self.tcp.push((socket, transport)),
                Err(error) => {
                    let errno = Errno::from_io_error(&error);
                    let is_missing = errno == Some(Errno::AFNOSUPPORT)
                        || (errno == Some(Errno::ADDRNOTAVAIL) && host != name);
                    if !is_missing {
                        return Err(io::Error::other(format!("{host}:{port}: {error}")));
                    }
                    tracing::info!("Not listening on {host}, which this machine does not have");
                }
            }
        }
        Ok(())
    }

    pub fn bind_unix(&mut self, path: &Path, config: &Config) -> io::Result<()> {
        if fs::symlink_metadata(path).is_ok_and(|left_over| left_over.file_type().is_socket()) {
            fs::remove_file(path)?;
        }
        self.unix =
            Some((self.listen(&SockAddr::unix(path)?, config)?, std::path::absolute(path)?));
        Ok(())
    }

    fn listen(&self, address: &SockAddr, config: &Config) -> io::Result<Socket> {
        let socket = Socket::new(address.domain(), Type::STREAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        socket.bind(address)?;
        if let Some(path) = address.as_pathname().filter(|_| !config.unixsocketgroup.is_empty()) {
            process::give_to_group(path, &config.unixsocketgroup)?;
        }
        if let Some(path) = address.as_pathname().filter(|_| config.unixsocketperm != 0) {
            fs::set_permissions(path, Permissions::from_mode(config.unixsocketperm))?;
        }
        socket.listen(config.tcp_backlog as i32)?;
        self.registry.register(
            &mut SourceFd(&socket.as_raw_fd()),
            self.token,
            Interest::READABLE,
        )?;
        Ok(socket)
    }

    pub(super) fn are_ready(&self) -> bool {
        self.are_ready
    }

    pub(super) fn retry(&mut self) {
        self.are_ready = true;
    }

    /// No event repeats for connections that could not be accepted, so the cron asks again.
    pub fn retry_if_failing(&mut self) {
        self.are_ready |= self.are_failing;
    }

    /// The next connection that waits, if any.
    pub fn accept(&mut self, config: &Config) -> Option<(Socket, Peer, Transport)> {
        if !self.are_ready {
            return None;
        }
        let mut failure = None;
        let tcp = self.tcp.iter().map(|(socket, transport)| (socket, *transport));
        let unix = self.unix.iter().map(|(socket, _)| (socket, Transport::Plain));
        for (listener, transport) in tcp.chain(unix) {
            match listener.accept() {
                // A connection that cannot be set up has been reset already. Others may wait behind it.
                Ok((socket, remote)) => {
                    let (socket, peer) = set_up(socket, &remote, config).ok()?;
                    return Some((socket, peer, transport));
                }
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => return None,
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => failure = Some(error),
            }
        }
        if let Some(error) = failure.as_ref().filter(|_| !self.are_failing) {
            tracing::warn!("Cannot accept connections for now: {error}");
        }
        (self.are_ready, self.are_failing) = (false, failure.is_some());
        None
    }
}

impl Drop for Listeners {
    fn drop(&mut self) {
        if let Some((_, path)) = &self.unix {
            _ = fs::remove_file(path);
        }
    }
}

fn resolve(host: &str, port: u16) -> io::Result<SocketAddr> {
    let host = match host {
        "*" => "0.0.0.0",
        "::*" => "::",
        host => host,
    };
    let addresses = (host, port).to_socket_addrs()?;
    addresses.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| ErrorKind::AddrNotAvailable.into())
}

/// The connection is not made yet when this returns.
pub(super) fn connect(address: SocketAddr, config: &Config) -> io::Result<(Socket, Peer)> {
    let remote = SockAddr::from(address);
    let socket = Socket::new(remote.domain(), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    if !config.bind_source_addr.is_empty() {
        socket.bind(&resolve(&String::from_utf8_lossy(&config.bind_source_addr), 0)?.into())?;
    }
    match socket.connect(&remote) {
        Err(error) if Errno::from_io_error(&error) != Some(Errno::INPROGRESS) => Err(error),
        _ => set_up(socket, &remote, config),
    }
}

fn set_up(socket: Socket, remote: &SockAddr, config: &Config) -> io::Result<(Socket, Peer)> {
    socket.set_nonblocking(true)?;
    let (Some(remote), Some(local)) = (remote.as_socket(), socket.local_addr()?.as_socket()) else {
        return Ok((socket, Peer::Unix(config.unixsocket.clone().unwrap_or_default())));
    };
    socket.set_tcp_nodelay(true)?;
    if config.tcp_keepalive_secs > 0 {
        // Three probes, so that a dead peer is found within twice the time. Linux takes at most 32767 s.
        let idle_secs = config.tcp_keepalive_secs.min(32767);
        let keepalive = TcpKeepalive::new()
            .with_time(Duration::from_secs(idle_secs))
            .with_interval(Duration::from_secs((idle_secs / 3).max(1)))
            .with_retries(3);
        socket.set_tcp_keepalive(&keepalive)?;
    }
    Ok((socket, Peer::Tcp { remote, local }))
}
