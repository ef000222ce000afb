//! Tells the service manager, systemd or Upstart, when the server is loading, ready and stopping.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;
use std::{env, io};

use rustix::process::{Signal, getpid, kill_process};
use socket2::{SockAddr, SockRef};

use crate::config::{Config, Supervisor};

const NOTIFY_SOCKET: &str = "NOTIFY_SOCKET";
const NOTIFY_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub enum Stage {
    Loading,
    Ready,
    Stopping,
}

/// The service manager that `supervised` asks for, if the environment shows that it is there.
pub fn supervisor(config: &Config) -> Supervisor {
    let is_there = |&(manager, variable): &(Supervisor, &str)| {
        [manager, Supervisor::Auto].contains(&config.supervised) && env::var_os(variable).is_some()
    };
    let managers = [(Supervisor::Upstart, "UPSTART_JOB"), (Supervisor::Systemd, NOTIFY_SOCKET)];
    managers.into_iter().find(is_there).map_or(Supervisor::No, |(manager, _)| manager)
}

pub fn announce(config: &Config, stage: Stage) {
    let outcome = match (supervisor(config), stage) {
        (Supervisor::Systemd, Stage::Loading) => notify("STATUS=Loading the data\n"),
        (Supervisor::Systemd, Stage::Ready) => {
            notify("STATUS=Ready to accept connections\nREADY=1\n")
        }
        (Supervisor::Systemd, Stage::Stopping) => notify("STOPPING=1\n"),
        // Upstart takes the stop as a sign of life, and lets the process go on.
        (Supervisor::Upstart, Stage::Loading) => {
            kill_process(getpid(), Signal::STOP).map_err(io::Error::from)
        }
        (Supervisor::No, Stage::Loading)
            if matches!(config.supervised, Supervisor::Systemd | Supervisor::Upstart) =>
        {
            Err(io::Error::other("the environment does not name it"))
        }
        _ => Ok(()),
    };
    if let Err(error) = outcome {
        tracing::warn!("Cannot notify the supervisor: {error}");
    }
}

fn notify(message: &str) -> io::Result<()> {
    let mut name = env::var_os(NOTIFY_SOCKET).unwrap_or_default().into_encoded_bytes();
    // That is how systemd writes an abstract address.
    if let Some(first @ b'@') = name.first_mut() {
        *first = 0;
    }
    let (socket, address) = (UnixDatagram::unbound()?, SockAddr::unix(OsStr::from_bytes(&name))?);
    socket.set_write_timeout(Some(NOTIFY_TIMEOUT))?;
    SockRef::from(&socket).send_to(message.as_bytes(), &address).map(drop)
}
