//! Sentinel mode. The protocol's rules are tested on the simulator, and mixed quorums by `tests/apps/quorums.py`.

mod commands;
mod failover;
mod file;
mod names;
mod real;
mod scripts;

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use crate::harness::{Client, Server, wait_until};

/// Shorter waits than the defaults, and no TILT on a busy machine.
pub const QUICK: &str =
    "SENTINEL DEBUG info-period 200 publish-period 100 ask-period 100 tilt-trigger 600000";

/// A config file in a folder of its own.
pub struct ConfigFile(TempDir);

impl ConfigFile {
    pub fn new(text: &str) -> Self {
        let file = Self(TempDir::new().unwrap());
        fs::write(file.path(), text).unwrap();
        file
    }

    pub fn path(&self) -> String {
        self.0.path().join("sentinel.conf").display().to_string()
    }

    fn folder(&self) -> PathBuf {
        self.0.path().into()
    }

    fn text(&self) -> String {
        fs::read_to_string(self.path()).unwrap()
    }

    #[track_caller]
    pub fn start(&self) -> Server {
        Server::start_with(&[&self.path(), "--sentinel", &self.dir_flag()])
    }

    /// The working directory is written to the file, so it must last as long.
    fn dir_flag(&self) -> String {
        format!("--dir {:?}", self.0.path())
    }
}

/// The line that has a Sentinel watch this master as `main`.
pub fn monitor(master_port: u16, quorum: u8) -> String {
    format!("sentinel monitor main 127.0.0.1 {master_port} {quorum}\n")
}

fn master_and_replica(flags: &[&str]) -> [Server; 2] {
    let flags = [flags, &["--repl-diskless-sync-delay", "0"]].concat();
    let master = Server::start_with(&flags);
    let port = master.port().to_string();
    [master, Server::start_with(&[&flags[..], &["--replicaof", "127.0.0.1", &port]].concat())]
}

#[track_caller]
fn field(sentinel: &mut Client, name: &str) -> String {
    sentinel.call("SENTINEL MASTER main").field(name).unwrap().text()
}

/// Until it is connected to one replica, which follows the master, and to that many other Sentinels.
#[track_caller]
pub fn wait_until_whole(sentinel: &mut Client, peers: usize) {
    wait_until("the Sentinel sees all", || {
        let mut list = |what, names: &[&str]| {
            let members = sentinel.call(&format!("SENTINEL {what} main"));
            let fields =
                members.items().iter().flat_map(|it| names.iter().map(|name| it.field(name)));
            fields.flatten().map(|value| value.text()).collect::<Vec<_>>()
        };
        list("REPLICAS", &["flags", "master-link-status"]) == ["slave", "ok"]
            && list("SENTINELS", &["flags"]) == vec!["sentinel"; peers]
    });
}

#[track_caller]
pub fn wait_until_master_is(port: u16, sentinel: &mut Client) {
    wait_until("the Sentinel has switched", || field(sentinel, "port") == port.to_string());
}
