//! The process itself: who it is, and whether it is stopping.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use super::shutdown::Pending;
use crate::base::accessors::accessors;
use crate::base::alloc;
use crate::base::ids::ReplicationId;
use crate::monitoring::oom_score::OomScore;

pub struct Process {
    started_at: Instant,
    startup_memory_bytes: usize,
    /// Tells this process from any other, in 40 hex digits.
    run_id: String,
    pub(super) oom_score: OomScore,
    pub(super) pending_shutdown: Option<Pending>,
    pub(super) is_stopping: bool,
    /// Set by SIGINT the moment that it arrives, which lets it cut the last save short.
    pub(super) is_interrupted: Arc<AtomicBool>,
    /// Likewise by SIGTERM, for a busy script to see.
    pub(super) is_terminated: Arc<AtomicBool>,
}

impl Process {
    pub(super) fn new() -> Self {
        Self {
            started_at: Instant::now(),
            run_id: ReplicationId::random().to_string(),
            oom_score: OomScore::default(),
            pending_shutdown: None,
            is_stopping: false,
            is_interrupted: Arc::default(),
            is_terminated: Arc::default(),
            startup_memory_bytes: alloc::used_bytes(),
        }
    }

    accessors! {
        run_id: str;
        pending_shutdown: Option<Pending>;
        is_interrupted: Arc<AtomicBool>;
        is_terminated: Arc<AtomicBool>;
    }

    pub fn started_at(&self) -> Instant {
        self.started_at
    }

    pub fn startup_memory_bytes(&self) -> usize {
        self.startup_memory_bytes
    }

    #[inline]
    pub fn is_stopping(&self) -> bool {
        self.is_stopping
    }
}
