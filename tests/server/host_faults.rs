//! A disk that is full, read-only or hung, and a loss of power, in each role. `hosts/whole_disk.c` plays the disk.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::{fs, thread};

use crate::deployment::{Deployment, Node, Role};
use crate::harness::{Compiled, Frame, wait_until};

const TAG: &str = "{t}";
const ALWAYS: &str = "appendfsync always\n";

fn inode(path: &Path) -> u64 {
    fs::metadata(path).unwrap().ino()
}

/// Takes what a node's folder now holds as synced. It has no folder in it yet.
fn settle(home: &Path) {
    let (data, synced) = (home.join("data"), home.join("synced"));
    fs::create_dir_all(&synced).unwrap();
    let mut list = String::new();
    for file in fs::read_dir(&data).unwrap().map(Result::unwrap) {
        let number = inode(&file.path());
        fs::hard_link(file.path(), synced.join(format!("{number}.pin"))).unwrap();
        fs::copy(file.path(), synced.join(number.to_string())).unwrap();
        list += &format!("f {number} {}\n", file.file_name().display());
    }
    fs::write(synced.join(inode(&data).to_string()), list).unwrap();
}

/// Leaves in a folder only the names, and in each file only the bytes, that have been synced.
fn roll_back(folder: &Path, synced: &Path) {
    let list = fs::read_to_string(synced.join(inode(folder).to_string())).unwrap_or_default();
    let kept: Vec<Vec<_>> = list.lines().map(|line| line.splitn(3, ' ').collect()).collect();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        match (entry.path().is_dir(), kept.iter().any(|words| entry.file_name() == words[2])) {
            (true, true) => roll_back(&entry.path(), synced),
            (true, false) => fs::remove_dir_all(entry.path()).unwrap(),
            (false, _) => fs::remove_file(entry.path()).unwrap(),
        }
    }
    for words in kept.iter().filter(|words| words[0] == "f") {
        let (path, bytes) =
            (folder.join(words[2]), fs::read(synced.join(words[1])).unwrap_or_default());
        fs::hard_link(synced.join(format!("{}.pin", words[1])), &path).unwrap();
        fs::write(path, bytes).unwrap();
    }
}

fn cut_power(deployment: &Deployment) {
    deployment.nodes().for_each(Node::kill);
}

fn restore_power(deployment: &Deployment) {
    deployment.nodes().for_each(|node| roll_back(&node.dir(), &node.home().join("synced")));
    deployment.nodes().for_each(Node::start_again);
    deployment.wait_until_whole();
}

/// A list of the numbers from 1 on, and how many of them have been acknowledged.
#[derive(Default)]
struct Ledger {
    acknowledged: AtomicUsize,
}

impl Ledger {
    /// Runs `fault` while a client appends, and rewrites the AOF now and then. That stops when its server is gone.
    fn append_until_killed(&self, deployment: &Deployment, fault: impl FnOnce()) {
        let mut client = deployment.client(TAG, 0);
        thread::scope(|scope| {
            scope.spawn(move || {
                // A script, since a write that met the fault may or may not have been made.
                let append = format!("EVAL \"return redis.call('RPUSH', KEYS[1], redis.call('LLEN', KEYS[1]) + 1)\" 1 {TAG}");
                for step in 0.. {
                    let command = if step % 20 == 10 { "BGREWRITEAOF" } else { &append };
                    match client.try_call(command) {
                        Ok(Frame::Int(len)) => assert!(self.acknowledged.swap(len as usize, SeqCst) < len as usize),
                        Ok(_) => thread::sleep(std::time::Duration::from_millis(1)),
                        Err(_) => return,
                    }
                }
            });
            self.wait_for_more();
            fault();
        });
    }

    fn wait_for_more(&self) {
        let before = self.acknowledged.load(SeqCst);
        wait_until("writes are acknowledged", || self.acknowledged.load(SeqCst) > before + 25);
    }

    #[track_caller]
    fn check(&self, deployment: &Deployment, after: &str) {
        let numbers = deployment.client(TAG, 0).call(&format!("LRANGE {TAG} 0 -1")).texts();
        assert!(numbers.len() >= self.acknowledged.load(SeqCst), "writes are lost after {after}");
        assert!(
            numbers.iter().zip(1..).all(|(text, number)| *text == number.to_string()),
            "after {after}"
        );
    }
}

fn survives_faults(role: Role, config: &str) {
    let library = Compiled::new(include_str!("hosts/whole_disk.c"), &["-shared", "-fPIC"]);
    let launcher = |home: &Path| {
        settle(home);
        vec![
            "env".into(),
            format!("LD_PRELOAD={}", library.path()),
            format!("NODE_HOME={}", home.display()),
        ]
    };
    let (mut deployment, ledger) = (Deployment::start(role, config, &launcher), Ledger::default());
    for fault in ["full", "read-only", "hung"] {
        let (switch, master) = (
            |node: &Node| node.home().join(fault),
            &deployment.shards[deployment.shard_of(TAG)].master,
        );
        let strike = || {
            _ = fs::remove_file(master.home().join("struck"));
            deployment.nodes().for_each(|node| fs::write(switch(node), "").unwrap());
            wait_until("the fault strikes", || master.home().join("struck").exists());
        };
        let heal = || deployment.nodes().for_each(|node| fs::remove_file(switch(node)).unwrap());
        ledger.append_until_killed(&deployment, || {
            strike();
            heal();
            ledger.wait_for_more();
            strike();
            cut_power(&deployment);
        });
        heal();
        restore_power(&deployment);
        ledger.check(&deployment, fault);
    }
    // The roles and the owners of slots are in node.conf, which is also the Sentinels' file, and in nodes.conf.
    if role == Role::Cluster {
        deployment.move_slot(TAG);
    }
    deployment.replace_master(deployment.shard_of(TAG));
    ledger.append_until_killed(&deployment, || cut_power(&deployment));
    restore_power(&deployment);
    ledger.check(&deployment, "a failover");
}

#[test]
fn no_acknowledged_write_is_lost_standalone() {
    survives_faults(Role::Standalone, ALWAYS);
}

#[test]
fn no_acknowledged_write_is_lost_under_sentinel() {
    survives_faults(Role::Sentinel, ALWAYS);
}

#[test]
fn no_acknowledged_write_is_lost_in_a_cluster() {
    survives_faults(Role::Cluster, ALWAYS);
}

#[test]
#[should_panic(expected = "writes are lost")]
fn the_loss_of_power_takes_what_was_not_synced() {
    survives_faults(Role::Standalone, "appendfsync no\n");
}
