//! Failovers of real processes.

use std::thread;

use rustix::process::Signal;

use super::{
    ConfigFile, QUICK, master_and_replica, monitor, wait_until_master_is, wait_until_whole,
};
use crate::harness::{Client, wait_until};

/// What `docs/sentinel.md` grants a Sentinel's user on the servers.
fn documented_rights() -> &'static str {
    let page = include_str!("../../../docs/sentinel.md");
    page.lines().find_map(|line| line.strip_prefix("user sentinel on >secret ")).unwrap()
}

#[test]
fn three_sentinels_with_users_of_their_own_replace_a_dead_master() {
    let user = format!("--user watcher on >to-servers {}", documented_rights());
    let [master, replica] = master_and_replica(&[&user, "--requirepass a", "--masterauth a"]);
    let config = monitor(master.port(), 2)
        + "sentinel auth-user main watcher\nsentinel auth-pass main to-servers\n\
           sentinel failover-timeout main 3000\nuser default off\nuser peer on >to-peers &* +@all\n\
           sentinel sentinel-user peer\nsentinel sentinel-pass to-peers\n";
    let files = [(); 3].map(|()| ConfigFile::new(&config));
    let mut sentinels = files.each_ref().map(|file| {
        let mut sentinel = file.start().client();
        assert!(sentinel.call("SENTINEL MASTERS").error().starts_with("NOAUTH"));
        sentinel.check("AUTH peer to-peers", "+OK");
        sentinel.check(QUICK, "+OK");
        sentinel
    });
    sentinels.iter_mut().for_each(|sentinel| wait_until_whole(sentinel, 2));
    master.signal(Signal::KILL);
    for sentinel in &mut sentinels {
        sentinel.check("SENTINEL SET main down-after-milliseconds 1000", "+OK");
        sentinel.check(
            "SUBSCRIBE +switch-master",
            "*3\r\n$9\r\nsubscribe\r\n$14\r\n+switch-master\r\n:1",
        );
    }
    let switch = format!("main 127.0.0.1 {} 127.0.0.1 {}", master.port(), replica.port());
    for (sentinel, file) in sentinels.iter_mut().zip(&files) {
        assert_eq!(sentinel.read().texts(), ["message", "+switch-master", &switch]);
        assert!(file.text().contains(&monitor(replica.port(), 2)));
    }
    let mut client = replica.client();
    client.check("AUTH a", "+OK");
    client.check("SET k v", "+OK");
    client.check("ACL LOG", "*0");
}

#[test]
fn a_coordinated_failover_loses_no_write() {
    let [master, replica] = master_and_replica(&[]);
    let file = ConfigFile::new(&monitor(master.port(), 1));
    let mut sentinel = file.start().client();
    sentinel.check(QUICK, "+OK");
    wait_until_whole(&mut sentinel, 0);
    let mut writer = master.client();
    let writing = thread::spawn(move || count_until_stopped(&mut writer));
    wait_until("writes arrive", || replica.client().call("EXISTS n").int() == 1);
    sentinel.check("SENTINEL FAILOVER main COORDINATED", "+OK");
    wait_until_master_is(replica.port(), &mut sentinel);
    let acknowledged = writing.join().unwrap();
    wait_until_whole(&mut sentinel, 0);
    assert!(replica.client().call("INCR n").int() > acknowledged);
}

fn count_until_stopped(writer: &mut Client) -> i64 {
    let mut count = 0;
    loop {
        writer.send("INCR n");
        match writer.try_read() {
            Ok(reply) if !reply.is_error() => count = reply.int(),
            _ => return count,
        }
    }
}

#[test]
fn a_replica_is_promoted_although_its_hello_channel_is_barred() {
    let [master, replica] = master_and_replica(&[]);
    replica.client().check("ACL SETUSER default resetchannels", "+OK");
    let file = ConfigFile::new(&monitor(master.port(), 1));
    let mut sentinel = file.start().client();
    sentinel.check(QUICK, "+OK");
    wait_until("a failover begins", || !sentinel.call("SENTINEL FAILOVER main").is_error());
    wait_until_master_is(replica.port(), &mut sentinel);
}

#[test]
fn a_renamed_command_is_sent_under_its_new_name() {
    let [master, replica] = master_and_replica(&["--rename-command slaveof obey"]);
    let config = monitor(master.port(), 1) + "sentinel rename-command main slaveof obey\n";
    let file = ConfigFile::new(&config);
    let mut sentinel = file.start().client();
    sentinel.check(QUICK, "+OK");
    wait_until_whole(&mut sentinel, 0);
    sentinel.check("SENTINEL FAILOVER main", "+OK");
    wait_until_master_is(replica.port(), &mut sentinel);
    wait_until_whole(&mut sentinel, 0);
    assert_eq!(master.client().info_field("master_port"), replica.port().to_string());
}
