//! Sends log lines to the system's log daemon.

use std::io;
use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;

use tracing::Level;

use crate::config::{Config, SyslogFacility};

pub const SOCKET: &str = if cfg!(target_os = "macos") { "/var/run/syslog" } else { "/dev/log" };

pub struct Syslog {
    socket: UnixDatagram,
    daemon: PathBuf,
    ident: String,
    facility: u8,
}

impl Syslog {
    pub fn new(config: &Config, daemon: PathBuf) -> io::Result<Self> {
        const LOCAL0: u8 = 16;
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        let facility = match config.syslog_facility {
            SyslogFacility::User => 1,
            local => LOCAL0 + (local as u8 - SyslogFacility::Local0 as u8),
        };
        Ok(Self { socket, daemon, ident: config.syslog_ident.escape_ascii().to_string(), facility })
    }

    /// While the daemon is missing or behind, the line is lost: the server must not wait for it.
    pub fn send(&self, level: Level, text: &str) {
        let severity = match level {
            Level::TRACE => 7,
            Level::DEBUG => 6,
            Level::INFO => 5,
            _ => 4,
        };
        let (priority, time) =
            (8 * self.facility + severity, chrono::Local::now().format("%b %e %H:%M:%S"));
        let line = format!("<{priority}>{time} {}[{}]: {text}", self.ident, std::process::id());
        _ = self.socket.send_to(line.as_bytes(), &self.daemon);
    }
}
