//! A replica takes its master's place. The keys have the tag `b`, whose slot is the first master's.

use std::thread;

use rustix::process::Signal;

use super::{Cluster, Member};
use crate::harness::wait_until;

/// Three masters, of which the first has a replica with one key.
fn cluster_with_a_key() -> Cluster {
    let cluster = Cluster::start(3, 1, &["--cluster-replica-validity-factor", "0"]);
    let mut client = cluster[0].client();
    client.check("SET b 1", "+OK");
    client.check("WAIT 1 0", ":1");
    cluster
}

fn notice_failures(cluster: &Cluster) {
    cluster.members[1..].iter().for_each(|it| it.ok("CONFIG SET cluster-node-timeout 1000"));
}

#[track_caller]
fn wait_until_serves_the_key(heir: &Member) {
    wait_until("the replica serves", || {
        heir.is_master() && !heir.client().call("GET b").is_error()
    });
    heir.client().check("GET b", "$1\r\n1");
}

#[test]
fn a_killed_master_is_replaced_and_comes_back_as_a_replica() {
    let mut cluster = cluster_with_a_key();
    cluster[0].kill();
    notice_failures(&cluster);
    wait_until_serves_the_key(&cluster[3]);
    cluster[0].start_again().unwrap();
    cluster[0].wait_until_follows(&cluster[3]);
    cluster[0].client().check("DBSIZE", ":1");
}

#[test]
fn a_replica_does_not_copy_an_empty_node_at_its_masters_address() {
    let mut cluster = cluster_with_a_key();
    cluster[0].kill();
    std::fs::remove_file(cluster[0].nodes_file()).unwrap();
    cluster[0].start_again().unwrap();
    notice_failures(&cluster);
    wait_until_serves_the_key(&cluster[3]);
    assert_eq!(cluster[0].client().info_field("sync_full"), "0");
}

#[test]
fn a_manual_failover_keeps_each_acknowledged_write_and_needs_no_full_sync() {
    let cluster = cluster_with_a_key();
    let mut writer = cluster[0].client();
    let writing = thread::spawn(move || {
        let replies = std::iter::repeat_with(|| writer.call("INCR b"));
        replies.take_while(|reply| !reply.is_error()).last().map_or(1, |reply| reply.int())
    });
    cluster[3].ok("CONFIG SET cluster-manual-failover-timeout 60000");
    cluster[3].ok("CLUSTER FAILOVER");
    cluster[0].wait_until_follows(&cluster[3]);
    assert_eq!(cluster[3].client().call("GET b").text(), writing.join().unwrap().to_string());
    assert_eq!(cluster[3].client().info_field("sync_full"), "0");
}

#[test]
fn a_forced_failover_needs_no_word_from_the_master() {
    let cluster = cluster_with_a_key();
    cluster[0].signal(Signal::STOP);
    cluster[3].ok("CLUSTER FAILOVER FORCE");
    wait_until_serves_the_key(&cluster[3]);
    cluster[0].signal(Signal::CONT);
    cluster[0].wait_until_follows(&cluster[3]);
}

#[test]
fn a_master_that_shuts_down_can_hand_over_at_once() {
    let cluster = cluster_with_a_key();
    let mut client = cluster[0].client();
    client.check("SHUTDOWN SAFE", "-ERR Errors trying to SHUTDOWN. Check logs.");
    client.send("SHUTDOWN FAILOVER");
    wait_until_serves_the_key(&cluster[3]);
}

#[test]
fn a_master_in_a_long_script_goes_on_answering_pings() {
    let cluster = Cluster::start(1, 1, &["--busy-reply-threshold", "1"]);
    let (mut runner, mut other) = cluster[0].two_clients();
    runner.send("EVAL \"while true do end\" 0");
    wait_until("the script is busy", || other.call("PING").is_error());
    let pongs = || cluster[1].info("cluster_stats_messages_pong_received").parse::<u64>().unwrap();
    let before = pongs();
    wait_until("more pongs come", || pongs() > before + 3);
}
