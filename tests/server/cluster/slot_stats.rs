//! `CLUSTER SLOT-STATS` and `HOTKEYS`. `b` has slot 3300, and `bar` 5061.

use super::Cluster;
use crate::harness::{Client, Frame, wait_until};

fn figure(client: &mut Client, slot: u16, name: &str) -> Option<i64> {
    let reply = client.call(&format!("CLUSTER SLOT-STATS SLOTSRANGE {slot} {slot}"));
    reply.items()[0].items()[1].field(name).map(|it| it.int())
}

fn traffic(client: &mut Client, slot: u16) -> [i64; 2] {
    ["network-bytes-in", "network-bytes-out"].map(|name| figure(client, slot, name).unwrap())
}

#[test]
fn a_slot_is_charged_for_its_requests_replies_and_replication() {
    let cluster = Cluster::start(1, 1, &["--cluster-slot-stats-enabled", "yes"]);
    let (mut client, mut waiter) = cluster[0].two_clients();
    // The request has 29 bytes, and the replica is sent the same.
    client.check("SET bar 1", "+OK");
    assert_eq!(traffic(&mut client, 5061), [29, 5 + 29]);
    client.check("WAIT 1 0", ":1");
    assert_eq!(traffic(&mut cluster[1].client(), 5061), [29, 0]);
    assert!(figure(&mut client, 5061, "memory-bytes") > Some(0));

    client.check("CONFIG RESETSTAT", "+OK");
    client.check_transaction(["GET bar"], "*1\r\n$1\r\n1");
    assert_eq!(traffic(&mut client, 5061), [15 + 22 + 14, 11]);
    let time = client.info_field("cmdstat_exec");
    assert!(time.contains(&format!(",usec={},", figure(&mut client, 5061, "cpu-usec").unwrap())));

    waiter.send("BLPOP b 0");
    wait_until("it waits", || client.info_field("blocked_clients") == "1");
    assert_eq!(traffic(&mut client, 3300), [0, 0]);
    client.check("RPUSH b x", ":1");
    waiter.read();
    assert_eq!(traffic(&mut client, 3300)[0], 29 + 29);
    client.check("CLUSTER DELSLOTS 3300", "+OK");
    client.check("CLUSTER ADDSLOTS 3300", "+OK");
    assert_eq!(traffic(&mut client, 3300), [0, 0]);
}

#[test]
fn slots_are_ranked_by_what_is_counted() {
    let cluster = Cluster::start(1, 0, &[]);
    let mut client = cluster[0].client();
    client.check("MSET bar 1 {bar}2 2", "+OK");
    client.check("SET b 1", "+OK");
    for (options, expected) in [("LIMIT 3", [5061, 3300, 0]), ("ASC LIMIT 3", [0, 1, 2])] {
        let reply = client.call(&format!("CLUSTER SLOT-STATS ORDERBY key-count {options}"));
        assert!(reply.items().iter().map(|row| row.items()[0].int()).eq(expected), "{reply:?}");
    }
    assert_eq!(figure(&mut client, 5061, "cpu-usec"), None);
    client
        .check("CLUSTER SLOT-STATS ORDERBY cpu-usec", "-ERR Unrecognized sort metric for ORDERBY.");
    client.check("CONFIG SET cluster-slot-stats-enabled cpu", "+OK");
    assert_eq!(figure(&mut client, 5061, "cpu-usec"), Some(0));
}

#[test]
fn hot_keys_are_looked_for_in_the_chosen_slots() {
    let cluster = Cluster::start(2, 0, &[]);
    let mut client = cluster[0].client();
    client.check(
        "HOTKEYS START METRICS 1 NET SLOTS 1 9000",
        "-ERR slot 9000 not handled by this node",
    );
    client.check("HOTKEYS START METRICS 1 NET SLOTS 3 5061 7 8", "+OK");
    client.check("SET bar 1", "+OK");
    client.check("SET b 1", "+OK");
    let reply = client.call("HOTKEYS GET");
    let field = |name| reply.items()[0].field(name).unwrap();
    let ranges = field("selected-slots").items().iter();
    let ranges: Vec<Vec<_>> =
        ranges.map(|it| it.items().iter().map(Frame::int).collect()).collect();
    assert_eq!(ranges, [vec![7, 8], vec![5061]]);
    assert_eq!(field("net-bytes-all-commands-selected-slots").int(), 29 + 5);
    assert_eq!(field("by-net-bytes").items(), [Frame::Bulk("bar".into()), Frame::Int(29 + 5)]);
}
