//! The parts of `INFO` about where the time goes.

use super::Report;
use super::report::Hundredths;
use crate::commands::{self, Ctx};
use crate::monitoring::stats::Stats;
use crate::node::Node;

/// In the section Stats.
pub fn event_loop(report: &mut Report, Stats { turns, pipelines, slow, .. }: &Stats) {
    let per_sec = turns.rate.per_sec();
    let mean_ns = if per_sec > 0.0 { turns.busy_rate.per_sec() / per_sec } else { 0.0 };
    report.field("eventloop_cycles", turns.count);
    report.field("eventloop_duration_sum", turns.busy_ns / 1000);
    report.field("eventloop_duration_cmd_sum", turns.commands_ns / 1000);
    report.field("instantaneous_eventloop_cycles_per_sec", per_sec as u64);
    report.field("instantaneous_eventloop_duration_usec", mean_ns as u64 / 1000);
    report.field("eventloop_cycles_with_clients_processing", turns.with_commands);
    report.field("total_client_processing_events", pipelines.count);
    report.field("avg_pipeline_length_sum", pipelines.commands);
    report.field("avg_pipeline_length_cnt", pipelines.count);
    let mean = pipelines.commands as f64 / pipelines.count.max(1) as f64;
    report.field("avg_pipeline_length", Hundredths(mean));
    report.field("slowlog_commands_count", slow.count);
    report.field("slowlog_commands_time_ms_max", as_ms(slow.longest_ns));
    report.field("slowlog_commands_time_ms_sum", as_ms(slow.total_ns));
}

/// In the section Stats.
pub fn upkeep(report: &mut Report, stats: &Stats) {
    let current = stats.over_limit_since.map(|since| since.elapsed()).unwrap_or_default();
    report.field("expired_time_cap_reached_count", stats.unfinished_sweeps);
    report.field("expire_cycle_cpu_milliseconds", stats.turns.sweeps_ns / 1_000_000);
    report.field("total_eviction_exceeded_time", (stats.over_limit + current).as_millis());
    report.field("current_eviction_exceeded_time", current.as_millis());
}

/// In the section Stats. Every key that a pass meets is moved.
pub fn defragmentation(report: &mut Report, Node { stats, upkeep, .. }: &Node) {
    let defragmentation = upkeep.defragmentation();
    let current = defragmentation.running_time().unwrap_or_default();
    report.field("active_defrag_hits", stats.defragmented_keys);
    report.field("active_defrag_key_hits", stats.defragmented_keys);
    report.zeros(&["active_defrag_misses", "active_defrag_key_misses"]);
    report.field("total_active_defrag_time", (stats.defragmentation_time + current).as_millis());
    report.field("current_active_defrag_time", current.as_millis());
}

pub fn debug(report: &mut Report, ctx: &Ctx) {
    let turns = &ctx.node.stats.turns;
    report.field("eventloop_duration_aof_sum", turns.aof_ns / 1000);
    report.field("eventloop_duration_cron_sum", (turns.cron_ns + turns.sweeps_ns) / 1000);
    report.field("eventloop_duration_max", turns.longest_ns / 1000);
    report.field("eventloop_cmd_per_cycle_max", turns.most_commands);
}

pub fn percentiles(report: &mut Report, Ctx { node, .. }: &Ctx) {
    let wanted = &node.config.latency_percentiles;
    if !node.config.latency_tracking || wanted.is_empty() {
        return;
    }
    for command in commands::all() {
        let Some(histogram) = node.stats.histogram_of(command.id) else { continue };
        let figures = wanted.iter().map(|&percent| {
            format!("p{percent}={:.3}", histogram.percentile_ns(percent) as f64 / 1000.0)
        });
        report.field(
            format_args!("latency_percentiles_usec_{}", command.spec.name),
            figures.collect::<Vec<_>>().join(","),
        );
    }
}

pub fn hot_keys(report: &mut Report, Ctx { node, .. }: &Ctx) {
    if let Some(survey) = node.observers.hot_keys() {
        report.field("hotkeys-tracking-active", u8::from(survey.is_running()));
        report.field("hotkeys-cmd-cpu-time", survey.own_time.as_millis());
    }
}

fn as_ms(duration_ns: u64) -> Hundredths {
    Hundredths(duration_ns as f64 / 1e6)
}
