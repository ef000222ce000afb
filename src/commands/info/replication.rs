//! The section of `INFO` by which Sentinel and operators follow replication.

use super::Report;
use crate::base::ids::ReplicationId;
use crate::commands::Ctx;
use crate::node::Node;
use crate::replication::{Failover, Master, Replication};

pub fn replication(report: &mut Report, ctx: &Ctx) {
    let (replication, config, now) =
        (&ctx.node.replication, &ctx.node.config, ctx.node.clock.last_reading());
    report.field("role", if replication.is_replica() { "slave" } else { "master" });
    if let Some(master) = replication.master() {
        link(report, ctx, master);
    }
    report.field("connected_slaves", replication.replicas().len());
    if config.needs_replicas() {
        report.field("min_slaves_good_slaves", replication.good_replicas(config, now));
    }
    for (index, replica) in replication.replicas().iter().enumerate() {
        let (ip, port, state, offset) =
            (&replica.address, replica.announced.port, replica.state(), replica.acked_offset);
        let lag = if replica.is_online() { now.secs_since(replica.acked_at) } else { 0 };
        let diverged = if replica.has_diverged { ",diverged=1" } else { "" };
        report.field(
            format_args!("slave{index}"),
            format_args!("ip={ip},port={port},state={state},offset={offset},lag={lag}{diverged}"),
        );
    }
    let failover = match replication.failover() {
        None => "no-failover",
        Some(Failover::Waiting { .. }) => "waiting-for-sync",
        Some(Failover::HandingOver) => "failover-in-progress",
    };
    report.field("master_failover_state", failover);
    history(report, ctx);
}

fn link(report: &mut Report, Ctx { node, .. }: &Ctx, master: &Master) {
    let now = node.clock.last_reading();
    let (config, offset, open) = (&node.config, node.replication.history().offset(), master.open());
    let silent_secs = open.map_or(-1, |open| now.secs_since(open.heard_at) as i64);
    report.field("master_host", &master.address().host);
    report.field("master_port", master.address().port);
    report.field("master_link_status", if master.is_up() { "up" } else { "down" });
    report.field("master_last_io_seconds_ago", if master.is_up() { silent_secs } else { -1 });
    report.field("master_sync_in_progress", u8::from(master.sync.is_some()));
    // During a pause, what has been read stays with the connection.
    let unapplied_bytes = open.filter(|_| master.is_up()).map_or(0, |open| {
        let held = node.net.get(open.conn).map_or(0, |conn| conn.requests.pending_bytes());
        open.link.stream.pending_bytes() + held
    });
    report.field("slave_read_repl_offset", offset + unapplied_bytes as u64);
    report.field("slave_repl_offset", offset);
    // The stream is not buffered beside a snapshot.
    report.zeros(&["replica_full_sync_buffer_size", "replica_full_sync_buffer_peak"]);
    report.field("master_current_sync_attempts", master.current_attempts);
    report.field("master_total_sync_attempts", master.total_attempts);
    if let Some(sync) = &master.sync {
        let (total, read) = (sync.size_bytes.unwrap_or(0), sync.received_bytes);
        report.field("master_sync_total_bytes", total);
        report.field("master_sync_read_bytes", read);
        report.field("master_sync_left_bytes", total.saturating_sub(read));
        report.field(
            "master_sync_perc",
            format_args!("{:.2}", 100.0 * read.min(total) as f64 / total.max(1) as f64),
        );
        report.field("master_sync_last_io_seconds_ago", silent_secs);
    }
    if master.is_up() {
        let up_secs = master.up_since.map_or(0, |since| now.secs_since(since));
        report.field("master_link_up_since_seconds", up_secs);
        report.zeros(&["master_client_io_thread"]);
    } else {
        let down_secs = master.down_since.map_or(-1, |since| now.secs_since(since) as i64);
        report.field("master_link_down_since_seconds", down_secs);
    }
    report.field("total_disconnect_time_sec", node.replication.downtime().total(now).as_secs());
    // Sentinel never promotes a replica whose priority is 0.
    report.field(
        "slave_priority",
        if node.replication.has_diverged(&node.config) { 0 } else { config.replica_priority },
    );
    report.field("slave_read_only", u8::from(config.replica_read_only));
    report.field("replica_announced", u8::from(config.replica_announced));
    let divergence = node.replication.divergence().as_ref();
    report.field("replica_diverged", u8::from(divergence.is_some()));
    if let Some(divergence) = divergence {
        report.field("replica_divergence_cause", &divergence.cause);
    }
}

/// The offsets that name a byte count from 1.
fn history(report: &mut Report, Ctx { node, db, .. }: &Ctx) {
    let history = node.replication.history();
    let (offset, start) =
        (history.offset(), history.backlog().map(|backlog| backlog.start_offset()));
    let parent = history.parent.map_or(ReplicationId([b'0'; 40]), |(id, _)| id);
    report.field("master_replid", format_args!("{}", history.id));
    report.field("master_replid2", format_args!("{parent}"));
    report.field("master_repl_offset", node.replication.stream_offset(db));
    report
        .field("second_repl_offset", history.parent.map_or(-1, |(_, until)| i128::from(until) + 1));
    report.field("repl_backlog_active", u8::from(start.is_some()));
    report.field("repl_backlog_size", Replication::backlog_size_bytes(&node.config));
    report.field("repl_backlog_first_byte_offset", start.map_or(0, |start| start + 1));
    report.field("repl_backlog_histlen", start.map_or(0, |start| offset - start));
}

/// Its share of the section `stats`.
pub fn counters(report: &mut Report, node: &Node) {
    let stats = node.replication.stats();
    report.field("total_net_repl_input_bytes", stats.input_bytes);
    report.field("total_net_repl_output_bytes", stats.output_bytes);
    report.field("sync_full", stats.full_syncs);
    report.field("sync_partial_ok", stats.partial_syncs);
    report.field("sync_partial_err", stats.refused_partial_syncs);
    report.field("slave_expires_tracked_keys", node.replication.own_deadlines().len());
    report.field("unexpected_error_replies", stats.failed_commands);
}
