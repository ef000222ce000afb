//! Moving a slot key by key, and the files of a cluster node. `bar` has slot 5061.

use std::fs;

use super::peers::programs;
use super::routing::{open_slot, redirect};
use super::{Cluster, Member, Ports};
use crate::harness::{Client, wait_until};

const KEYS: [&str; 6] =
    ["{bar}string", "{bar}list", "{bar}set", "{bar}zset", "{bar}hash", "{bar}stream"];

pub fn fill(client: &mut Client) {
    for command in [
        "SET {bar}string text PXAT 9999999999999",
        "RPUSH {bar}list a b",
        "SADD {bar}set a b",
        "ZADD {bar}zset 1.5 a",
        "HSET {bar}hash a 1 b 2",
        "XADD {bar}stream 1-1 a 1",
        "XGROUP CREATE {bar}stream group 0",
        "XREADGROUP GROUP group me STREAMS {bar}stream >",
    ] {
        assert!(!client.call(command).is_error(), "{command}");
    }
}

#[track_caller]
pub fn check_contents(client: &mut Client) {
    assert!(client.call("TTL {bar}string").int() > 0);
    assert_eq!(client.call("LRANGE {bar}list 0 -1").texts(), ["a", "b"]);
    assert_eq!(client.call("SMEMBERS {bar}set").sorted_texts(), ["a", "b"]);
    client.check("ZSCORE {bar}zset a", "$3\r\n1.5");
    client.check("HGET {bar}hash b", "$1\r\n2");
    assert_eq!(client.call("XPENDING {bar}stream group").items()[0].int(), 1);
}

fn move_slot(cluster: &Cluster, source: usize, target: usize) {
    let (source, target) = (&cluster[source], &cluster[target]);
    open_slot(5061, source, target);
    source.ok(&format!("MIGRATE 127.0.0.1 {} \"\" 0 30000 KEYS {}", target.port(), KEYS.join(" ")));
    source.client().check("TYPE {bar}list", redirect("ASK", 5061, target));
    for node in [target, source] {
        node.ok(&format!("CLUSTER SETSLOT 5061 NODE {}", target.id));
    }
    cluster.wait_until_agreed();
    check_contents(&mut target.client());
}

#[test]
fn a_slot_moves_key_by_key_and_the_replicas_follow() {
    let cluster = Cluster::start(2, 2, &[]);
    fill(&mut cluster[0].client());
    move_slot(&cluster, 0, 1);
    for (replica, count) in [(2, 0), (3, 6)] {
        let mut client = cluster[replica].client();
        wait_until("the replica has followed", || client.call("DBSIZE").int() == count);
    }
}

#[test]
#[ignore = "needs redis-server, Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn each_real_server_is_sent_the_payloads_that_it_takes() {
    for (index, program) in programs().into_iter().enumerate() {
        let real = Member::start_at(Ports::reserve(), Some(&program), &[]);
        let cluster = Cluster::join(vec![Member::start(&[]), real], 2);
        let mut client = cluster[0].client();
        fill(&mut client);
        // Redis 7.0 has no deadlines for fields. The other two store them differently.
        let has_field_deadlines = index > 0;
        if has_field_deadlines {
            client.check("HPEXPIREAT {bar}hash 9999999999999 FIELDS 1 a", "*1\r\n:1");
        }
        let refusal = cluster[0].client().call("CLUSTER MIGRATION IMPORT 9000 9000").error();
        assert!(refusal.ends_with("Move the slots key by key."), "{refusal}");
        move_slot(&cluster, 0, 1);
        move_slot(&cluster, 1, 0);
        let deadline = if has_field_deadlines { 9999999999999 } else { -1_i64 };
        client.check("HPEXPIRETIME {bar}hash FIELDS 1 a", format!("*1\r\n:{deadline}"));
    }
}

#[test]
fn a_dump_file_tells_the_size_of_each_slot() {
    let mut cluster = Cluster::start(1, 0, &[]);
    let mut client = cluster[0].client();
    fill(&mut client);
    let path = cluster[0].files.path().join("dump.rdb");
    // Valkey's field, and from version 12 on Redis's opcode, with the slot, its keys, and those that expire.
    let forms: [&[u8]; _] = [b"\x09slot-info\x085061,6,1", b"\xf4\x53\xc5\x06\x01"];
    for form in forms {
        client.check("SAVE", "+OK");
        assert!(fs::read(&path).unwrap().windows(form.len()).any(|bytes| bytes == form));
        client.check("HEXPIRE {bar}hash 10000 FIELDS 1 a", "*1\r\n:1");
    }
    cluster[0].kill();
    cluster[0].start_again().unwrap();
    cluster.wait_until_agreed();
    check_contents(&mut cluster[0].client());
}

#[test]
#[ignore = "needs redis-server, Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn a_cluster_nodes_dump_file_goes_to_each_real_server_and_back() {
    for (program, version) in programs().into_iter().zip([10, 11, 11]) {
        let real = Member::start_at(Ports::reserve(), Some(&program), &[]);
        let mut cluster = Cluster::join(vec![real], 1);
        fill(&mut cluster[0].client());
        for next in [None, Some(&*program)] {
            if next.is_some() {
                cluster[0].ok(&format!("CONFIG SET rdb-version {version}"));
            }
            cluster[0].ok("SAVE");
            cluster[0].kill();
            cluster[0].start_again_as(next);
            cluster.wait_until_agreed();
            check_contents(&mut cluster[0].client());
        }
    }
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn spindle_replicas_follow_an_atomic_move_between_real_masters() {
    let [_, redis, valkey] = programs();
    for (program, is_valkey) in [(redis, false), (valkey, true)] {
        let real = || Member::start_at(Ports::reserve(), Some(&program), &[]);
        let cluster =
            Cluster::join(vec![real(), real(), Member::start(&[]), Member::start(&[])], 2);
        fill(&mut cluster[0].client());
        let (node, command) = match is_valkey {
            true => {
                (0, format!("CLUSTER MIGRATESLOTS SLOTSRANGE 5061 5061 NODE {}", cluster[1].id))
            }
            false => (1, "CLUSTER MIGRATION IMPORT 5061 5061".into()),
        };
        cluster[node].client().call(&command).text();
        for (replica, count) in [(2, 0), (3, 6)] {
            let mut client = cluster[replica].client();
            wait_until("the replica has followed", || client.call("DBSIZE").int() == count);
        }
        // A replica that has met a command which it cannot apply confirms nothing more.
        for (master, key) in [(0, "b"), (1, "foo")] {
            let mut client = cluster[master].client();
            client.check(&format!("SET {key} 1"), "+OK");
            client.check("WAIT 1 20000", ":1");
        }
    }
}

#[test]
#[ignore = "needs redis-server, Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn a_real_replica_loses_the_keys_that_leave_its_spindle_master_and_is_sent_none_atomically() {
    for program in programs() {
        let spindle = || Member::start(&["--rdb-version", "10"]);
        let real = Member::start_at(Ports::reserve(), Some(&program), &[]);
        let cluster = Cluster::join(vec![spindle(), spindle(), real], 2);
        let (mut source, mut replica) = (cluster[0].client(), cluster[2].client());
        fill(&mut source);
        source.check("WAIT 1 0", ":1");
        replica.check("DBSIZE", ":6");
        assert!(source.call("CLUSTER MIGRATION IMPORT 9000 9000").error().contains("not Spindle"));
        cluster[1].client().call("CLUSTER MIGRATION IMPORT 5061 5061").text();
        wait_until("the keys have left", || replica.call("DBSIZE").int() == 0);
        check_contents(&mut cluster[1].client());
        assert!(!cluster[2].log().contains("CRITICAL"));
    }
}

#[test]
fn keys_that_a_move_has_left_in_another_database_are_kept() {
    let cluster = Cluster::start(2, 0, &["--cluster-databases", "2"]);
    let (source, target) = (&cluster[0], &cluster[1]);
    let mut client = source.client();
    client.run("SELECT 1; SET {bar}left 1");
    open_slot(5061, source, target);
    target.ok(&format!("CLUSTER SETSLOT 5061 NODE {}", target.id));
    wait_until("the slot is marked", || source.line_of(&source.id).join(" ").contains("[5061-<-"));
    client.run(&format!("MIGRATE 127.0.0.1 {} {{bar}}left 1 30000", target.port()));
    let mut client = target.client();
    client.run("SELECT 1");
    client.check("GET {bar}left", "$1\r\n1");
}
