//! Sentinels that reach the servers, and each other, by TLS.

use super::Site;
use super::pki::{Identity, as_ca};
use crate::sentinel::{ConfigFile, QUICK, monitor, wait_until_master_is, wait_until_whole};

#[test]
fn sentinels_fail_over_by_tls() {
    let ca = Identity::new("ca", None, as_ca);
    let own = Identity::new("node", Some(&ca), |_| {});
    let [mut master, mut replica] = [(); 2].map(|()| Site::start(&own, &[&ca]));
    master.set("tls-replication yes repl-diskless-sync-delay 0");
    replica.set("tls-replication yes repl-diskless-sync-delay 0");
    replica.admin.check(&format!("REPLICAOF 127.0.0.1 {}", master.port), "+OK");
    let files =
        [(); 2].map(|()| ConfigFile::new(&(monitor(master.port, 2) + "tls-replication yes")));
    let mut sentinels = files.each_ref().map(|file| {
        let mut site = Site::start_with(&own, &[&ca], &[&file.path(), "--sentinel"]);
        site.admin.check(QUICK, "+OK");
        site
    });
    sentinels.iter_mut().for_each(|sentinel| wait_until_whole(&mut sentinel.admin, 1));
    let peers = sentinels[0].admin.call("SENTINEL SENTINELS main");
    assert_eq!(peers.items()[0].field("port").unwrap().text(), sentinels[1].port.to_string());
    sentinels[0].admin.check("SENTINEL FAILOVER main", "+OK");
    for sentinel in &mut sentinels {
        wait_until_master_is(replica.port, &mut sentinel.admin);
        wait_until_whole(&mut sentinel.admin, 1);
    }
}
