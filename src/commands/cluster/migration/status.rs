//! Describes atomic migrations, in Redis's words and in Valkey's.

use crate::base::clock::UnixMs;
use crate::commands::cluster::require_cluster;
use crate::commands::prelude::*;
use crate::migration::Direction::{Export, Import};
use crate::migration::{Stage, Task};

/// What Redis calls the stage, and what Valkey does.
fn names_of(task: &Task) -> (&'static str, &'static str) {
    match (task.stage, task.direction) {
        (Stage::Waiting, _) => ("none", "connecting"),
        (Stage::Connecting, _) => ("connecting", "connecting"),
        (Stage::AwaitingSnapshot, _) => ("wait-bgsave-start", "waiting-to-snapshot"),
        (Stage::Snapshot, Export) => ("send-bulk-and-stream", "snapshotting"),
        (Stage::Snapshot, Import) => ("accumulate-buffer", "receiving-snapshot"),
        (Stage::Stream, Export) => ("send-stream", "replicating"),
        (Stage::Stream, Import) => ("wait-stream-eof", "waiting-for-paused"),
        (Stage::Handoff, Export) => ("handoff", "failover-paused"),
        (Stage::Handoff, Import) => ("takeover", "failover-granted"),
        (Stage::Completed, _) => ("completed", "success"),
        (Stage::Failed, _) => ("failed", "failed"),
        (Stage::Cancelled, _) => ("canceled", "cancelled"),
    }
}

fn text(reply: &mut Reply, name: &str, value: impl ToString) {
    reply.bulk(name);
    reply.bulk(value.to_string());
}

fn number(reply: &mut Reply, name: &str, value: i64) {
    reply.bulk(name);
    reply.int(value);
}

pub fn list_as_redis(Ctx { node, reply, .. }: &mut Ctx, is_meant: impl Fn(&Task) -> bool) {
    let tasks = node.migrations.tasks(node.config.migration_archived_tasks);
    let tasks: Vec<_> = tasks.filter(|task| is_meant(task)).collect();
    let ms = |time: Option<UnixMs>| time.map_or(-1, |UnixMs(ms)| ms);
    reply.array(tasks.len());
    for task in tasks {
        reply.map(12);
        text(reply, "id", task.id);
        text(reply, "slots", &task.slots);
        text(reply, "source", task.source);
        text(reply, "dest", task.target);
        text(reply, "operation", if task.direction == Import { "import" } else { "migrate" });
        text(reply, "state", names_of(task).0);
        text(reply, "last_error", &task.last_error);
        number(reply, "retries", task.retries.into());
        number(reply, "create_time", task.created_at.0);
        number(reply, "start_time", ms(task.started_at));
        number(reply, "end_time", ms(task.ended_at));
        number(reply, "write_pause_ms", task.write_pause.as_millis() as i64);
    }
}

pub fn list_as_valkey(ctx: &mut Ctx, _: Args) -> CommandResult {
    require_cluster(ctx)?;
    let Ctx { node, reply, .. } = ctx;
    let tasks: Vec<_> = node.migrations.tasks(node.config.migration_log_len).collect();
    reply.array(tasks.len());
    for task in tasks {
        reply.map(12);
        text(reply, "name", task.id);
        text(reply, "operation", if task.direction == Import { "IMPORT" } else { "EXPORT" });
        text(reply, "slot_ranges", &task.slots);
        text(reply, "target_node", task.target);
        text(reply, "source_node", task.source);
        number(reply, "create_time", task.created_at.secs());
        number(reply, "last_update_time", task.updated_at.secs());
        number(reply, "last_ack_time", task.heard_at.secs());
        text(reply, "state", names_of(task).1);
        text(reply, "message", &task.last_error);
        // Nothing is forked.
        number(reply, "cow_size", 0);
        number(reply, "remaining_repl_size", task.unsent_bytes as i64);
    }
    Ok(Done)
}

/// For `CLUSTER INFO`, where each name follows `cluster_slot_migration_`.
pub fn figures(Ctx { db, node, .. }: &Ctx) -> [(&'static str, u64); 7] {
    let (migrations, trimming) = (&node.migrations, node.migrations.trimming());
    let doomed = migrations.doomed_slots(db);
    let left_keys: usize = doomed.iter().map(|slot| db.keys_in_slot(slot)).sum();
    [
        ("active_tasks", migrations.active().count() as u64),
        ("active_trim_running", trimming.is_running.into()),
        ("active_trim_current_job_keys", trimming.trimmed_keys + left_keys as u64),
        ("active_trim_current_job_trimmed", trimming.trimmed_keys),
        ("stats_active_trim_started", trimming.started),
        ("stats_active_trim_completed", trimming.completed),
        ("stats_active_trim_cancelled", trimming.cancelled),
    ]
}
