//! What the two servers say that they have: commands, directives and the fields of `INFO`.
//! Each gap named here has its reason in `docs/compatibility.md`, and one that closes fails the test too.

use std::collections::{BTreeMap, BTreeSet};
use std::env;
use std::path::Path;

use crate::harness::{Client, Frame, Server};

/// Each thing by name, with what both servers should say about it.
type Surface = BTreeMap<String, String>;

/// Names, with spaces between them.
struct Gaps {
    missing: &'static str,
    own: &'static str,
    different: &'static str,
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn commands_are_described_as_in_redis() {
    compare(
        commands,
        Gaps {
            missing: "VADD VCARD VDIM VEMB VGETATTR VINFO VISMEMBER VLINKS VRANDMEMBER VRANGE VREM VSETATTR VSIM \
                arcount ardel ardelrange arget argetrange argrep arinfo arinsert arlastitems arlen armget armset \
                arnext arop arring arscan arseek arset cluster|migration cluster|slot-stats cluster|syncslots \
                delex digest hotkeys hotkeys|get hotkeys|help hotkeys|reset hotkeys|start hotkeys|stop increx \
                trimslots",
            own: "delifeq",
            // But for the first two, these are described as in Redis 7.2.
            different: "migrate restore-asking sinterstore psubscribe ssubscribe subscribe cluster|count-failure-reports \
                cluster|info cluster|keyslot cluster|links cluster|myid cluster|myshardid cluster|nodes \
                cluster|replicas cluster|slaves",
        },
    );
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn directives_have_the_defaults_of_redis() {
    compare(
        directives,
        Gaps {
            missing: "aof-load-corrupt-tail-max-size aof-rewrite-cpulist array-slice-size array-sparse-kmax \
                array-sparse-kmin bgsave-cpulist bio-cpulist cluster-compatibility-sample-ratio \
                cluster-slot-migration-handoff-max-lag-bytes cluster-slot-migration-write-pause-timeout \
                cluster-slot-stats-enabled hide-user-data-from-log key-memory-histograms lookahead \
                max-new-connections-per-cycle max-new-tls-connections-per-cycle replica-full-sync-buffer-limit \
                server-cpulist slowlog-entry-max-argc slowlog-entry-max-string-len stream-idmp-duration \
                stream-idmp-maxsize tls-auth-clients-user vset-force-single-threaded-execution",
            // Redis 7.2 has `io-threads-do-reads`, but off.
            own: "io-threads-do-reads io-threads-force rdb-version replica-ignore-divergence",
            // Each server has a directory and a port of its own.
            different: "active-defrag-ignore-bytes activedefrag dir port",
        },
    );
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn info_has_the_fields_of_redis() {
    compare(
        info_fields,
        Gaps {
            missing: "acl_access_denied_tls_cert active_clients allocator_muzzy atomicvar_api avg_pipeline_length \
                avg_pipeline_length_cnt avg_pipeline_length_sum dump_payload_sanitizations \
                eventloop_cycles_with_clients_processing expired_keys_active expired_stale_perc \
                expired_subkeys_active gcc_version io_threaded_total_prefetch_batches \
                io_threaded_total_prefetch_entries mem_clients_normal_shared mem_clients_normal_unshared \
                mem_cluster_slot_migration_input_buffer mem_cluster_slot_migration_input_buffer_peak \
                mem_cluster_slot_migration_output_buffer mem_overhead_db_hashtable_rehashing \
                mem_replica_full_sync_buffer module monotonic_clock rdb_saves_consecutive_failures \
                reply_buffer_expands reply_buffer_shrinks slowlog_commands_count slowlog_commands_time_ms_max \
                slowlog_commands_time_ms_sum total_client_processing_events used_memory_peak_time",
            own: "cores_usable main_thread_executing_perc main_thread_idle_perc main_thread_io_perc \
              main_thread_waiting_perc paused_actions paused_reason paused_timeout_milliseconds \
              spindle_version threads_active threads_configured threads_suggested threads_usable",
            different: "",
        },
    );
}

#[track_caller]
fn compare(describe: fn(&mut Client) -> Surface, gaps: Gaps) {
    let redis = env::var_os("SPINDLE_REDIS").expect("set SPINDLE_REDIS, or use `.ci/run peers`");
    // Not `Server::start`, which changes some defaults.
    let [ours, theirs] =
        [Path::new(env!("CARGO_BIN_EXE_spindle-server")), Path::new(&redis)].map(|program| {
            describe(
                &mut Server::try_start_program(program, &[])
                    .expect("the server should start")
                    .client(),
            )
        });
    let listed = |names: &'static str| names.split_whitespace().collect::<BTreeSet<_>>();
    assert_eq!(only_in(&theirs, &ours), listed(gaps.missing), "what only Redis has");
    assert_eq!(only_in(&ours, &theirs), listed(gaps.own), "what only Spindle has");
    for (name, own) in &ours {
        match theirs.get(name) {
            Some(other) if listed(gaps.different).contains(&**name) => {
                assert_ne!(own, other, "{name}")
            }
            Some(other) => assert_eq!(own, other, "{name}"),
            None => {}
        }
    }
}

fn only_in<'a>(one: &'a Surface, other: &Surface) -> BTreeSet<&'a str> {
    one.keys().filter(|name| !other.contains_key(*name)).map(String::as_str).collect()
}

/// Arity, flags, key positions, ACL categories, tips and key specs, less the notes on those.
fn commands(client: &mut Client) -> Surface {
    let without_notes = |key_spec: &Frame| -> Vec<Frame> {
        let fields = key_spec.items().chunks(2).filter(|field| field[0].bytes() != b"notes");
        fields.flatten().cloned().collect()
    };
    let names = client.call("COMMAND LIST").texts();
    let describe = |name: String| {
        let reply = client.call(&format!("COMMAND INFO {name}"));
        let info = reply.items()[0].items();
        let key_specs: Vec<_> = info[8].items().iter().map(without_notes).collect();
        (name, format!("{:?} {key_specs:?}", &info[..8]))
    };
    names.into_iter().map(describe).collect()
}

fn directives(client: &mut Client) -> Surface {
    let words = client.call("CONFIG GET *").texts();
    words.chunks(2).map(|pair| (pair[0].clone(), pair[1].clone())).collect()
}

/// The values differ by nature, and so do the commands that have been counted.
fn info_fields(client: &mut Client) -> Surface {
    let info = client.call("INFO everything").text();
    let names = info.lines().filter_map(|line| Some(line.split_once(':')?.0));
    let is_per_command =
        |name: &str| name.starts_with("cmdstat_") || name.starts_with("latency_percentiles_");
    names.filter(|name| !is_per_command(name)).map(|name| (name.into(), String::new())).collect()
}
