//! The sections of `INFO` about clients, commands and keys.

use std::time::{Duration, Instant};

use super::report::Hundredths;
use super::{Report, timing};
use crate::clients::pause::{Kind, Pauses, Purpose};
use crate::clients::pubsub::Topic;
use crate::commands::client::ClientView;
use crate::commands::{self, Ctx};
use crate::monitoring::stats::{Rate, SlowCalls};

/// A client counts as active for this long after its last command.
const ACTIVE_WITHIN: Duration = Duration::from_millis(512);

pub fn clients(report: &mut Report, ctx: &Ctx) {
    let node = &ctx.node;
    let (mut input_bytes, mut output_bytes, mut subscribers, mut active) = (0, 0, 0, 0);
    for ClientView { input, output, session, .. } in ClientView::all(ctx) {
        input_bytes = input.size_bytes().max(input_bytes);
        output_bytes = output.backlog().1.max(output_bytes);
        subscribers += usize::from(!session.subscriptions.is_empty());
        active += usize::from(node.clock.last_reading() - session.active_at < ACTIVE_WITHIN);
    }
    let (blocked, with_timeout, awaited_keys) = node.clients.blocking().totals();
    let (watchers, watched_keys) = node.clients.watches().totals();
    report.field(
        "connected_clients",
        node.clients.sessions().len().saturating_sub(node.replication.replicas().len()),
    );
    report.field(
        "cluster_connections",
        node.cluster.as_ref().map_or(0, |it| it.bus().connection_count()),
    );
    report.field("maxclients", node.config.maxclients);
    report.field("client_recent_max_input_buffer", input_bytes);
    report.field("client_recent_max_output_buffer", output_bytes);
    report.field("blocked_clients", blocked + node.clients.pauses().held_clients());
    report.field("tracking_clients", node.clients.tracking().client_count());
    report.field("pubsub_clients", subscribers);
    report.field("watching_clients", watchers);
    report.field("clients_in_timeout_table", with_timeout);
    report.field("active_clients", active);
    report.field("total_watched_keys", watched_keys);
    report.field("total_blocking_keys", awaited_keys);
    report.field(
        "total_blocking_keys_on_nokey",
        node.clients.blocking().needed_keys(ctx.db.database_count()),
    );
    pause(report, node.clients.pauses());
}

/// The strictest pause, in Valkey's words.
fn pause(report: &mut Report, pauses: &Pauses) {
    let strictest = pauses.iter().max_by_key(|(_, pause)| pause.kind);
    let reason = strictest.map_or("none", |(purpose, _)| match purpose {
        Purpose::Client => "client_pause",
        Purpose::Failover => "failover_in_progress",
        Purpose::Shutdown => "shutdown_in_progress",
        Purpose::Migration => "slot_migration_in_progress",
    });
    let actions = pauses.kind().map_or("none", |kind| match kind {
        Kind::Write => "write",
        Kind::All => "all",
    });
    let until = strictest.and_then(|(_, pause)| pause.until);
    let left = until.map(|until| until.saturating_duration_since(Instant::now()));
    report.field("paused_reason", reason);
    report.field("paused_actions", actions);
    report.field("paused_timeout_milliseconds", left.unwrap_or_default().as_millis());
}

pub fn stats(report: &mut Report, Ctx { node, db, .. }: &Ctx) {
    let (stats, net) = (&node.stats, &node.net);
    let kbps = |rate: &Rate| Hundredths(rate.per_sec() / 1024.0);
    report.field("total_connections_received", stats.connections_received);
    report.field("total_commands_processed", stats.commands_processed);
    report.field("instantaneous_ops_per_sec", stats.command_rate.per_sec() as u64);
    report.field("total_net_input_bytes", net.stats().input_bytes);
    report.field("total_net_output_bytes", net.stats().output_bytes);
    report.field("instantaneous_input_kbps", kbps(&stats.input_rate));
    report.field("instantaneous_output_kbps", kbps(&stats.output_rate));
    report.field("instantaneous_input_repl_kbps", kbps(&stats.replication_input_rate));
    report.field("instantaneous_output_repl_kbps", kbps(&stats.replication_output_rate));
    report.field("rejected_connections", stats.connections_rejected);
    super::replication::counters(report, node);
    report.field("expired_subkeys", db.stats.expired_fields);
    report.field("expired_subkeys_active", stats.swept_fields);
    report.field("expired_fields", db.stats.expired_fields);
    report.field("expired_keys", db.stats.expired_keys);
    report.field("expired_keys_active", stats.swept_keys);
    report.field("evicted_keys", db.stats.evicted_keys);
    report.field("evicted_clients", stats.evicted_clients);
    report.field("evicted_scripts", node.scripts.cache().evictions());
    timing::upkeep(report, stats);
    report.field("keyspace_hits", db.stats.hits);
    report.field("keyspace_misses", db.stats.misses);
    report.field("pubsub_channels", node.clients.pubsub().of(Topic::Channel).len());
    report.field("pubsub_patterns", node.clients.pubsub().of(Topic::Pattern).len());
    report.field("pubsubshard_channels", node.clients.pubsub().of(Topic::ShardChannel).len());
    report.field("migrate_cached_sockets", node.net.targets().len());
    report.zeros(&["latest_fork_usec", "total_forks"]);
    timing::defragmentation(report, node);
    report.field("tracking_total_keys", node.clients.tracking().key_count());
    report.field("tracking_total_items", node.clients.tracking().item_count());
    report.field("tracking_total_prefixes", node.clients.tracking().prefix_count());
    report.field("total_error_replies", stats.error_replies);
    report.field("total_reads_processed", net.stats().reads);
    report.field("total_writes_processed", net.stats().writes);
    report.field("io_threaded_reads_processed", net.pool().threaded().reads);
    report.field("io_threaded_writes_processed", net.pool().threaded().writes);
    report.field("client_query_buffer_limit_disconnections", stats.input_limit_disconnections);
    report.field(
        "client_output_buffer_limit_disconnections",
        net.stats().output_limit_disconnections,
    );
    for (what, count) in
        ["auth", "cmd", "key", "channel", "tls_cert", "db"].into_iter().zip(stats.acl_denials)
    {
        report.field(("acl_access_denied_", what), count);
    }
    if node.observers.compatibility().is_some() {
        report.field("cluster_incompatible_ops", stats.cluster_incompatible);
    }
    timing::event_loop(report, stats);
}

pub fn commands(report: &mut Report, ctx: &Ctx) {
    let all = commands::all().iter().zip(&ctx.node.stats.commands);
    for (command, stats) in all.filter(|(_, stats)| stats.calls + stats.rejected_calls > 0) {
        let (calls, usec) = (stats.calls, stats.duration_ns / 1000);
        let (mean, rejected, failed) =
            (usec as f64 / calls.max(1) as f64, stats.rejected_calls, stats.failed_calls);
        let SlowCalls { count, total_ns, longest_ns } = stats.slow;
        let [sum, max] = [total_ns, longest_ns].map(|ns| ns as f64 / 1e6);
        let slow = match count {
            0 => String::new(),
            _ => format!(
                ",slowlog_count={count},slowlog_time_ms_sum={sum:.2},slowlog_time_ms_max={max:.2}"
            ),
        };
        report.field(
            format_args!("cmdstat_{}", command.spec.name),
            format_args!("calls={calls},usec={usec},usec_per_call={mean:.2},rejected_calls={rejected},failed_calls={failed}{slow}"),
        );
    }
}

pub fn errors(report: &mut Report, ctx: &Ctx) {
    for (code, count) in &ctx.node.stats.errors {
        report.field(
            format_args!("errorstat_{}", code.replace([':', '#'], "_")),
            format_args!("count={count}"),
        );
    }
}

pub fn keyspace(report: &mut Report, ctx: &Ctx) {
    for census in ctx.db.census() {
        let (keys, expiring, ttl) = (census.keys, census.expiring_keys, census.mean_ttl_ms);
        report.field(
            format_args!("db{}", census.database),
            format_args!(
                "keys={keys},expires={expiring},avg_ttl={ttl},subexpiry={}",
                census.timed_hashes
            ),
        );
    }
}
