//! Host names, with a resolver that hangs on those that are gone.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

use std::fs;

use rustix::process::Signal;
use tempfile::TempDir;

use super::{ConfigFile, QUICK, master_and_replica, wait_until_master_is, wait_until_whole};
use crate::harness::{Compiled, Server, bulks};

#[test]
fn a_sentinel_starts_and_fails_over_while_the_masters_name_hangs() {
    let library = Compiled::new(include_str!("../hosts/resolver.c"), &["-shared", "-fPIC"]);
    let names = TempDir::new().unwrap();
    ["first", "second"].iter().for_each(|name| fs::write(names.path().join(name), "").unwrap());
    let [master, replica] = master_and_replica(&["--replica-announce-ip second"]);
    let file = ConfigFile::new(&format!(
        "sentinel monitor main first {} 1\nsentinel resolve-hostnames yes\nsentinel announce-hostnames yes\n\
         sentinel failover-timeout main 3000",
        master.port()
    ));
    let start = || {
        let library = format!("LD_PRELOAD={}", library.path());
        let names = format!("RESOLVER_NAMES={}", names.path().display());
        let server = Server::start_through(
            &["env", &library, &names],
            &[&file.path(), "--sentinel", &file.dir_flag()],
        );
        server.client().check(QUICK, "+OK");
        server.client()
    };
    wait_until_whole(&mut start(), 0);

    fs::remove_file(names.path().join("first")).unwrap();
    master.signal(Signal::KILL);
    let mut sentinel = start();
    sentinel.check("SENTINEL SET main down-after-milliseconds 1000", "+OK");
    wait_until_master_is(replica.port(), &mut sentinel);
    let address = bulks(&format!("second {}", replica.port()));
    sentinel.check("SENTINEL GET-MASTER-ADDR-BY-NAME main", address);
    sentinel.check("SENTINEL CONFIG SET announce-hostnames no", "+OK");
    let address = bulks(&format!("127.0.0.1 {}", replica.port()));
    sentinel.check("SENTINEL GET-MASTER-ADDR-BY-NAME main", address);
}
