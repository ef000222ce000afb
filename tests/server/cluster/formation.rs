//! `cluster-peers`.

use std::collections::BTreeSet;

use super::{Cluster, Member, Ports};
use crate::harness::wait_until;

#[test]
fn named_peers_form_a_cluster_once_all_are_there() {
    let ports = [(); 4].map(|()| Ports::reserve());
    let names = ports.each_ref().map(|it| format!("localhost:{}", it.port));
    let flags = ["--cluster-peers", &names.join(" "), "--cluster-initial-replicas", "1"];
    let mut nodes = ports.into_iter().map(|ports| Member::start_at(ports, None, &flags));
    let mut cluster = Cluster { members: nodes.by_ref().take(3).collect() };
    let waiting = format!("not formed yet: {}", names[3]);
    wait_until("the first node misses the last", || cluster[0].log().contains(&waiting));
    cluster.members.extend(nodes);
    cluster.wait_until_agreed();
    assert_eq!(cluster[3].line_of(&cluster[0].id)[8..], ["0-8191"]);
    (0..2).for_each(|master| cluster[master + 2].wait_until_follows(&cluster[master]));
}

#[test]
fn a_peer_that_has_slots_keeps_the_others_from_forming() {
    let (used, empty) = (Member::start(&[]), Member::start(&[]));
    used.ok("CLUSTER ADDSLOTS 0");
    let names = format!("127.0.0.1:{} 127.0.0.1:{}", used.port(), empty.port());
    assert!(empty.client().call("CONFIG SET cluster-initial-replicas 0").is_error());
    for node in [&used, &empty] {
        node.ok(&format!("CONFIG SET cluster-peers \"{names}\" cluster-initial-replicas 0"));
    }
    wait_until("the empty node says why", || empty.log().contains("is not empty"));
    assert_eq!(empty.info("cluster_slots_assigned"), "0");
}

#[test]
fn the_search_for_a_dead_peer_leaves_the_links_to_the_others_open() {
    let cluster = Cluster::start(3, 0, &[]);
    let names: Vec<_> =
        cluster.members.iter().map(|it| format!("127.0.0.1:{}", it.port())).collect();
    let links_created_at = || {
        let links = cluster[0].client().call("CLUSTER LINKS");
        let links = links.items().iter();
        let healthy = links.filter(|link| link.field("node").unwrap().text() == cluster[1].id);
        healthy.map(|link| link.field("create-time").unwrap().int()).collect::<BTreeSet<_>>()
    };
    cluster[2].kill();
    let (before, pings) = (links_created_at(), pings_sent(&cluster[1]));
    cluster[0].ok(&format!("CONFIG SET cluster-peers \"{}\"", names.join(" ")));
    wait_until("some ticks have passed", || pings_sent(&cluster[1]) > pings + 10);
    assert_eq!(links_created_at(), before);
}

fn pings_sent(node: &Member) -> u64 {
    node.info("cluster_stats_messages_ping_sent").parse().unwrap()
}
