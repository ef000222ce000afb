//! Host names, with a resolver that hangs on those that are gone.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

use std::fs;

use rustix::process::Signal;
use tempfile::TempDir;

use super::{ConfigFile, QUICK, master_and_replica, wait_until_master_is, wait_until_whole};
use crate::harness::{Client, Compiled, Server, bulks, wait_until};

/// The names `first` and `second` stand for loopback, until their files are removed.
struct Resolver {
    library: Compiled,
    names: TempDir,
}

impl Resolver {
    fn new() -> Self {
        let library = Compiled::new(include_str!("../hosts/resolver.c"), &["-shared", "-fPIC"]);
        let names = TempDir::new().unwrap();
        ["first", "second"].iter().for_each(|name| fs::write(names.path().join(name), "").unwrap());
        Self { library, names }
    }

    fn start(&self, file: &ConfigFile) -> Client {
        let library = format!("LD_PRELOAD={}", self.library.path());
        let names = format!("RESOLVER_NAMES={}", self.names.path().display());
        let args = [&file.path(), "--sentinel", &file.dir_flag()];
        let mut sentinel = Server::start_through(&["env", &library, &names], &args).client();
        sentinel.check(QUICK, "+OK");
        sentinel
    }
}

fn monitor_first(master: &Server) -> String {
    format!("sentinel monitor main first {} 1\nsentinel resolve-hostnames yes\n", master.port())
}

#[test]
fn a_sentinel_starts_and_fails_over_while_the_masters_name_hangs() {
    let resolver = Resolver::new();
    let [master, replica] = master_and_replica(&["--replica-announce-ip second"]);
    let more = "sentinel announce-hostnames yes\nsentinel failover-timeout main 3000";
    let file = ConfigFile::new(&(monitor_first(&master) + more));
    wait_until_whole(&mut resolver.start(&file), 0);

    fs::remove_file(resolver.names.path().join("first")).unwrap();
    master.signal(Signal::KILL);
    let mut sentinel = resolver.start(&file);
    sentinel.check("SENTINEL SET main down-after-milliseconds 1000", "+OK");
    wait_until_master_is(replica.port(), &mut sentinel);
    let address = bulks(&format!("second {}", replica.port()));
    sentinel.check("SENTINEL GET-MASTER-ADDR-BY-NAME main", address);
    sentinel.check("SENTINEL CONFIG SET announce-hostnames no", "+OK");
    let address = bulks(&format!("127.0.0.1 {}", replica.port()));
    sentinel.check("SENTINEL GET-MASTER-ADDR-BY-NAME main", address);
}

#[test]
fn a_server_that_is_known_by_name_and_listed_by_address_is_handed_its_place_back() {
    let (resolver, [master, replica]) = (Resolver::new(), master_and_replica(&[]));
    let file = ConfigFile::new(&monitor_first(&master));
    let mut sentinel = resolver.start(&file);
    for successor in [&replica, &master] {
        wait_until_whole(&mut sentinel, 0);
        let order = "SENTINEL FAILOVER main COORDINATED";
        wait_until("a failover begins", || !sentinel.call(order).is_error());
        wait_until_master_is(successor.port(), &mut sentinel);
    }
}

#[test]
fn a_file_with_a_name_that_has_never_resolved_loads_after_resolving_is_turned_off() {
    let resolver = Resolver::new();
    let file = ConfigFile::new("sentinel monitor main nowhere 1 1\nsentinel resolve-hostnames yes");
    resolver.start(&file).check("SENTINEL CONFIG SET resolve-hostnames no", "+OK");
    resolver.start(&file).check("SENTINEL GET-MASTER-ADDR-BY-NAME main", bulks("nowhere 1"));
}
