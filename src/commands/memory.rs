//! `MEMORY`: where the memory goes.

use super::client::ClientView;
use super::prelude::*;
use crate::base::alloc;
use crate::clients::Role;

const DEFAULT_SAMPLES: usize = 5;
/// Below this much waste, no ratio is worth a remark.
const NOTABLE_BYTES: usize = 16 << 20;

pub fn commands() -> Vec<Command> {
    let report = |name, handler| Command::new(name, 2, handler).tips(SHARD_REPORTS);
    vec![Command::container("memory").doc("4.0.0", "", "Looks at the use of memory.").subcommands(
        [
            Command::new("usage", -3, usage).flags(READONLY).keys(KeySpec::at(2, RO)).doc(
                "4.0.0",
                "key [SAMPLES count:int]",
                "Estimates the bytes that a key takes.",
            ),
            report("stats", stats).doc(
                "4.0.0",
                "",
                "Divides the memory in use between data and overhead.",
            ),
            report("doctor", doctor).doc(
                "4.0.0",
                "",
                "Says in words whether memory is being wasted.",
            ),
            report("malloc-stats", malloc_stats).doc(
                "4.0.0",
                "",
                "Shows the allocator's own report.",
            ),
            Command::new("purge", 2, purge).tips(EVERY_SHARD).doc(
                "4.0.0",
                "",
                "Returns unused pages to the system now.",
            ),
        ],
    )]
}

/// The figures that `INFO memory` and `MEMORY` share, in bytes.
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
    /// The sources and the interpreter of each kind of script.
    pub scripts: usize,
    pub functions: usize,
    pub overhead: usize,
    pub dataset: usize,
}

impl Footprint {
    pub fn of(ctx: &Ctx) -> Self {
        let (used, startup) = (alloc::used_bytes(), ctx.node.process.startup_memory_bytes());
        let clients = ClientView::all(ctx).filter(|client| client.session.role != Role::Replica);
        let clients = clients.map(|client| client.memory_bytes()).sum();
        let (cache, functions) = (ctx.node.scripts.cache(), ctx.node.scripts.functions());
        let scripts = cache.source_bytes() + cache.vm_bytes();
        let functions = ctx.db.libraries.source_bytes() + functions.vm_bytes();
        let (within, beyond) = ctx.node.replication.memory_bytes(&ctx.node.net, &ctx.node.config);
        let replicas = if ctx.node.replication.replicas().is_empty() { 0 } else { beyond };
        let backlog = within + beyond - replicas;
        let aof = ctx.db.journal.aof.memory_bytes() + ctx.node.persistence.aof().memory_bytes();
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

fn usage(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, mut samples) = (args.key()?, DEFAULT_SAMPLES);
    while args.take_token("SAMPLES") {
        samples = usize::try_from(args.int()?).or(Err(errors::SYNTAX))?;
    }
    args.finish()?;
    match ctx.db.peek(key) {
        Some(view) => ctx.reply.int(view.memory_bytes(samples)),
        None => ctx.reply.null(),
    }
    Ok(Done)
}

fn stats(ctx: &mut Ctx, _: Args) -> CommandResult {
    let (memory, databases) = (Footprint::of(ctx), ctx.db.census().collect::<Vec<_>>());
    let keys: usize = databases.iter().map(|census| census.keys).sum();
    let since_start = memory.used.saturating_sub(memory.startup);
    let parts = [
        ("peak.allocated", memory.peak),
        ("total.allocated", memory.used),
        ("startup.allocated", memory.startup),
        ("replication.backlog", memory.backlog),
        ("clients.slaves", memory.replicas),
        ("clients.normal", memory.clients),
        (
            "cluster.links",
            ctx.node.cluster.as_ref().map_or(0, |it| it.buffered_bytes(&ctx.node.net)),
        ),
        ("aof.buffer", memory.aof),
        ("lua.caches", memory.scripts),
        ("functions.caches", memory.functions),
    ];
    let totals = [
        ("overhead.total", memory.overhead),
        ("keys.count", keys),
        ("keys.bytes-per-key", since_start.checked_div(keys).unwrap_or(0)),
        ("dataset.bytes", memory.dataset),
    ];
    let shares = [
        ("dataset.percentage", memory.dataset_percent()),
        ("peak.percentage", memory.percent_of_peak()),
    ];
    let pages = [
        ("allocator.allocated", memory.used),
        ("allocator.active", memory.active),
        ("allocator.resident", memory.kept),
    ];
    let excesses = [
        ("allocator-fragmentation.ratio", memory.active, memory.used),
        ("allocator-rss.ratio", memory.kept, memory.active),
        ("rss-overhead.ratio", memory.resident, memory.kept),
        ("fragmentation", memory.resident, memory.used),
    ];
    let reply = &mut *ctx.reply;
    let fixed = parts.len() + totals.len() + shares.len() + pages.len() + 2 * excesses.len();
    reply.map(fixed + databases.len());
    reply_counts(reply, &parts);
    for census in databases {
        reply.bulk(format!("db.{}", census.database));
        reply.map(2);
        // A key's deadline lies in its record, and is marked in the one table.
        let tables =
            [("overhead.hashtable.main", census.table_bytes), ("overhead.hashtable.expires", 0)];
        reply_counts(reply, &tables);
    }
    reply_counts(reply, &totals);
    for (name, percent) in shares {
        reply.bulk(name);
        reply.double(percent);
    }
    reply_counts(reply, &pages);
    for (name, bytes, base_bytes) in excesses {
        reply.bulk(name);
        reply.double(bytes as f64 / base_bytes.max(1) as f64);
        reply.bulk(format!("{}.bytes", name.trim_end_matches(".ratio")));
        reply.int(bytes as i64 - base_bytes as i64);
    }
    Ok(Done)
}

fn reply_counts(reply: &mut Reply, counts: &[(&str, usize)]) {
    for &(name, count) in counts {
        reply.bulk(name);
        reply.int(count);
    }
}

fn doctor(ctx: &mut Ctx, _: Args) -> CommandResult {
    let Footprint { used, peak, resident, clients, .. } = Footprint::of(ctx);
    let findings = [
        (
            peak - used,
            "The peak was {} MiB above what is in use now. Size the machine for the peak.\n",
        ),
        (
            resident.saturating_sub(used),
            "{} MiB are resident but not in use. MEMORY PURGE returns whole pages; the rest lies between live values.\n",
        ),
        (
            clients,
            "Clients hold {} MiB. CLIENT LIST shows which, and maxmemory-clients limits it.\n",
        ),
    ];
    let notable = findings.iter().filter(|(bytes, _)| *bytes > NOTABLE_BYTES.max(used / 3));
    let report: String =
        notable.map(|(bytes, text)| text.replace("{}", &(bytes >> 20).to_string())).collect();
    ctx.reply.verbatim(if report.is_empty() { "No memory is being wasted.\n" } else { &report });
    Ok(Done)
}

fn malloc_stats(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.verbatim(alloc::report());
    Ok(Done)
}

fn purge(ctx: &mut Ctx, _: Args) -> CommandResult {
    alloc::release_unused_pages();
    ctx.ok()
}
