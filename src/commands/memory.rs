//! `MEMORY`: where the memory goes.

use super::footprint::Footprint;
use super::prelude::*;
use crate::base::alloc;
use crate::keyspace::MEMORY_SAMPLES;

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

fn usage(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, mut samples) = (args.key()?, MEMORY_SAMPLES);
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
        ("cluster.links", memory.cluster_links),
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
