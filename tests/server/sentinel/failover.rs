//! Failovers of real processes.

use std::thread;

use rustix::process::Signal;

use super::{
    ConfigFile, QUICK, master_and_replica, monitor, wait_until_master_is, wait_until_whole,
};
use crate::harness::{Client, Frame, Server, wait_until};
use crate::replication::wait_until_level;

/// What `docs/sentinel.md` grants a Sentinel's user on the servers.
fn documented_rights() -> &'static str {
    let page = include_str!("../../../docs/sentinel.md");
    page.lines().find_map(|line| line.strip_prefix("user sentinel on >secret ")).unwrap()
}

/// A change of role disconnects the clients, so it may take several attempts. Returns the reply to the last line.
fn ask(server: &Server, lines: &[&str]) -> Frame {
    let mut reply = None;
    wait_until("the server answers", || {
        let mut client = server.client();
        client.send_raw(lines.join("\r\n") + "\r\n");
        reply = lines.iter().map(|_| client.try_read().ok()).reduce(Option::and).flatten();
        reply.is_some()
    });
    reply.unwrap()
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
    let servers = files.each_ref().map(ConfigFile::start);
    let mut sentinels = servers.each_ref().map(|server| {
        let mut sentinel = server.client();
        assert!(sentinel.call("SENTINEL MASTERS").error().starts_with("NOAUTH"));
        sentinel.check("AUTH peer to-peers", "+OK");
        sentinel.check(QUICK, "+OK");
        sentinel
    });
    sentinels.iter_mut().for_each(|sentinel| wait_until_whole(sentinel, 2));
    let mut subscribers = servers.each_ref().map(|server| {
        let mut subscriber = server.client();
        subscriber.check("AUTH peer to-peers", "+OK");
        subscriber.check(
            "SUBSCRIBE +switch-master",
            "*3\r\n$9\r\nsubscribe\r\n$14\r\n+switch-master\r\n:1",
        );
        subscriber
    });
    master.signal(Signal::KILL);
    for sentinel in &mut sentinels {
        sentinel.check("SENTINEL SET main down-after-milliseconds 1000", "+OK");
    }
    let switch = format!("main 127.0.0.1 {} 127.0.0.1 {}", master.port(), replica.port());
    for (subscriber, file) in subscribers.iter_mut().zip(&files) {
        assert_eq!(subscriber.read().texts(), ["message", "+switch-master", &switch]);
        assert!(file.text().contains(&monitor(replica.port(), 2)));
    }
    assert_eq!(ask(&replica, &["AUTH a", "SET k v"]).text(), "OK");
    assert!(ask(&replica, &["AUTH a", "ACL LOG"]).items().is_empty());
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
    assert!(ask(&replica, &["INCRBY n 0"]).int() >= acknowledged);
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
    assert_eq!(ask(&master, &["ROLE"]).items()[2].int(), i64::from(replica.port()));
}

#[test]
fn a_former_master_that_has_not_synced_is_not_promoted_for_its_offset() {
    let [master, replica] = master_and_replica(&[]);
    master.client().check("SET precious 1", "+OK");
    wait_until_level(&replica, &master);
    master.client().check("CONFIG SET repl-diskless-sync-delay 1000", "+OK");
    let [former, its_replica] = master_and_replica(&[]);
    wait_until_level(&its_replica, &former);
    former.client().run(&format!(
        "SETRANGE a 0 {}; REPLICAOF 127.0.0.1 {}",
        "x".repeat(60_000),
        master.port()
    ));
    let file = ConfigFile::new(&monitor(master.port(), 1));
    let mut sentinel = file.start().client();
    sentinel.check(QUICK, "+OK");
    wait_until("the Sentinel knows both", || {
        let replicas = sentinel.call("SENTINEL REPLICAS main");
        let has_reported = |it: &&Frame| !it.field("runid").unwrap().text().is_empty();
        replicas.items().iter().filter(has_reported).count() == 2
    });
    master.signal(Signal::KILL);
    sentinel.check("SENTINEL SET main down-after-milliseconds 1000", "+OK");
    wait_until_master_is(replica.port(), &mut sentinel);
}
