//! Which node runs a command. Of two masters the first has `b` (slot 3300) and `bar` (5061), and the second `foo` (12182).

use std::collections::BTreeSet;

use super::{Cluster, Member};
use crate::harness::{Client, bulks, wait_until};

const CROSS_SLOT: &str = "-CROSSSLOT Keys in request don't hash to the same slot";
const SPLIT: &str = "-TRYAGAIN Multiple keys request during rehashing of slot";

pub fn redirect(code: &str, slot: u16, to: &Member) -> String {
    format!("-{code} {slot} 127.0.0.1:{}", to.port())
}

pub fn open_slot(slot: u16, source: &Member, target: &Member) {
    target.ok(&format!("CLUSTER SETSLOT {slot} IMPORTING {}", source.id));
    source.ok(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", target.id));
}

/// By a new epoch, whatever keys the owner has.
fn seize_slot(slot: u16, taker: &Member) {
    taker.client().call("CLUSTER BUMPEPOCH");
    taker.ok(&format!("CLUSTER SETSLOT {slot} NODE {}", taker.id));
}

#[track_caller]
fn check_script_error(client: &mut Client, script: &str, keys: &str, start: &str) {
    let error = client.call(&format!("EVAL \"{script}\" {keys}")).error();
    assert!(error.starts_with(start), "{error}");
}

#[test]
fn a_command_runs_where_its_keys_are_and_they_must_share_a_slot() {
    let cluster = Cluster::start(2, 0, &[]);
    let (mut client, moved) = (cluster[0].client(), redirect("MOVED", 12182, &cluster[1]));
    client.check("MSET bar 1 {bar}2 2", "+OK");
    for command in [
        "GET foo",
        "SET foo 1",
        "OBJECT ENCODING foo",
        "EVAL return 1 foo",
        "XREAD STREAMS foo 0",
        "WATCH foo",
        "SPUBLISH foo m",
        "SSUBSCRIBE foo",
        "MIGRATE 127.0.0.1 1 \"\" 0 1 KEYS foo",
    ] {
        client.check(command, &moved);
    }
    for command in [
        "MGET bar b",
        "RENAME bar b",
        "ZUNIONSTORE bar 1 b",
        "SORT bar STORE b",
        "GEORADIUS bar 0 0 1 km STORE b",
        "BLPOP bar b 0",
        "SSUBSCRIBE bar b",
    ] {
        client.check(command, CROSS_SLOT);
    }
    client.check("SUNSUBSCRIBE foo", "*3\r\n$12\r\nsunsubscribe\r\n$3\r\nfoo\r\n:0");
    client.check("PUBLISH foo m", ":0");
    client.check("CLUSTER KEYSLOT {foo}x", ":12182");
}

#[test]
fn a_transaction_keeps_to_one_slot_and_is_routed_again_at_exec() {
    let cluster = Cluster::start(2, 0, &[]);
    let mut client = cluster[0].client();
    client.check_transaction(["SET bar 1", "PING", "GET {bar}2"], "*3\r\n+OK\r\n+PONG\r\n$-1");
    client.check_transaction(["SET bar 2", "SET b 2"], CROSS_SLOT);
    client.check("MULTI", "+OK");
    client.check("GET foo", redirect("MOVED", 12182, &cluster[1]));
    client.check("EXEC", "-EXECABORT Transaction discarded because of previous errors.");
    client.check("GET bar", "$1\r\n1");

    client.check("MULTI", "+OK");
    client.check("SET b 1", "+QUEUED");
    seize_slot(3300, &cluster[1]);
    cluster.wait_until_agreed();
    client.check("EXEC", redirect("MOVED", 3300, &cluster[1]));
    client.check("EXEC", "-ERR EXEC without MULTI");
}

#[test]
fn a_script_reaches_only_local_keys_and_with_a_shebang_only_one_slot() {
    let cluster = Cluster::start(2, 0, &[]);
    let client = &mut cluster[0].client();
    let both = "redis.call('SET', 'bar', 1) return redis.call('SET', 'b', 1)";
    client.check(&format!("EVAL \"{both}\" 0"), "+OK");
    client.check(&format!("EVAL \"#!lua flags=allow-cross-slot-keys\n{both}\" 1 b"), "+OK");
    let two_slots = "ERR Script attempted to access keys that do not hash to the same slot";
    check_script_error(client, &format!("#!lua\n{both}"), "0", two_slots);
    check_script_error(client, "#!lua\nreturn redis.call('GET', 'b')", "1 bar", two_slots);
    let foreign = "ERR Script attempted to access a non local key in a cluster node";
    check_script_error(client, "return redis.call('GET', 'foo')", "0", foreign);
    let crossed = "ERR Command 'mget' in script attempted to access keys that don't hash";
    check_script_error(client, "return redis.call('MGET', 'b', 'bar')", "0", crossed);
    let refused = "ERR Can not run script on cluster, 'no-cluster' flag is set.";
    check_script_error(client, "#!lua flags=no-cluster\nreturn 1", "0", refused);
}

#[test]
fn in_an_open_slot_a_missing_key_is_asked_for_at_the_target() {
    let cluster = Cluster::start(2, 0, &[]);
    let (mut source, mut target) = (cluster[0].client(), cluster[1].client());
    source.check("SET bar 1", "+OK");
    open_slot(5061, &cluster[0], &cluster[1]);
    let (ask, moved) = (redirect("ASK", 5061, &cluster[1]), redirect("MOVED", 5061, &cluster[0]));
    source.check("GET bar", "$1\r\n1");
    source.check("MSET {bar}2 2 {bar}3 3", &ask);
    source.check("MGET bar {bar}2", SPLIT);
    source.check("SPUBLISH {bar}2 m", ":0");
    source.check("MULTI", "+OK");
    source.check("GET bar", "+QUEUED");
    cluster[0].client().check("DEL bar", ":1");
    source.check("EXEC", &ask);

    target.check("SET {bar}2 2", &moved);
    target.check("ASKING", "+OK");
    target.check("SET {bar}2 2", "+OK");
    target.check("GET {bar}2", &moved);
    target.check("ASKING", "+OK");
    target.check("MGET {bar}2 {bar}3", SPLIT);
    target.check("ASKING", "+OK");
    target.check_transaction(["INCR {bar}2", "INCR {bar}2"], "*2\r\n:3\r\n:4");
    target.check("GET {bar}2", &moved);
    target.check("ASKING", "+OK");
    target.check(
        "EVAL \"redis.call('INCR', KEYS[1]) return redis.call('INCR', KEYS[1])\" 1 {bar}2",
        ":6",
    );
}

#[test]
fn a_replica_serves_reads_only_after_readonly() {
    let cluster = Cluster::start(2, 1, &[]);
    let (mut master, mut replica) = (cluster[0].client(), cluster[2].client());
    master.check("SET bar 1", "+OK");
    master.check("WAIT 1 0", ":1");
    let moved = redirect("MOVED", 5061, &cluster[0]);
    replica.check("GET bar", &moved);
    replica.check("SPUBLISH bar m", ":0");
    replica.check("READONLY", "+OK");
    replica.check("GET bar", "$1\r\n1");
    replica.check_transaction(["GET bar"], "*1\r\n$1\r\n1");
    replica.check("EVAL \"return redis.call('GET', KEYS[1])\" 1 bar", "$1\r\n1");
    replica.check("EVAL \"#!lua\nreturn 1\" 1 bar", &moved);
    replica.check("SET bar 2", &moved);
    replica.check("GET foo", redirect("MOVED", 12182, &cluster[1]));
    replica.check("READWRITE", "+OK");
    replica.check("GET bar", &moved);
}

#[test]
fn a_cluster_that_is_down_serves_what_the_settings_allow() {
    let cluster = Cluster::start(1, 0, &[]);
    let (mut client, mut waiter) = cluster[0].two_clients();
    waiter.send("BLPOP bar 0");
    wait_until("it waits", || client.info_field("blocked_clients") == "1");
    client.check("CLUSTER DELSLOTS 12182", "+OK");
    waiter.expect("-CLUSTERDOWN The cluster is down");
    client.check("GET foo", "-CLUSTERDOWN Hash slot not served");
    client.check("GET bar", "-CLUSTERDOWN The cluster is down");
    client.check("SPUBLISH bar m", ":0");
    client.check(
        "CONFIG SET cluster-allow-reads-when-down yes cluster-allow-pubsubshard-when-down no",
        "+OK",
    );
    client.check("GET bar", "$-1");
    client.check("SET bar 1", "-CLUSTERDOWN The cluster is down and only accepts read commands");
    client.check("SPUBLISH bar m", "-CLUSTERDOWN The cluster is down");
    client.check("PING", "+PONG");
}

#[test]
fn a_lost_slot_takes_its_keys_waiters_and_subscribers_with_it() {
    let cluster = Cluster::start(2, 1, &[]);
    let (mut client, mut reader) = cluster[0].two_clients();
    let (mut other_waiter, mut subscriber) = (cluster[0].client(), cluster[2].client());
    client.check("XGROUP CREATE bar group $ MKSTREAM", "+OK");
    client.check("SET b stays", "+OK");
    reader.send("XREADGROUP GROUP group me BLOCK 0 STREAMS bar >");
    other_waiter.send("BLPOP {b}list 0");
    subscriber.call("SSUBSCRIBE b");
    subscriber.call("SSUBSCRIBE bar");
    wait_until("they wait", || client.info_field("blocked_clients") == "2");
    seize_slot(5061, &cluster[1]);
    reader.expect(redirect("MOVED", 5061, &cluster[1]));
    subscriber.expect("*3\r\n$12\r\nsunsubscribe\r\n$3\r\nbar\r\n:1");
    for node in [0, 2] {
        let count = || cluster[node].client().info_field("db0");
        wait_until("the key is gone", || count().starts_with("keys=1,"));
    }
    client.check("RPUSH {b}list x", ":1");
    other_waiter.expect(bulks("{b}list x"));
}

#[test]
fn sort_takes_only_patterns_of_its_own_slot() {
    let cluster = Cluster::start(1, 0, &[]);
    let mut client = cluster[0].client();
    client.check("RPUSH bar 1 2", ":2");
    client.check("MSET {bar}1 9 {bar}2 8", "+OK");
    client.check("SORT bar BY {bar}* GET # GET {bar}*", bulks("2 8 1 9"));
    client.check("SORT bar BY nosort", bulks("1 2"));
    for option in ["BY", "GET"] {
        client.check(
            &format!("SORT bar {option} *{{bar}}"),
            format!("-ERR {option} option of SORT denied in Cluster mode when keys formed by the pattern may be in different slots."),
        );
    }
}

#[test]
fn there_is_one_database_unless_more_are_asked_for() {
    let plain = Cluster::start(1, 0, &[]);
    let mut client = plain[0].client();
    client.check("SELECT 0", "+OK");
    for command in ["SELECT 1", "MOVE bar 1", "SWAPDB 0 0"] {
        let name = command.split(' ').next().unwrap();
        client.check(command, format!("-ERR {name} is not allowed in cluster mode"));
    }
    client.check("COPY bar {bar}2 DB 1", "-ERR DB index is out of range");

    let cluster = Cluster::start(2, 0, &["--cluster-databases", "2"]);
    let mut client = cluster[0].client();
    client.check("MSET bar 1 {bar}2 2", "+OK");
    client.check("MOVE bar 1", ":1");
    client.check("SELECT 2", "-ERR DB index is out of range");
    open_slot(5061, &cluster[0], &cluster[1]);
    client.check("GET bar", redirect("ASK", 5061, &cluster[1]));
    client.check("MOVE {bar}2 1", SPLIT);
    client.check_transaction(["SELECT 1", "GET bar"], "*2\r\n+OK\r\n$1\r\n1");
    client.check("CLUSTER GETKEYSINSLOT 5061 10", bulks("bar"));
}

#[test]
fn the_keys_of_one_slot_are_counted_listed_and_flushed() {
    let cluster = Cluster::start(1, 1, &[]);
    let mut client = cluster[0].client();
    client.check("MSET bar 1 {bar}2 2", "+OK");
    client.check("SET foo 1", "+OK");
    client.check("CLUSTER COUNTKEYSINSLOT 5061", ":2");
    assert_eq!(client.call("CLUSTER GETKEYSINSLOT 5061 9").sorted_texts(), ["bar", "{bar}2"]);
    assert_eq!(client.call("CLUSTER GETKEYSINSLOT 5061 1").items().len(), 1);
    client.check("KEYS {bar}*", bulks("{bar}2"));
    client.check("SCAN 0 MATCH {bar}*", "*2\r\n$1\r\n0\r\n*1\r\n$6\r\n{bar}2");
    client.check("CLUSTER COUNTKEYSINSLOT 16384", "-ERR Invalid slot");
    client.check("CLUSTER GETKEYSINSLOT 1 -1", "-ERR Invalid slot or number of keys");
    client.check("TRIMSLOTS RANGES 1 5 9", "-ERR the slot 5 is served by this node");
    client.check("CLUSTER FLUSHSLOT 5061", "+OK");
    client.check("WAIT 1 0", ":1");
    cluster.clients().iter_mut().for_each(|client| client.check("KEYS *", bulks("foo")));
}

#[test]
fn one_cursor_walks_the_whole_cluster() {
    let cluster = Cluster::start(2, 0, &[]);
    let mut clients = cluster.clients();
    let mut call = |command: &str| {
        let reply = clients[0].call(command);
        if reply.is_error() { clients[1].call(command) } else { reply }
    };
    let names = (0..300).flat_map(|number| [format!("key:{number}"), format!("{{foo}}{number}")]);
    let names: BTreeSet<_> = names.collect();
    names.iter().for_each(|name| _ = call(&format!("SET {name} 1")).text());
    let tagged: BTreeSet<_> = names.iter().filter(|it| it.starts_with('{')).cloned().collect();
    for (options, expected) in [("", &names), ("SLOT 12182", &tagged), ("MATCH {foo}*", &tagged)] {
        let (mut cursor, mut found) = ("0".to_owned(), BTreeSet::new());
        loop {
            let reply = call(&format!("CLUSTERSCAN {cursor} COUNT 20 {options}"));
            found.extend(reply.items()[1].texts());
            cursor = reply.items()[0].text();
            if cursor == "0" {
                break;
            }
        }
        assert_eq!(&found, expected, "{options}");
    }
    assert_eq!(
        call("CLUSTERSCAN other-{foo}-99999999999 COUNT 999 SLOT 12182").items()[1].items().len(),
        300
    );
    assert_eq!(call("CLUSTERSCAN foo").error(), "ERR Invalid cursor");
}
