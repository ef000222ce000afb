//! Where the server's memory goes: the figures that `INFO memory` and `MEMORY` share.

use super::Ctx;
use super::client::ClientView;
use crate::base::alloc;
use crate::clients::Role;

/// All in bytes.
pub struct Footprint {
    pub used: usize,
    pub peak: usize,
    pub resident: usize,
    /// The allocator's pages that hold allocations; and those with the ones that it has not yet given back.
    pub active: usize,
    pub kept: usize,
    pub startup: usize,
    pub clients: usize,
    /// The backlog within its size, and beyond that for the sake of slow replicas.
    pub backlog: usize,
    pub replicas: usize,
    pub aof: usize,
    /// The buffers of a cluster's bus.
    pub cluster_links: usize,
    /// The sources and the interpreter of each kind of script.
    pub scripts: usize,
    pub functions: usize,
    pub overhead: usize,
    pub dataset: usize,
}

impl Footprint {
    pub fn of(ctx: &Ctx) -> Self {
        Self::without(0, ctx)
    }

    /// Leaves out what the caller has allocated in order to report it.
    pub fn without(own_bytes: usize, ctx: &Ctx) -> Self {
        let used = alloc::used_bytes().saturating_sub(own_bytes);
        let startup = ctx.node.process.startup_memory_bytes();
        let clients = ClientView::all(ctx).filter(|client| client.session.role != Role::Replica);
        let clients = clients.map(|client| client.memory_bytes()).sum();
        let (cache, functions) = (ctx.node.scripts.cache(), ctx.node.scripts.functions());
        let scripts = cache.source_bytes() + cache.vm_bytes();
        let functions = ctx.db.libraries.source_bytes() + functions.vm_bytes();
        let (within, beyond) = ctx.node.replication.memory_bytes(&ctx.node.net, &ctx.node.config);
        let replicas = if ctx.node.replication.replicas().is_empty() { 0 } else { beyond };
        let backlog = within + beyond - replicas;
        let aof = ctx.db.journal.aof.memory_bytes() + ctx.node.persistence.aof().memory_bytes();
        let cluster_links =
            ctx.node.cluster.as_ref().map_or(0, |it| it.buffered_bytes(&ctx.node.net));
        let buffers = clients + backlog + replicas + aof;
        let overhead = startup + scripts + functions + buffers + ctx.db.overhead_bytes();
        let pages = alloc::Pages::current();
        let active = pages.active_bytes.max(used);
        Self {
            used,
            peak: ctx.node.stats.peak_memory_bytes.max(used),
            resident: pages.resident_bytes,
            active,
            kept: active + pages.dirty_bytes,
            startup,
            clients,
            backlog,
            replicas,
            aof,
            cluster_links,
            scripts,
            functions,
            overhead,
            dataset: used.saturating_sub(overhead),
        }
    }

    pub fn percent_of_peak(&self) -> f64 {
        100.0 * self.used as f64 / self.peak as f64
    }

    /// Of what has been allocated since the start.
    pub fn dataset_percent(&self) -> f64 {
        100.0 * self.dataset as f64 / self.used.saturating_sub(self.startup).max(1) as f64
    }
}
