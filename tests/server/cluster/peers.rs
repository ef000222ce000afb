//! The bus and `nodes.conf` beside real servers.

use std::path::PathBuf;

use tempfile::TempDir;

use super::bus::tls_flags;
use super::{Cluster, Member, Ports};
use crate::harness::{bulks, peer_program, wait_until};
use crate::tls::pki::{Identity, as_ca};

/// Debian's Redis 7.0, Redis 8.8 and Valkey 9.1.
pub fn programs() -> [PathBuf; 3] {
    let named = |variable| peer_program(variable).into();
    ["redis-server".into(), named("SPINDLE_REDIS"), named("SPINDLE_VALKEY")]
}

#[test]
#[ignore = "needs redis-server, Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn real_servers_and_spindles_gossip_publish_and_elect_each_other() {
    for program in programs() {
        let flags =
            ["--cluster-announce-hostname", "name", "--cluster-replica-validity-factor", "0"];
        let start = |is_real: bool| {
            Member::start_at(Ports::reserve(), is_real.then_some(&*program), &flags)
        };
        // The first shard has one of each kind, and an election needs a vote of each.
        let mut cluster = Cluster::join([true, true, false, false].map(start).into(), 3);
        for (one, other) in [(1, 2), (2, 1)] {
            let address = || cluster[one].line_of(&cluster[other].id).remove(1);
            wait_until("the host name is known", || address().contains(",name"));
            let mut subscriber = cluster[one].client();
            subscriber.call("SUBSCRIBE c");
            cluster[other].client().check("PUBLISH c m", ":0");
            subscriber.expect(bulks("message c m"));
        }
        assert!(!cluster[1].log().contains("unknown extension"));
        cluster[3].ok("CONFIG SET rdb-version 10");
        cluster.members.iter().for_each(|it| it.ok("CONFIG SET cluster-node-timeout 2000"));
        for (master, replica) in [(0, 3), (3, 0)] {
            cluster[master].kill();
            wait_until("the replica is elected", || cluster[replica].is_master());
            cluster[master].start_again().unwrap();
            cluster[master].ok("CONFIG SET cluster-node-timeout 2000");
            cluster[master].wait_until_follows(&cluster[replica]);
            cluster.wait_until_agreed();
        }
    }
}

#[test]
#[ignore = "needs redis-server, Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn a_node_changes_its_program_and_keeps_its_file() {
    for program in programs() {
        let start = |_| Member::start_at(Ports::reserve(), Some(&program), &[]);
        let mut cluster = Cluster::join((0..3).map(start).collect(), 2);
        for next in [None, Some(&*program)] {
            cluster[0].kill();
            cluster[0].start_again_as(next);
            assert_eq!(cluster[0].client().call("CLUSTER MYID").text(), cluster[0].id);
            cluster.wait_until_agreed();
        }
    }
}

#[test]
#[ignore = "needs redis-server, Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn real_servers_are_met_over_tls() {
    let (authority, files) = (Identity::new("ca", None, as_ca), TempDir::new().unwrap());
    for program in programs() {
        let tls = [(); 2].map(|()| Ports::reserve());
        let [real, own] = [(0, Some(&*program)), (1, None)].map(|(index, program)| {
            let flags = tls_flags(&authority, &files, &tls[index]);
            let flags: Vec<_> = flags.iter().map(String::as_str).collect();
            Member::start_at(Ports::reserve(), program, &flags)
        });
        real.ok("CLUSTER ADDSLOTSRANGE 0 9");
        own.ok("CLUSTER ADDSLOTSRANGE 10 16383");
        own.ok(&format!("CLUSTER MEET 127.0.0.1 {}", tls[0].port));
        Cluster { members: vec![real, own] }.wait_until_agreed();
    }
}

#[test]
#[ignore = "needs Valkey 9.1 in SPINDLE_VALKEY"]
fn a_replica_takes_the_cluster_commands_that_valkey_passes_on() {
    let [.., valkey] = programs();
    let start =
        |is_real: bool| Member::start_at(Ports::reserve(), is_real.then_some(&*valkey), &[]);
    let cluster = Cluster::join([true, false, true].map(start).into(), 1);
    // Valkey answers once all its replicas have acknowledged it.
    cluster[0].ok("CLUSTER SETSLOT 1 STABLE TIMEOUT 30000");
    let mut client = cluster[0].client();
    client.send("SHUTDOWN FAILOVER");
    cluster[0].wait_for_exit();
    wait_until("the link ends", || cluster[1].client().info_field("master_link_status") == "down");
    assert!(!cluster[1].log().contains("diverged"));
}
