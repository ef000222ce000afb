//! What must be on the disk before the server may stop.

use std::sync::atomic::Ordering::Relaxed;

use tracing::{info, warn};

use super::Server;
use crate::keyspace::Keyspace;

#[derive(Clone, Copy, Default)]
pub struct Shutdown {
    /// `None` leaves it to whether there are save points.
    pub saves: Option<bool>,
    /// Stop even if the data cannot be saved.
    pub is_forced: bool,
}

impl Shutdown {
    /// From the value of `shutdown-on-sigterm` or `shutdown-on-sigint`.
    pub fn from_flags(flags: &[u8]) -> Self {
        let has =
            |flag: &str| flags.split(|&byte| byte == b' ').any(|word| word == flag.as_bytes());
        Self { saves: (has("save") || has("nosave")).then(|| has("save")), is_forced: has("force") }
    }
}

impl Server {
    /// Saves what must be saved, and tells the loop to end. Returns false, and serves on, if data would be lost.
    pub fn shut_down(&mut self, keyspace: &mut Keyspace, how: Shutdown) -> bool {
        self.is_interrupted.store(false, Relaxed);
        self.dumps.cancel();
        if !self.complete_aof(keyspace) && !how.is_forced {
            return false;
        }
        // Half of the data must not replace the file that holds all of it.
        if self.loading.is_none() && how.saves.unwrap_or(!self.config.save.is_empty()) {
            info!("Saving the final RDB snapshot before exiting.");
            match self.save(keyspace) {
                Ok(()) => {}
                Err(_) if self.is_interrupted.load(Relaxed) => {}
                Err(_) if how.is_forced => warn!("Error trying to save the DB. Exit anyway."),
                Err(_) => {
                    warn!("Error trying to save the DB, can't exit.");
                    return false;
                }
            }
        }
        self.aof.close(keyspace, &self.config);
        self.is_stopping = true;
        true
    }
}
