//! How far the data has been loaded.

use std::time::{Duration, Instant};

use crate::base::clock::UnixMs;

/// While the server has one of these, its data is incomplete: it is neither served, nor expired, evicted or saved.
pub struct Loading {
    pub started_at: UnixMs,
    started: Instant,
    pub total_bytes: u64,
    pub loaded_bytes: u64,
}

impl Loading {
    pub fn new(total_bytes: u64, now: UnixMs) -> Self {
        Self { started_at: now, started: Instant::now(), total_bytes, loaded_bytes: 0 }
    }

    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    pub fn percent(&self) -> f64 {
        100.0 * self.loaded_bytes as f64 / self.total_bytes.max(1) as f64
    }

    /// At the pace so far, and at least 1.
    pub fn secs_left(&self) -> u64 {
        let bytes_left = self.total_bytes.saturating_sub(self.loaded_bytes) as f64;
        let secs_per_byte = self.elapsed().as_secs_f64() / self.loaded_bytes.max(1) as f64;
        ((bytes_left * secs_per_byte) as u64).max(1)
    }
}
