//! What Spindle and each real server say that they have: commands, options, directives, categories and the fields of
//! `INFO`. Each gap named here has its reason in `docs/compatibility.md`, and one that closes fails the test too.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::symlink;
use std::path::Path;

use crate::harness::{Client, Frame, Server, peer_program};

/// Each thing by name, with what the servers say about it.
type Surface = BTreeMap<String, String>;

/// Names, with spaces between them.
#[derive(Default)]
struct Gaps {
    /// What Redis or Valkey has, and Spindle lacks.
    missing: &'static str,
    /// What neither has.
    own: &'static str,
    /// What is described otherwise than by Redis, or by Valkey where Redis lacks it.
    different: &'static str,
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn commands_are_described_as_in_redis_and_valkey() {
    compare(
        commands,
        Gaps {
            missing: "",
            own: "",
            different: "cluster|flushslot cluster|replicate migrate psubscribe ssubscribe subscribe \
                vadd vcard vdim vemb vgetattr vinfo vismember vlinks vrandmember vrange vrem vsetattr vsim",
        },
    );
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn commands_have_the_options_of_both() {
    compare(
        options,
        Gaps { missing: "", own: "client|list:PRIMARY client|list:SLAVE", different: "" },
    );
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn the_categories_are_those_of_both() {
    compare(|client| named(client.call("ACL CAT").texts()), Gaps::default());
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn directives_have_the_defaults_of_redis_and_valkey() {
    // Each server has a directory and a port of its own.
    compare(
        directives,
        Gaps {
            missing: "",
            own: "announce-redis-version cluster-initial-replicas cluster-peers io-threads-do-reads \
                io-threads-force rdb-dialect rdb-version replica-ignore-divergence",
            different: "active-defrag-ignore-bytes activedefrag dir port",
        },
    );
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn info_has_the_fields_of_both() {
    compare(
        info_fields,
        Gaps {
            missing: "allocator_muzzy atomicvar_api dump_payload_sanitizations engine_0 engines_count \
                engines_total_memory_overhead engines_total_used_memory expired_keys_with_volatile_items_stale_perc \
                expired_stale_perc gcc_version io_threaded_accept_processed io_threaded_freed_objects \
                io_threaded_poll_processed io_threaded_total_prefetch_batches io_threaded_total_prefetch_entries \
                mem_overhead_db_hashtable_rehashing monotonic_clock replicas_waiting_psync \
                reply_buffer_expands reply_buffer_shrinks slot_migration_fork_in_progress \
                total_net_cluster_slot_export_bytes total_net_cluster_slot_import_bytes",
            own: "cores_usable main_thread_executing_perc main_thread_idle_perc main_thread_io_perc \
                main_thread_waiting_perc spindle_version threads_active threads_configured threads_suggested \
                threads_usable",
            different: "",
        },
    );
}

#[track_caller]
fn compare(describe: fn(&mut Client) -> Surface, gaps: Gaps) {
    // Not `Server::start`, which changes some defaults.
    let surface_of = |program: &Path| {
        describe(
            &mut Server::try_start_program(program, &[]).expect("the server should start").client(),
        )
    };
    let real = |variable| surface_of(peer_program(variable).as_ref());
    // Under this name Spindle has all that it has under any.
    let folder = tempfile::tempdir().unwrap();
    let link = folder.path().join("valkey-server");
    symlink(env!("CARGO_BIN_EXE_spindle-server"), &link).unwrap();
    let mut ours = surface_of(&link);
    ours.retain(|name, _| !is_of_module(name));
    let theirs: Surface = real("SPINDLE_VALKEY").into_iter().chain(real("SPINDLE_REDIS")).collect();

    let differs = |name: &&str| theirs.get(*name).is_some_and(|other| *other != ours[*name]);
    let different = ours.keys().map(String::as_str).filter(differs).collect();
    let listed = [gaps.missing, gaps.own, gaps.different].map(|it| it.split_whitespace().collect());
    assert_eq!(
        [only_in(&theirs, &ours), only_in(&ours, &theirs), different],
        listed,
        "missing, own, different"
    );
}

/// A command, option, directive or category that the real servers have only with a module.
fn is_of_module(name: &str) -> bool {
    let name = if name.starts_with("search_") { "search" } else { name };
    let prefix = name.split(['.', '-']).next().unwrap_or_default();
    "json bf bloom cf cuckoo cms topk tdigest ts timeseries ft _ft search"
        .split(' ')
        .any(|it| it == prefix)
}

fn only_in<'a>(one: &'a Surface, other: &Surface) -> BTreeSet<&'a str> {
    one.keys().filter(|name| !other.contains_key(*name)).map(String::as_str).collect()
}

fn named(names: impl IntoIterator<Item = String>) -> Surface {
    names.into_iter().map(|name| (name, String::new())).collect()
}

/// The keywords in `COMMAND DOCS`, as `set:NX`. Those of cluster mode and of modules are left out.
fn options(client: &mut Client) -> Surface {
    fn tokens(of: &Frame) -> Vec<String> {
        let inner = of.field("arguments").into_iter().flat_map(Frame::items).flat_map(tokens);
        inner.chain(of.field("token").map(|it| it.text().to_uppercase())).collect()
    }
    let mut names = client.call("COMMAND LIST").texts();
    names.retain(|name| {
        !["cluster", "trimslots", "module", "V", "v"].iter().any(|it| name.starts_with(it))
    });
    named(names.into_iter().flat_map(|name| {
        let docs = client.call(&format!("COMMAND DOCS {name}"));
        let tokens = tokens(&docs.items()[1])
            .into_iter()
            .filter(|token| token.starts_with(char::is_alphabetic));
        tokens.map(move |token| format!("{name}:{token}"))
    }))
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
        (name.to_lowercase(), format!("{:?} {key_specs:?}", &info[1..8]))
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
    named(names.filter(|name| !is_per_command(name)).map(String::from))
}
