//! The sections of `INFO` about the process and its resources.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::Duration;

use super::Report;
use super::report::Percent;
use crate::base::process::{self, CpuTime};
use crate::commands::Ctx;
use crate::commands::footprint::Footprint;
use crate::config::{Config, VALKEY_VERSION};
use crate::monitoring::supervision::supervisor;

pub fn server(report: &mut Report, Ctx { node, .. }: &Ctx) {
    static EXECUTABLE: LazyLock<String> = LazyLock::new(|| shown(std::env::current_exe().ok()));
    static SYSTEM: LazyLock<String> = LazyLock::new(|| {
        let system = rustix::system::uname();
        [system.sysname(), system.release(), system.machine()]
            .map(|part| part.to_string_lossy())
            .join(" ")
    });
    let uptime_secs = node.process.started_at().elapsed().as_secs();
    report.field("redis_version", &node.config.announced_version);
    if node.config.is_named_valkey {
        report.field("server_name", "valkey");
        report.field("valkey_version", VALKEY_VERSION);
        report.field("valkey_release_stage", "ga");
        report.field("server_mode", node.config.mode());
    }
    report.field("spindle_version", env!("CARGO_PKG_VERSION"));
    report.field("redis_git_sha1", env!("GIT_SHA1"));
    report.field("redis_git_dirty", env!("GIT_DIRTY"));
    report.field("redis_build_id", env!("BUILD_ID"));
    report.field("redis_mode", node.config.mode());
    report.field("os", &*SYSTEM);
    report.field("arch_bits", usize::BITS);
    report.field("multiplexing_api", if cfg!(target_os = "linux") { "epoll" } else { "kqueue" });
    report.field("process_id", std::process::id());
    report.field("process_supervised", supervisor(&node.config).name());
    report.field("run_id", node.process.run_id());
    report.field(
        "tcp_port",
        if node.config.port == 0 { node.config.tls_port } else { node.config.port },
    );
    report.field("server_time_usec", node.clock.since_epoch().as_micros());
    report.field("uptime_in_seconds", uptime_secs);
    report.field("uptime_in_days", uptime_secs / 86_400);
    report.field("hz", node.config.hz);
    if let Some(shutdown) = node.process.pending_shutdown() {
        report.field("shutdown_in_milliseconds", shutdown.time_left().as_millis());
    }
    report.field("configured_hz", node.config.hz);
    report.field("clients_hz", node.config.hz);
    report.field("lru_clock", node.clock.now().secs() & 0xFF_FFFF);
    report.field("executable", &*EXECUTABLE);
    report.field("config_file", shown(node.config.file.clone()));
    report.field("io_threads_active", u8::from(node.net.pool().active_threads() > 1));
    report.field("availability_zone", String::from_utf8_lossy(&node.config.availability_zone));
    listeners(report, &node.config);
}

fn shown(path: Option<PathBuf>) -> String {
    path.unwrap_or_default().display().to_string()
}

fn listeners(report: &mut Report, config: &Config) {
    let addresses: String = config.bind.iter().map(|address| format!(",bind={address}")).collect();
    let on_port = |name, port| (port != 0).then(|| format!("name={name}{addresses},port={port}"));
    let listeners = [
        on_port("tcp", config.port),
        config.unixsocket.as_ref().map(|path| format!("name=unix,bind={}", path.display())),
        on_port("tls", config.tls_port),
    ];
    for (number, listener) in listeners.iter().enumerate() {
        listener.iter().for_each(|text| report.field(format_args!("listener{number}"), text));
    }
}

pub fn tls(report: &mut Report, Ctx { node, .. }: &Ctx) {
    let now = node.clock.since_epoch().as_secs();
    for (whose, certificate) in node.net.tls().certificates() {
        let serial = certificate.map_or("none".into(), |it| it.serial_number());
        let secs_left = certificate.map_or(0, |it| it.expires_at().saturating_sub(now));
        report.field(format_args!("tls_{whose}_cert_serial"), serial);
        report.field(format_args!("tls_{whose}_cert_expires_in_seconds"), secs_left);
    }
}

pub fn memory(report: &mut Report, ctx: &Ctx) {
    // The report's own buffer would make a server that is at `maxmemory` seem to be beyond it.
    let (memory, config) = (Footprint::without(report.0.capacity(), ctx), &ctx.node.config);
    report.size("used_memory", memory.used);
    report.size("used_memory_rss", memory.resident);
    report.size("used_memory_peak", memory.peak);
    report.field("used_memory_peak_time", ctx.node.stats.peak_memory_at.secs());
    report.field("used_memory_peak_perc", Percent(memory.percent_of_peak()));
    report.field("used_memory_overhead", memory.overhead);
    report.field("used_memory_startup", memory.startup);
    report.field("used_memory_dataset", memory.dataset);
    report.field("used_memory_dataset_perc", Percent(memory.dataset_percent()));
    allocator(report, &memory);
    report.size("total_system_memory", process::system_memory_bytes().unwrap_or(0));
    scripts(report, ctx);
    report.size("maxmemory", config.maxmemory_bytes);
    report.field("maxmemory_policy", config.maxmemory_policy.name());
    report.excess("mem_fragmentation", memory.resident, memory.used);
    let (_, owed_bytes) = ctx.node.replication.memory_bytes(&ctx.node.net, &ctx.node.config);
    report.field("mem_not_counted_for_evict", ctx.db.bytes_exempt_from_limit() + owed_bytes);
    report.field("mem_replication_backlog", memory.backlog);
    report.field("mem_total_replication_buffers", memory.backlog + memory.replicas);
    report.field("mem_clients_slaves", memory.replicas);
    report.field("mem_clients_normal", memory.clients);
    report.field("mem_clients_normal_unshared", memory.clients);
    report.zeros(&["mem_clients_normal_shared", "mem_replica_full_sync_buffer"]);
    report.field("mem_aof_buffer", memory.aof);
    report.field("mem_allocator", "jemalloc");
    report.field("mem_replicas_repl_buffer", memory.replicas);
    report.field("mem_cluster_links", memory.cluster_links);
    // A target runs what it is sent at once, so only a source holds any of it.
    let unsent_bytes = ctx.db.journal.tap().map_or(0, |tap| tap.unread.size_bytes());
    report.zeros(&["mem_cluster_slot_import"]);
    report.field("mem_cluster_slot_export", unsent_bytes);
    report.field("mem_cluster_slot_migration_output_buffer", unsent_bytes);
    for buffer in ["input_buffer", "input_buffer_peak"] {
        report.field(format_args!("mem_cluster_slot_migration_{buffer}"), 0);
    }
    let pass = ctx.node.upkeep.defragmentation().running_time();
    report.field("active_defrag_running", pass.map_or(0, |_| config.defrag_most_cpu_percent));
    report.field("lazyfree_pending_objects", ctx.db.lazy_free.pending());
    report.field("lazyfreed_objects", ctx.db.lazy_free.freed());
}

fn scripts(report: &mut Report, Ctx { db, node, .. }: &Ctx) {
    let (cache, functions) = (node.scripts.cache(), node.scripts.functions());
    report.size("used_memory_lua", cache.vm_bytes());
    report.field("used_memory_vm_eval", cache.vm_bytes());
    report.field("used_memory_scripts_eval", cache.source_bytes());
    report.field("number_of_cached_scripts", cache.len());
    report.field("number_of_functions", functions.len());
    report.field("number_of_libraries", functions.libraries().len());
    report.field("used_memory_vm_functions", functions.vm_bytes());
    report.size("used_memory_vm_total", cache.vm_bytes() + functions.vm_bytes());
    report.field("used_memory_functions", db.libraries.source_bytes());
    report.size("used_memory_scripts", cache.source_bytes() + db.libraries.source_bytes());
}

fn allocator(report: &mut Report, &Footprint { used, active, kept, resident, .. }: &Footprint) {
    report.field("allocator_allocated", used);
    report.field("allocator_active", active);
    report.field("allocator_resident", kept);
    report.excess("allocator_frag", active, used);
    report.excess("allocator_rss", kept, active);
    report.excess("rss_overhead", resident, kept);
}

pub fn threads(report: &mut Report, ctx: &Ctx) {
    let pool = ctx.node.net.pool();
    report.field("threads_configured", pool.configured_threads());
    report.field("threads_usable", pool.usable_threads());
    report.field("threads_active", pool.active_threads());
    report.field("cores_usable", pool.usable_cores());
    let load = pool.load();
    for (name, share) in [
        ("executing", load.executing),
        ("io", load.own_io),
        ("waiting", load.waiting),
        ("idle", load.idle),
    ] {
        report.field((("main_thread_", name), "_perc"), Percent(100.0 * share));
    }
    report.field("threads_suggested", load.suggested_threads(pool.usable_cores()));
    for (number, stats) in pool.thread_stats().enumerate() {
        let [busy, spinning, parked] =
            [stats.busy, stats.spinning, stats.parked].map(|time| time.as_micros());
        let counts = format!("reads={},writes={}", stats.reads, stats.writes);
        let times = format!("busy_usec={busy},spinning_usec={spinning},parked_usec={parked}");
        report.field(format_args!("io_thread_{number}"), format_args!("{counts},{times}"));
    }
}

pub fn cpu(report: &mut Report, Ctx { node, .. }: &Ctx) {
    let times = [
        ("", CpuTime::of_process()),
        ("_children", CpuTime::of_children()),
        #[cfg(target_os = "linux")]
        ("_main_thread", CpuTime::of_thread()),
    ];
    for (whose, CpuTime { system, user }) in times {
        report.field(("used_cpu_sys", whose), system);
        report.field(("used_cpu_user", whose), user);
    }
    report.field("used_active_time_main_thread", Duration::from_nanos(node.stats.turns.busy_ns));
}
