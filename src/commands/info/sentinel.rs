//! The section of `INFO` that only a Sentinel has.

use super::Report;
use crate::commands::Ctx;

pub fn sentinel(report: &mut Report, Ctx { node, .. }: &Ctx) {
    let Some(sentinel) = &node.sentinel else { return };
    let (machine, scripts) = (sentinel.machine(), sentinel.scripts());
    let ((tilted_ms, tilts), crashes) = (machine.tilt(), machine.crashes());
    report.field("sentinel_masters", machine.master_names().len());
    report.field("sentinel_tilt", u8::from(tilted_ms.is_some()));
    report.field("sentinel_tilt_since_seconds", tilted_ms.map_or(-1, |ms| i128::from(ms / 1000)));
    report.field("sentinel_total_tilt", tilts);
    report.field("sentinel_running_scripts", scripts.running());
    report.field("sentinel_scripts_queue_length", scripts.jobs().len());
    let flags = u8::from(crashes.after_election) | u8::from(crashes.after_promotion) << 1;
    report.field("sentinel_simulate_failure_flags", flags);
    for (index, summary) in machine.summaries().enumerate() {
        report.field(format_args!("master{index}"), summary);
    }
}
