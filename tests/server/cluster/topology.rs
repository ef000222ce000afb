//! The commands that describe and change a cluster, and `nodes.conf`.

use std::fs;
use std::net::TcpStream;

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::{Cluster, Member, Ports};
use crate::harness::{Server, wait_until};

#[test]
fn a_new_node_says_that_it_is_one() {
    let node = Member::start(&[]);
    let (mut client, Ports { port, .. }) = (node.client(), &node.ports);
    assert_eq!(client.info_field("cluster_enabled"), "1");
    assert_eq!(client.call("HELLO").field("mode").unwrap().text(), "cluster");
    let line = format!("{} :{port}@{} myself,master - 0 0 0 connected\n", node.id, port + 10_000);
    assert_eq!(client.call("CLUSTER NODES").text(), line);
    assert_eq!(node.info("cluster_state"), "fail");
    client.check("CLUSTER SLOTS", "*0");
    client.check("REPLICAOF NO ONE", "-ERR REPLICAOF not allowed in cluster mode.");
}

#[test]
fn slots_are_added_and_deleted_all_or_none() {
    let node = Member::start(&[]);
    let mut client = node.client();
    client.check("CLUSTER ADDSLOTSRANGE 0 9 20 29", "+OK");
    client.check("CLUSTER DELSLOTS 5", "+OK");
    for (command, refusal) in [
        ("ADDSLOTS 15 9", "Slot 9 is already busy"),
        ("ADDSLOTS 15 15", "Slot 15 specified multiple times"),
        ("ADDSLOTS 15 16384", "Invalid or out of range slot"),
        ("ADDSLOTSRANGE 12 11", "start slot number 12 is greater than end slot number 11"),
        ("DELSLOTSRANGE 0 9", "Slot 5 is already unassigned"),
        ("SETSLOT 5 MIGRATING x", "I'm not the owner of hash slot 5"),
        ("SETSLOT 5 IMPORTING x", "I don't know about node x"),
        ("MEET name 1", "Invalid node address specified: name:1"),
        ("FAILOVER", "You should send CLUSTER FAILOVER to a replica"),
    ] {
        client.check(&format!("CLUSTER {command}"), format!("-ERR {refusal}"));
    }
    assert_eq!(node.line_of(&node.id)[8..], ["0-4", "6-9", "20-29"]);
    client.check("CLUSTER FLUSHSLOTS", "+OK");
    assert_eq!(node.info("cluster_slots_assigned"), "0");
}

#[test]
fn slots_and_shards_name_masters_replicas_and_host_names() {
    let cluster = Cluster::start(2, 1, &[]);
    cluster[2].ok("CONFIG SET cluster-announce-hostname replica.example");
    cluster[1].ok("CONFIG SET cluster-preferred-endpoint-type hostname");
    let mut client = cluster[1].client();
    let mut first_range = || client.call("CLUSTER SLOTS").items()[0].items().to_vec();
    wait_until("the replica is listed by name", || {
        first_range().get(3).is_some_and(|it| it.items()[0].text() == "replica.example")
    });
    let range = first_range();
    assert_eq!((range[0].int(), range[1].int()), (0, 8191));
    let master = range[2].items();
    assert_eq!((master[0].text(), master[2].text()), ("?".into(), cluster[0].id.clone()));
    let shards = client.call("CLUSTER SHARDS");
    let nodes = shards.items().iter().map(|shard| shard.field("nodes").unwrap().items());
    let [master, replica] = nodes.max_by_key(|nodes| nodes.len()).unwrap() else { panic!() };
    assert_eq!(master.field("id").unwrap().text(), cluster[0].id);
    assert_eq!(replica.field("health").unwrap().text(), "online");
    let shard_id = |index: usize| cluster[index].client().call("CLUSTER MYSHARDID").text();
    wait_until("a shard has one id", || shard_id(0) == shard_id(2) && shard_id(0) != shard_id(1));
    wait_until("there are two links", || client.call("CLUSTER LINKS").items().len() == 4);
}

#[test]
fn a_replica_leaves_by_a_reset_and_is_forgotten_by_all() {
    let cluster = Cluster::start(2, 1, &[]);
    cluster[0].ok("SET b 1");
    let refusal = "-ERR CLUSTER RESET can't be called with master nodes containing keys";
    cluster[0].client().check("CLUSTER RESET", refusal);
    wait_until("the replica has the key", || cluster[2].client().call("DBSIZE").int() == 1);
    cluster[2].ok("CLUSTER RESET HARD");
    cluster[2].client().check("DBSIZE", ":0");
    assert!(cluster[2].is_master() && cluster[2].line_of(&cluster[2].id).is_empty());
    cluster[0].ok(&format!("CLUSTER FORGET {}", cluster[2].id));
    wait_until("the other master forgets it", || cluster[1].info("cluster_known_nodes") == "2");
}

#[test]
fn a_change_is_saved_before_it_is_acknowledged() {
    let mut node = Member::start(&["--cluster-announce-human-nodename", "a@b"]);
    node.ok("CLUSTER ADDSLOTS 7");
    node.kill();
    node.start_again().unwrap();
    assert_eq!(node.line_of(&node.id)[8..], ["7"]);
}

#[test]
fn a_damaged_file_stops_the_start_and_is_left_as_it_is() {
    let mut node = Member::start(&[]);
    node.kill();
    let damaged = node.saved_view().replace("connected", "connected 16384");
    fs::write(node.nodes_file(), &damaged).unwrap();
    let output = node.start_again().unwrap_err().output;
    assert!(output.contains("nodes.conf, line 1: a slot is not a number below 16384"), "{output}");
    assert_eq!(node.saved_view(), damaged);
}

#[test]
fn two_servers_cannot_be_one_node() {
    let (node, ports) = (Member::start(&[]), Ports::reserve());
    let (file, port) = (node.nodes_file(), ports.port.to_string());
    let flags = ["--cluster-enabled", "yes", "--port", &port, "--cluster-config-file"];
    let failure = Server::try_start(&[&flags[..], &[file.to_str().unwrap()]].concat()).err();
    assert!(failure.unwrap().output.contains("already used by a different cluster node"));
}

#[test]
fn a_file_that_cannot_be_written_stops_the_node_unless_it_is_told_to_go_on() {
    let node = Member::start(&["--cluster-config-save-behavior", "best-effort"]);
    let obstacle = node.files.path().join("nodes.conf.tmp");
    fs::create_dir(&obstacle).unwrap();
    node.ok("CLUSTER ADDSLOTS 7");
    assert!(node.client().call("CLUSTER SAVECONFIG").is_error());
    fs::remove_dir(&obstacle).unwrap();
    wait_until("the save is tried again", || node.saved_view().contains("connected 7"));
    node.ok("CONFIG SET cluster-config-save-behavior sync");
    fs::create_dir(&obstacle).unwrap();
    let mut client = node.client();
    client.send("CLUSTER ADDSLOTS 8");
    client.expect_closed();
    assert_eq!(node.wait_for_exit().code(), Some(1));
}

#[test]
fn the_file_is_saved_while_links_have_taken_every_descriptor() {
    let node = Member::start(&[]);
    let mut client = node.client();
    client.check("PING", "+PONG");
    let limit = Rlimit { current: Some(40), maximum: Some(40) };
    prlimit(Pid::from_raw(node.pid() as i32), Resource::Nofile, limit).unwrap();
    let connect = |_| TcpStream::connect(("127.0.0.1", node.ports.bus_port())).unwrap();
    let _links: Vec<_> = (0..50).map(connect).collect();
    wait_until("none is left", || node.log().contains("Too many open files"));
    client.check("CLUSTER ADDSLOTS 1", "+OK");
    client.check("CLUSTER ADDSLOTS 2", "+OK");
}

#[test]
fn links_count_towards_maxclients() {
    let cluster = Cluster::start(2, 0, &[]);
    let mut client = cluster[0].client();
    wait_until("there are two links", || client.info_field("cluster_connections") == "2");
    client.check("CONFIG SET maxclients 3", "+OK");
    cluster[0].client().expect("-ERR max number of clients + cluster connections reached");
}

#[test]
fn a_replicas_rewritten_config_names_no_master() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let replica = Member::start(&[file.path().to_str().unwrap()]);
    let cluster = Cluster::join(vec![Member::start(&[]), replica], 1);
    cluster[1].ok("CONFIG REWRITE");
    let text = fs::read_to_string(file.path()).unwrap();
    assert!(text.contains("cluster-enabled yes") && !text.contains("replicaof"), "{text}");
}

#[test]
fn a_config_with_which_no_node_starts_is_not_written() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let member = Member::start(&[file.path().to_str().unwrap(), "--unixsocket", "sock"]);
    let mut client = member.client();
    client.check("CONFIG SET port 0", "+OK");
    assert!(client.call("CONFIG REWRITE").error().ends_with("needs a port other than 0"));
    assert_eq!(fs::read_to_string(file.path()).unwrap(), "");
}

#[test]
fn a_replica_that_changes_shards_has_no_offset_until_it_has_synced() {
    let cluster = Cluster::start(2, 1, &[]);
    let offset_of_replica = || {
        let shards = cluster[2].client().call("CLUSTER SHARDS");
        let mut nodes =
            shards.items().iter().flat_map(|shard| shard.field("nodes").unwrap().items());
        let own = nodes.find(|node| node.field("id").unwrap().text() == cluster[2].id).unwrap();
        own.field("replication-offset").unwrap().int()
    };
    cluster[0].ok("SET bar 1");
    wait_until("it has the write", || offset_of_replica() > 0);
    cluster[1].ok("CONFIG SET repl-diskless-sync-delay 1000");
    cluster[2].ok(&format!("CLUSTER REPLICATE {}", cluster[1].id));
    wait_until("it has asked to sync", || cluster[1].client().info_number("connected_slaves") == 1);
    assert_eq!(offset_of_replica(), 0);
}
