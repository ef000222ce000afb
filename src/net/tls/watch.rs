//! Notices that the files of TLS have changed, for `tls-auto-reload-interval`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

use crate::config::Config;

/// A file's inode, size and time of change. Secrets are often renewed by turning a link to another file.
type Stamp = Option<(u64, u64, i64, i64)>;

pub struct FileWatch {
    looked_at: Instant,
    stamps: Vec<Stamp>,
}

impl FileWatch {
    pub fn new(config: &Config) -> Self {
        Self { looked_at: Instant::now(), stamps: stamps(config) }
    }

    /// Looks at the files if it is time to.
    pub fn have_changed(&mut self, config: &Config, now: Instant) -> bool {
        let interval = Duration::from_secs(config.tls_reload_secs);
        if interval.is_zero() || now < self.looked_at + interval {
            return false;
        }
        std::mem::replace(self, Self::new(config)).stamps != self.stamps
    }
}

fn stamps(config: &Config) -> Vec<Stamp> {
    let files = config.tls_paths().map(|path| fs::metadata(path).ok());
    files.map(|file| file.map(|it| (it.ino(), it.len(), it.ctime(), it.ctime_nsec()))).collect()
}
