//! Atomic moves of slots. Of two masters the first has `b` (slot 3300) and `bar` (5061), and the second `foo` (12182).

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use rustix::process::Signal;

use super::resharding::{check_contents, fill};
use super::routing::redirect;
use super::{Cluster, Member};
use crate::harness::{Client, Frame, bulks, wait_until};

/// A move of slots, as one of its two nodes sees it.
struct Task<'a>(&'a Member, String);

impl<'a> Task<'a> {
    fn import(target: &'a Member, ranges: &str) -> Self {
        Self(target, target.client().call(&format!("CLUSTER MIGRATION IMPORT {ranges}")).text())
    }

    fn at(&self, other: &'a Member) -> Self {
        Self(other, self.1.clone())
    }

    /// Empty while the node does not know the task.
    fn field(&self, name: &str) -> String {
        let status = self.0.client().call(&format!("CLUSTER MIGRATION STATUS ID {}", self.1));
        status.items().first().map_or(String::new(), |task| task.field(name).unwrap().text())
    }

    #[track_caller]
    fn reaches(&self, state: &str) {
        wait_until(&format!("the task is {state}"), || self.field("state") == state);
    }
}

/// With the hidden ones.
fn stored_keys(node: &Member) -> usize {
    let info = node.client().call("INFO keyspace").text();
    let counts = info.split("keys=").skip(1).map(|rest| rest.split(',').next().unwrap());
    counts.map(|count| count.parse::<usize>().unwrap()).sum()
}

/// How many `CLUSTER SYNCSLOTS` the target of a move has run.
fn messages_from_source(target: &Member) -> usize {
    let stats = target.client().info_field("cmdstat_cluster|syncslots");
    stats.strip_prefix("calls=").unwrap().split(',').next().unwrap().parse().unwrap()
}

/// Moves slot 5061 from the first master to the second, and returns when some of its keys have arrived. The rest
/// would take minutes.
fn begin_slowly(cluster: &Cluster) -> Task<'_> {
    cluster[0].ok("DEBUG POPULATE 4000 {bar} 2000");
    cluster[0].ok("CONFIG SET rdb-key-save-delay 30000");
    let task = Task::import(&cluster[1], "5061 5061");
    wait_until("keys arrive", || stored_keys(&cluster[1]) > 0);
    task
}

#[test]
fn what_the_source_has_accepted_moves_whatever_the_target_would_allow_a_client() {
    let cluster = Cluster::start(2, 0, &[]);
    cluster[1].ok("CONFIG SET cf-max-expansions 2 maxmemory 60mb");
    let mut source = cluster[0].client();
    source.check("CF.RESERVE {bar}steep 1024 EXPANSION 32768", "+OK");
    source.check("CF.RESERVE {bar}small 4", "+OK");
    let document = format!(r#"{{"{}":{:?}}}"#, "n".repeat(70_000), Vec::from_iter(0..2000));
    assert!(!source.call_args(&[b"JSON.SET", b"{bar}doc", b"$", document.as_bytes()]).is_error());
    cluster[0].ok("CONFIG SET rdbcompression no");
    // The snapshot takes some seconds, so that the next writes follow it as commands.
    cluster[0].ok("DEBUG POPULATE 250 {bar} 20000");
    cluster[0].ok("CONFIG SET rdb-key-save-delay 30000");
    let task = Task::import(&cluster[1], "5061 5061");
    wait_until("keys arrive", || stored_keys(&cluster[1]) > 0);
    let items: String = (0..1500).map(|item| format!(" {item}")).collect();
    source.call(&format!("CF.INSERT {{bar}}steep ITEMS{items}"));
    (0..30).for_each(|item| source.check(&format!("CF.ADD {{bar}}small {item}"), ":1"));
    source.check("BF.RESERVE {bar}wide 0.01 100000000", "+OK");
    // Writes that fail in part.
    source.check("BF.RESERVE {bar}full 0.001 2 NONSCALING", "+OK");
    source.check("CMS.INITBYDIM {bar}counts 9 2", "+OK");
    source.check("TOPK.RESERVE {bar}top 2", "+OK");
    for command in [
        "BF.MADD {bar}full 1 2 3 4",
        "CMS.INCRBY {bar}counts a 5000000000",
        "TOPK.INCRBY {bar}top a 1 b 999999",
    ] {
        assert!(source.call(command).items().last().unwrap().is_error(), "{command}");
    }
    // A write for administrators, whose reply must not be taken for an answer of the target.
    source.check("PFADD {bar}sketch a", ":1");
    assert_eq!(source.call("PFDEBUG GETREG {bar}sketch").items().len(), 16_384);
    let digest = source.call("DEBUG DIGEST");
    task.reaches("completed");
    assert_eq!(cluster[1].client().call("DEBUG DIGEST"), digest);
}

#[test]
fn slots_move_with_their_keys_libraries_and_databases_to_the_target_and_its_replica() {
    let cluster = Cluster::start(2, 2, &["--cluster-databases", "2"]);
    cluster.members.iter().for_each(|node| node.ok("DEBUG ALLOCSIZE-SLOTS-ASSERT 1"));
    let mut source = cluster[0].client();
    fill(&mut source);
    source.check("HPEXPIREAT {bar}hash 9999999999999 FIELDS 1 a", "*1\r\n:1");
    source.call(
        "FUNCTION LOAD \"#!lua name=l\nredis.register_function('f', function() return 7 end)\"",
    );
    source.call(
        "EVAL \"for i = 1, 20000 do redis.call('ZADD', KEYS[1], i / 7, i) end\" 1 {bar}large",
    );
    source.check("SETRANGE {bar}long 3000000 x", ":3000001");
    source.check("SELECT 1", "+OK");
    source.check("SET bar other", "+OK");
    let digest = source.call("DEBUG DIGEST");
    source.check("SET b stays", "+OK");
    source
        .check(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE 5000 5100 NODE {}", cluster[1].id), "+OK");
    wait_until("the keys have moved", || cluster.members.iter().map(stored_keys).eq([1, 9, 1, 9]));
    cluster.wait_until_agreed();
    source.check("GET bar", redirect("MOVED", 5061, &cluster[1]));
    for node in [1, 3] {
        let mut client = cluster[node].client();
        wait_until("the keys are shown", || client.call("DEBUG DIGEST") == digest);
        client.check("READONLY", "+OK");
        check_contents(&mut client);
    }
    cluster[1].client().check("FCALL f 0", ":7");
    for (node, operation) in [(0, "EXPORT"), (1, "IMPORT")] {
        let tasks = cluster[node].client().call("CLUSTER GETSLOTMIGRATIONS");
        let field = |name| tasks.items()[0].field(name).unwrap().text();
        assert_eq!(
            ["operation", "slot_ranges", "state"].map(field),
            [operation, "5000-5100", "success"]
        );
    }
}

#[test]
fn a_writer_sees_no_ask_and_loses_nothing_while_two_nodes_swap_slots() {
    let cluster = Cluster::start(2, 2, &["--appendonly", "yes"]);
    cluster[0].ok("DEBUG POPULATE 2000 {bar} 100");
    let (is_done, counts) = (AtomicBool::new(false), [0, 0].map(AtomicI64::new));
    let write = |key: &str, count: &AtomicI64| {
        let (mut clients, mut node) = (cluster.clients(), 0);
        while !is_done.load(Relaxed) {
            match clients[node].call(&format!("RPUSH {key} x")) {
                Frame::Int(len) => assert_eq!(len, count.fetch_add(1, Relaxed) + 1),
                reply if reply.error().starts_with("MOVED") => node = 1 - node,
                reply => panic!("{reply:?}"),
            }
        }
    };
    thread::scope(|scope| {
        let _stop = Raise(&is_done);
        scope.spawn(|| write("bar", &counts[0]));
        scope.spawn(|| write("foo", &counts[1]));
        for round in 0..4 {
            let goals = counts.each_ref().map(|count| count.load(Relaxed) + 10);
            wait_until("more is written", || (0..2).all(|it| counts[it].load(Relaxed) > goals[it]));
            let (one, other) = (&cluster[1 - round % 2], &cluster[round % 2]);
            let tasks = [Task::import(one, "5061 5061"), Task::import(other, "12182 12182")];
            tasks.iter().for_each(|task| task.reaches("completed"));
            cluster.wait_until_agreed();
        }
    });
    cluster[0].client().check("LLEN bar", format!(":{}", counts[0].load(Relaxed)));
    cluster[1].client().check("LLEN foo", format!(":{}", counts[1].load(Relaxed)));
    wait_until("all is trimmed", || cluster.members.iter().map(stored_keys).eq([2001, 1, 2001, 1]));
}

/// Sets a flag when it is dropped, even by a panic.
struct Raise<'a>(&'a AtomicBool);

impl Drop for Raise<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

#[test]
fn arriving_keys_are_hidden_and_a_cancelled_import_leaves_none() {
    let cluster = Cluster::start(2, 2, &[]);
    let task = begin_slowly(&cluster);
    wait_until("the replica has some", || stored_keys(&cluster[3]) > 0);
    for mut client in [1, 3].map(|node| cluster[node].client()) {
        client.check("DBSIZE", ":0");
        client.check("KEYS *", "*0");
        client.check("RANDOMKEY", "$-1");
        client.check("CLUSTER COUNTKEYSINSLOT 5061", ":0");
        client.check("ASKING", "+OK");
        client.check("GET {bar}:1", redirect("MOVED", 5061, &cluster[0]));
    }
    let busy = "-ERR Slot 5061 is currently in an active atomic slot migration.";
    cluster[0].client().check("CLUSTER SETSLOT 5061 STABLE", busy);
    cluster[1].client().check("CLUSTER MIGRATION CANCEL ALL", ":1");
    task.reaches("canceled");
    task.at(&cluster[0]).reaches("failed");
    wait_until("they are gone", || cluster.members.iter().map(stored_keys).eq([4000, 0, 4000, 0]));
    assert_eq!(cluster[0].client().info_field("rdb_bgsave_in_progress"), "0");
}

#[test]
fn an_import_that_is_cancelled_before_the_source_has_begun_stays_cancelled() {
    let cluster = Cluster::start(2, 0, &[]);
    cluster[0].ok("SET bar 1");
    cluster[0].ok("CLIENT PAUSE 600000 WRITE");
    let task = Task::import(&cluster[1], "5061 5061");
    task.at(&cluster[0]).reaches("none");
    cluster[1].client().check("CLUSTER MIGRATION CANCEL ALL", ":1");
    cluster[0].ok("CLIENT UNPAUSE");
    task.at(&cluster[0]).reaches("failed");
    assert_eq!(task.field("state"), "canceled");
    cluster[0].client().check("GET bar", "$1\r\n1");
}

#[test]
fn an_import_that_is_cut_off_begins_again_without_the_keys_that_were_deleted_since() {
    let cluster = Cluster::start(2, 0, &[]);
    let task = begin_slowly(&cluster);
    cluster[0].ok("CONFIG SET rdb-key-save-delay 0");
    let mut source = cluster[0].client();
    source.check_transaction(["FLUSHALL", "SET bar new"], "*2\r\n+OK\r\n+OK");
    task.reaches("completed");
    cluster[1].client().check("KEYS *", bulks("bar"));
}

#[test]
fn a_replica_that_takes_over_deletes_a_half_import() {
    let cluster = Cluster::start(2, 2, &[]);
    begin_slowly(&cluster);
    wait_until("the replica has some", || stored_keys(&cluster[3]) > 0);
    cluster[1].kill();
    cluster[3].ok("CLUSTER FAILOVER TAKEOVER");
    wait_until("they are gone", || stored_keys(&cluster[3]) == 0);
    assert_eq!(stored_keys(&cluster[0]), 4000);
}

#[test]
fn a_replica_that_takes_over_deletes_what_its_master_had_yet_to_trim() {
    let cluster = Cluster::start(2, 1, &[]);
    let mut source = cluster[0].client();
    for command in ["SET bar 1", "SET b 1", "DEBUG ASM-TRIM-METHOD NONE"] {
        source.check(command, "+OK");
    }
    source.check("WAIT 1 0", ":1");
    Task::import(&cluster[1], "5061 5061").reaches("completed");
    cluster.wait_until_agreed();
    assert_eq!(stored_keys(&cluster[2]), 2);
    cluster[0].kill();
    cluster[2].ok("CLUSTER FAILOVER TAKEOVER");
    wait_until("the moved key is gone", || stored_keys(&cluster[2]) == 1);
    cluster[2].client().check("KEYS *", bulks("b"));
}

#[test]
fn a_snapshot_of_a_half_import_is_not_served() {
    let mut cluster = Cluster::start(2, 0, &[]);
    let task = begin_slowly(&cluster);
    cluster[1].ok("SET foo 1");
    cluster[1].ok("SAVE");
    cluster[1].client().check(&format!("CLUSTER MIGRATION CANCEL ID {}", task.1), ":1");
    task.at(&cluster[0]).reaches("failed");
    cluster[0].ok("CONFIG SET rdb-key-save-delay 0");
    Task::import(&cluster[1], "5061 5061").reaches("completed");
    cluster.wait_until_agreed();
    cluster[1].kill();
    cluster[1].start_again().unwrap();
    cluster.wait_until_agreed();
    cluster[1].client().check("KEYS *", bulks("foo"));
    assert!(cluster[1].log().contains("Slots 5061"), "{}", cluster[1].log());
}

#[test]
fn a_source_that_starts_from_an_old_snapshot_still_follows_the_targets_failover() {
    let mut cluster = Cluster::start(2, 2, &[]);
    cluster[0].ok("SET bar 1");
    cluster[0].ok("SAVE");
    Task::import(&cluster[1], "5061 5061").reaches("completed");
    cluster.wait_until_agreed();
    cluster[0].kill();
    cluster[0].start_again().unwrap();
    wait_until("the slot is open", || cluster[0].saved_view().contains("[5061-<-"));
    cluster[1].kill();
    cluster[3].ok("CLUSTER FAILOVER TAKEOVER");
    wait_until("the heir has the slot", || {
        cluster[0].line_of(&cluster[3].id).contains(&"5061".into())
    });
    cluster[0].ok("CLUSTER SETSLOT 5061 STABLE");
    cluster[0].ok("TRIMSLOTS RANGES 1 5061 5061");
    wait_until("the old key is gone", || stored_keys(&cluster[0]) == 0);
}

#[test]
fn a_slot_that_is_lost_during_the_load_takes_its_keys_with_it() {
    let mut cluster = Cluster::start(2, 0, &["--key-load-delay", "5000"]);
    for command in ["DEBUG POPULATE 300 {b} 10", "SET bar old", "SAVE"] {
        cluster[0].ok(command);
    }
    cluster[0].kill();
    cluster[1].ok(&format!("CLUSTER SETSLOT 5061 IMPORTING {}", cluster[0].id));
    cluster[1].ok(&format!("CLUSTER SETSLOT 5061 NODE {}", cluster[1].id));
    cluster[0].start_again().unwrap();
    wait_until("the key is gone", || stored_keys(&cluster[0]) == 300);
    assert!(!cluster[0].saved_view().contains('['), "no slot is left open");
}

#[test]
fn a_restart_finishes_a_trim_from_any_kind_of_file() {
    for (preamble, command) in [("yes", "PING"), ("yes", "BGREWRITEAOF"), ("no", "BGREWRITEAOF")] {
        let flags = ["--appendonly", "yes", "--aof-use-rdb-preamble", preamble];
        let mut cluster = Cluster::start(2, 0, &flags);
        let mut source = cluster[0].client();
        source.check("SET bar 1", "+OK");
        source.check("SET b 1", "+OK");
        source.check("DEBUG ASM-TRIM-METHOD ACTIVE -1", "+OK");
        Task::import(&cluster[1], "5061 5061").at(&cluster[0]).reaches("completed");
        source.call(command).text();
        wait_until("the rewrite ends", || source.info_field("aof_rewrite_in_progress") == "0");
        assert_eq!((source.call("DBSIZE").int(), stored_keys(&cluster[0])), (1, 2));
        for node in 0..2 {
            cluster[node].kill();
            cluster[node].start_again().unwrap();
        }
        cluster.wait_until_agreed();
        wait_until("the key is gone", || stored_keys(&cluster[0]) == 1);
        assert!(!cluster[0].saved_view().contains('['), "no slot is left open");
        cluster[1].client().check("KEYS *", bulks("bar"));
    }
}

#[test]
fn a_slot_that_comes_back_by_hand_does_not_bring_back_its_old_keys() {
    let cluster = Cluster::start(2, 0, &[]);
    cluster[0].ok("SET bar old");
    cluster[0].ok("DEBUG ASM-TRIM-METHOD ACTIVE -1");
    Task::import(&cluster[1], "5061 5061").at(&cluster[0]).reaches("completed");
    cluster[0].ok(&format!("CLUSTER SETSLOT 5061 IMPORTING {}", cluster[1].id));
    assert_eq!(stored_keys(&cluster[0]), 0);
}

#[test]
fn a_target_without_room_ends_the_move_and_the_source_keeps_all() {
    let cluster = Cluster::start(2, 0, &[]);
    cluster[0].ok("DEBUG POPULATE 2000 {bar} 10000");
    let used = cluster[1].client().info_number("used_memory");
    cluster[1].ok(&format!("CONFIG SET maxmemory {}", used + 5_000_000));
    let task = Task::import(&cluster[1], "5061 5061");
    task.reaches("failed");
    assert!(task.field("last_error").contains("OOM"));
    assert_eq!(cluster[1].info("cluster_slot_migration_active_tasks"), "0");
    wait_until("they are gone", || stored_keys(&cluster[1]) == 0);
    cluster[0].client().check("DBSIZE", ":2000");
}

#[test]
fn a_move_waits_for_the_targets_replica_and_writes_go_on_meanwhile() {
    let cluster = Cluster::start(2, 2, &["--cluster-slot-migration-handoff-max-lag-bytes", "0"]);
    cluster[0].ok("SET bar 1");
    cluster[3].signal(Signal::STOP);
    let task = Task::import(&cluster[1], "5061 5061");
    task.reaches("wait-stream-eof");
    cluster[0].ok("SET bar 2");
    cluster[3].signal(Signal::CONT);
    task.reaches("completed");
    cluster[1].client().check("GET bar", "$1\r\n2");
}

#[test]
fn a_move_waits_for_a_replica_of_the_target_that_has_lost_its_link() {
    let mut cluster = Cluster::start(2, 2, &[]);
    cluster[0].ok("SET bar 1");
    cluster[3].kill();
    wait_until("the link is gone", || cluster[1].client().info_field("connected_slaves") == "0");
    let Task(_, id) = Task::import(&cluster[1], "5061 5061");
    Task(&cluster[1], id.clone()).reaches("wait-stream-eof");
    // The source asks how far the target's replicas lag until it may hand the slot over.
    let asked = messages_from_source(&cluster[1]);
    wait_until("the source keeps asking", || messages_from_source(&cluster[1]) >= asked + 20);
    assert_eq!(Task(&cluster[1], id.clone()).field("state"), "wait-stream-eof");
    cluster[0].ok("SET bar 2");
    cluster[3].start_again().unwrap();
    Task(&cluster[1], id).reaches("completed");
    assert_eq!(stored_keys(&cluster[3]), 1);
}

#[test]
fn a_handoff_that_is_too_slow_is_given_up_and_the_writes_resume() {
    let cluster = Cluster::start(2, 2, &["--cluster-slot-migration-write-pause-timeout", "600"]);
    cluster[0].ok("SET bar 1");
    cluster[3].signal(Signal::STOP);
    cluster[0].ok(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE 5061 5061 NODE {}", cluster[1].id));
    let status = || cluster[0].client().call("CLUSTER MIGRATION STATUS ALL").items()[0].clone();
    wait_until("it has failed", || status().field("state").unwrap().text() == "failed");
    assert!(status().field("last_error").unwrap().text().contains("Write pause timeout"));
    cluster[0].ok("SET bar 2");
    cluster[3].signal(Signal::CONT);
    wait_until("the copy is gone", || cluster.members.iter().map(stored_keys).eq([1, 0, 1, 0]));
}

#[test]
fn the_nodes_log_in_to_each_other_as_replicas_do() {
    let cluster = Cluster::start(2, 0, &[]);
    cluster[0].ok("SET bar 1");
    let mut clients = cluster.clients();
    clients.iter_mut().for_each(|client| client.check("CONFIG SET requirepass secret", "+OK"));
    clients[1].call("CLUSTER MIGRATION IMPORT 5061 5061").text();
    let reaches = |clients: &mut [Client], name, text| {
        wait_until(text, || {
            let status = clients[1].call("CLUSTER MIGRATION STATUS ALL");
            status.items()[0].field(name).unwrap().text().contains(text)
        });
    };
    reaches(&mut clients, "last_error", "NOAUTH");
    clients.iter_mut().for_each(|client| client.check("CONFIG SET masterauth secret", "+OK"));
    reaches(&mut clients, "state", "completed");
    clients[1].check("GET bar", "$1\r\n1");
}

#[test]
fn a_move_that_makes_no_sense_is_refused() {
    let cluster = Cluster::start(2, 1, &[]);
    let (mut client, [own, other, replica]) =
        (cluster[0].client(), [0, 1, 2].map(|it| &cluster[it].id));
    for (words, error) in [
        ("MIGRATION IMPORT 1 2".into(), "this node is already the owner of the slot range"),
        ("MIGRATION IMPORT 8000 9000".into(), "slots belong to different source nodes"),
        ("MIGRATION IMPORT 9000 9001 9001 9002".into(), "Slot 9001 specified multiple times"),
        ("MIGRATION IMPORT 9000 16384".into(), "Invalid or out of range slot"),
        ("MIGRATION STATUS SOME".into(), "unknown argument"),
        (format!("MIGRATESLOTS SLOTSRANGE 1 2 NODE {own}"), "Target node can not be this node."),
        (format!("MIGRATESLOTS SLOTSRANGE 1 2 NODE {replica}"), "Target node is not a master"),
        (
            format!("MIGRATESLOTS SLOTSRANGE 1 9000 NODE {other}"),
            "Slots are not served by this node.",
        ),
        (
            format!("MIGRATESLOTS SLOTSRANGE 1 2 NODE {other} SLOTSRANGE 2 3 NODE {other}"),
            "Slot ranges in migrations overlap",
        ),
        ("CANCELSLOTMIGRATIONS".into(), "No migrations ongoing"),
        ("SYNCSLOTS MARK".into(), "This connection feeds no import"),
        (format!("SYNCSLOTS OFFER {own} {other} 9001-9000"), "syntax error"),
    ] {
        client.check(&format!("CLUSTER {words}"), format!("-ERR {error}"));
    }
    client.check("CLUSTER GETSLOTMIGRATIONS", "*0");
    assert!(client.call("CLUSTER SYNCSLOTS CONF HIDE 0-5").is_error());
    // A connection that feeds an import can write to no other slot.
    client.check(&format!("CLUSTER SYNCSLOTS OFFER {own} {other} 12182-12182"), "+OK");
    client.send("SET foo 1");
    assert!(client.call("SET bar 1").is_error());
    client.expect_closed();
    wait_until("nothing is left", || stored_keys(&cluster[0]) == 0);
}

#[test]
fn a_slow_script_on_the_target_only_delays_a_move() {
    let cluster = Cluster::start(2, 0, &["--busy-reply-threshold", "1"]);
    cluster[0].ok("SET bar 1");
    // The move waits for this save, while the target is already expecting its keys.
    cluster[0].ok("CONFIG SET rdb-key-save-delay 100000000");
    let mut source = cluster[0].client();
    source.call("BGSAVE").text();
    let task = Task::import(&cluster[1], "5061 5061");
    task.at(&cluster[0]).reaches("wait-bgsave-start");
    let (mut runner, mut other) = cluster[1].two_clients();
    runner.send("EVAL \"while true do end\" 0");
    wait_until("it is busy", || other.call("PING").is_error());
    cluster[0].ok("CONFIG SET rdb-key-save-delay 0");
    source.call("BGSAVE CANCEL").text();
    // This gives the source time to send its keys, or the ping that is due every 250 ms, while the script runs. There is
    // no state to wait for: the busy target answers no `INFO`, and the source does not show an unanswered ping.
    thread::sleep(Duration::from_millis(300));
    other.check("SCRIPT KILL", "+OK");
    task.reaches("completed");
    let status = other.call("CLUSTER MIGRATION STATUS ALL");
    assert_eq!(status.items()[0].field("retries"), Some(&Frame::Int(0)));
    other.check("GET bar", "$1\r\n1");
}

#[test]
fn an_index_cannot_be_changed_while_its_slots_are_moving() {
    let cluster = Cluster::start(1, 1, &[]);
    let mut source = cluster[0].client();
    cluster[1].ok("CLUSTER REPLICATE NO ONE");
    cluster.wait_until_agreed();
    source.check("FT.CREATE notes SCHEMA t TEXT", "+OK");
    let task = begin_slowly(&cluster);
    for command in ["FT.CREATE more SCHEMA t TEXT", "FT.DROPINDEX notes", "FT.DICTADD words a"] {
        source.check(command, "-TRYAGAIN Indexes cannot be changed while slots are moving");
    }
    source.check("HSET k t word", ":1");
    source.check("FT.SEARCH notes word NOCONTENT", "*2\r\n:1\r\n$1\r\nk");
    source.check("FT.SUGADD hints word 1", ":1");
    cluster[1].client().check("CLUSTER MIGRATION CANCEL ALL", ":1");
    task.at(&cluster[0]).reaches("failed");
    source.check("FT.DROPINDEX notes", "+OK");
}

#[test]
fn an_index_follows_the_slots_to_their_new_node() {
    let cluster = Cluster::start(1, 1, &[]);
    let (mut source, mut target) = (cluster[0].client(), cluster[1].client());
    cluster[1].ok("CLUSTER REPLICATE NO ONE");
    cluster.wait_until_agreed();
    source.check("FT.CREATE notes SCHEMA t TEXT", "+OK");
    source.check("FT.ALIASADD alias notes", "+OK");
    source.check("HSET k t word", ":1");
    source.check(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE 0 16383 NODE {}", cluster[1].id), "+OK");
    wait_until("the target answers", || !target.call("FT.SEARCH alias word").is_error());
    target.check("FT.SEARCH alias word NOCONTENT", "*2\r\n:1\r\n$1\r\nk");
}
