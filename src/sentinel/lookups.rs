//! Host names are looked up on threads of their own, since a name that is gone can take many seconds to fail.

use std::net::{IpAddr, ToSocketAddrs};

use crate::base::task::Task;

/// A lookup beyond so many at once counts as failed, and is repeated in its time.
const MAX_THREADS: usize = 256;
/// The longest between two looks at a slow one.
const MAX_POLL_MS: u64 = 50;

struct Lookup {
    host: String,
    /// `None` if no thread could be had.
    task: Option<Task<Vec<IpAddr>>>,
    begun_at_ms: u64,
}

#[derive(Default)]
pub struct Lookups(Vec<Lookup>);

impl Lookups {
    pub fn begin(&mut self, host: String, now_ms: u64) {
        let name = (host.clone(), 0);
        let resolve =
            move || name.to_socket_addrs().into_iter().flatten().map(|it| it.ip()).collect();
        let task =
            (self.0.len() < MAX_THREADS).then(|| Task::spawn("resolve", resolve).ok()).flatten();
        self.0.push(Lookup { host, task, begun_at_ms: now_ms });
    }

    /// Those that have ended, with what they have found.
    pub fn poll(&mut self) -> Vec<(String, Vec<IpAddr>)> {
        let mut ended = Vec::new();
        self.0.retain_mut(|Lookup { host, task, .. }| {
            let ips = task.as_mut().map_or(Some(Vec::new()), Task::try_join);
            ips.map(|ips| ended.push((std::mem::take(host), ips))).is_none()
        });
        ended
    }

    /// Most take a millisecond, so the longer one has run, the less often it is looked at.
    pub fn timeout_ms(&self, now_ms: u64) -> Option<u64> {
        let youngest = self.0.last()?;
        Some((now_ms.saturating_sub(youngest.begun_at_ms) / 4).clamp(1, MAX_POLL_MS))
    }
}
