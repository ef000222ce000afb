//! Sentinel mode's part of a turn, which concerns the clients, the users and the config file.

use std::io;

use rustix::fs::{Access, access};

use super::Node;
use crate::base::clock::Clock;
use crate::base::file::describe;
use crate::config::{Config, RewriteError};
use crate::sentinel::Sentinel;

const NO_FILE: &str = "Sentinel needs config file on disk to save state. Exiting...";

impl Node {
    /// Whether a Sentinel could start from this config. It has no effect, and a server's config always passes.
    pub fn check_sentinel(config: &Config) -> io::Result<()> {
        if config.is_sentinel { load(config, &Clock::new()).map(drop) } else { Ok(()) }
    }

    /// The file is written at once, so that a Sentinel that could not keep its votes never gives one.
    pub fn become_sentinel(&mut self) -> io::Result<()> {
        self.clock.read();
        let sentinel = load(&self.config, &self.clock)?;
        tracing::info!("Sentinel ID is {}", sentinel.machine().id());
        self.sentinel = Some(Box::new(sentinel));
        self.save_sentinel().map_err(|error| not_writable(&self.config, &error.to_string()))
    }

    /// Before the commands of a turn, which must see its time, and after them.
    #[inline]
    pub fn set_sentinel_time(&mut self) {
        if let Some(sentinel) = &mut self.sentinel {
            sentinel.set_time(self.clock.read());
        }
    }

    #[inline]
    pub fn step_sentinel(&mut self) {
        if self.sentinel.is_some() {
            self.run_sentinel();
        }
    }

    pub fn save_sentinel(&mut self) -> Result<(), RewriteError> {
        let Some(sentinel) = &mut self.sentinel else { return Ok(()) };
        self.config.users = self.acl.to_statements(&self.config);
        sentinel.save(&mut self.config)
    }

    #[inline(never)]
    fn run_sentinel(&mut self) {
        self.set_sentinel_time();
        // What has waited for a save, such as a request for votes, goes out in the same turn.
        while let Some(sentinel) = &mut self.sentinel {
            sentinel.step(&mut self.net);
            if !sentinel.is_save_due() || self.save_sentinel().is_err() {
                break;
            }
        }
        if let Some(sentinel) = &mut self.sentinel {
            sentinel.act(&mut self.clients, &mut self.net, &self.config);
        }
    }
}

fn load(config: &Config, clock: &Clock) -> io::Result<Sentinel> {
    if config.cluster_enabled {
        return Err(io::Error::other("A Sentinel cannot be a node of a cluster"));
    }
    let path = config.file.as_ref().ok_or_else(|| io::Error::other(NO_FILE))?;
    access(path, Access::WRITE_OK)
        .map_err(|error| not_writable(config, &describe(&error.into())))?;
    Sentinel::new(config, clock).map_err(|cause| {
        io::Error::other(format!("Error in the config file {}, at {cause}", path.display()))
    })
}

fn not_writable(config: &Config, cause: &str) -> io::Error {
    let path = config.file.clone().unwrap_or_default();
    io::Error::other(format!(
        "Sentinel config file {} is not writable: {cause}. A Sentinel replaces that file, so it must be allowed to \
         write to the file and its folder. In a container, mount the folder and not the file. Exiting...",
        path.display()
    ))
}
