//! The section of `INFO` about the files.

use std::time::Duration;

use super::Report;
use super::report::Hundredths;
use crate::base::exempt::Reason;
use crate::commands::Ctx;

pub fn persistence(report: &mut Report, ctx: &Ctx) {
    report.field("loading", u8::from(ctx.node.persistence.is_loading()));
    report.field("async_loading", u8::from(ctx.node.replication.is_loading_aside()));
    dump(report, ctx);
    aof(report, ctx);
    loading(report, ctx);
}

fn loading(report: &mut Report, Ctx { node, .. }: &Ctx) {
    let Some(loading) = node.persistence.loading() else { return };
    report.field("loading_start_time", loading.started_at.secs());
    report.field("loading_total_bytes", loading.total_bytes);
    report.field("loading_rdb_used_mem", node.persistence.dumps().last_load().memory_bytes);
    report.field("loading_loaded_bytes", loading.loaded_bytes);
    report.field("loading_loaded_perc", Hundredths(loading.percent()));
    report.field("loading_eta_seconds", loading.secs_left());
}

fn aof(report: &mut Report, Ctx { node, db, .. }: &Ctx) {
    let (aof, rewrites) = (node.persistence.aof(), node.persistence.aof().rewrites());
    report.field("aof_enabled", u8::from(node.config.appendonly));
    report.field("aof_rewrite_in_progress", u8::from(rewrites.is_running()));
    report.field("aof_rewrite_scheduled", u8::from(rewrites.is_scheduled()));
    report.field("aof_last_rewrite_time_sec", secs(rewrites.last_duration()));
    report.field("aof_current_rewrite_time_sec", secs(rewrites.running_for()));
    report.field("aof_last_bgrewrite_status", status(!rewrites.has_failed()));
    report.field("aof_rewrites", rewrites.count());
    report.field("aof_rewrites_consecutive_failures", rewrites.failures_in_a_row());
    report.field("aof_last_write_status", status(!aof.is_failing()));
    report.field("aof_last_cow_size", node.stats.copy_peaks.last_rewrite_bytes);
    report.zeros(&["module_fork_in_progress", "module_fork_last_cow_size"]);
    if aof.is_enabled() {
        report.field("aof_current_size", aof.size_bytes());
        report.field("aof_base_size", aof.base_bytes());
        report.field("aof_pending_rewrite", u8::from(rewrites.is_scheduled()));
        report.field("aof_buffer_length", db.journal.aof.unread_bytes() + aof.unwritten_bytes());
        report.field("aof_pending_bio_fsync", u8::from(aof.is_syncing()));
        // No write is put off for the sake of a sync.
        report.field("aof_delayed_fsync", 0);
    }
}

fn dump(report: &mut Report, Ctx { node, db, .. }: &Ctx) {
    let (dumps, running) = (node.persistence.dumps(), node.persistence.dumps().running());
    let saver = running.map(|job| &job.saver).or(node.persistence.aof().rewrites().saver());
    let (written, total) = saver.map_or((0, 0), |saver| (saver.keys_written(), saver.keys_total));
    report.field("current_cow_peak", node.stats.copy_peaks.running_bytes);
    report.field("current_cow_size", saver.map_or(0, |_| Reason::SnapshotCopy.bytes()));
    // The size is read as it is asked for.
    report.field("current_cow_size_age", 0);
    report.field("current_fork_perc", Hundredths(100.0 * written as f64 / total.max(1) as f64));
    report.field("current_save_keys_processed", written);
    report.field("current_save_keys_total", total);
    report.field("rdb_changes_since_last_save", dumps.unsaved_changes(db));
    report.field("rdb_bgsave_in_progress", u8::from(running.is_some()));
    report.field("rdb_last_save_time", dumps.saved_at().secs());
    report.field("rdb_last_bgsave_status", status(!dumps.has_failed()));
    report.field("rdb_last_bgsave_time_sec", secs(dumps.last_duration()));
    report.field("rdb_current_bgsave_time_sec", secs(running.map(|job| job.started_at.elapsed())));
    report.field("rdb_saves", dumps.count());
    report.field("rdb_saves_consecutive_failures", dumps.failures_in_a_row());
    report.field("rdb_last_cow_size", node.stats.copy_peaks.last_dump_bytes);
    report.field("rdb_last_load_keys_expired", dumps.last_load().keys_expired);
    report.field("rdb_last_load_keys_loaded", dumps.last_load().keys_loaded);
}

fn status(is_ok: bool) -> &'static str {
    if is_ok { "ok" } else { "err" }
}

/// -1 stands for none.
fn secs(duration: Option<Duration>) -> i64 {
    duration.map_or(-1, |duration| duration.as_secs() as i64)
}
