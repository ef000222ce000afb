//! What a Sentinel answers, and what it refuses.

use std::os::unix::fs::symlink;

use super::{ConfigFile, QUICK, field, monitor};
use crate::harness::{Server, bulks, wait_until};

#[test]
fn a_sentinel_has_no_data_and_a_server_no_sentinel_command() {
    let (file, server) = (ConfigFile::new(""), Server::start());
    let mut sentinel = file.start().client();
    for line in
        ["GET k", "CONFIG GET dir", "EVAL x 0", "MULTI", "DEBUG SLEEP 0", "REPLICAOF NO ONE"]
    {
        assert!(sentinel.call(line).error().starts_with("ERR unknown command"), "{line}");
    }
    sentinel
        .check("PUBLISH news x", "-ERR Only HELLO messages are accepted by Sentinel instances.");
    sentinel.check("ROLE", "*2\r\n$8\r\nsentinel\r\n*0");
    assert_eq!(sentinel.info_field("redis_mode"), "sentinel");
    assert!(server.client().call("SENTINEL MASTERS").error().starts_with("ERR unknown command"));
}

#[test]
fn the_programs_name_makes_it_a_sentinel() {
    for name in ["redis-sentinel", "valkey-sentinel"] {
        let file = ConfigFile::new("");
        let link = file.folder().join(name);
        symlink(env!("CARGO_BIN_EXE_spindle-server"), &link).unwrap();
        let sentinel = Server::try_start_program(&link, &[&file.path()]).unwrap();
        sentinel.client().check("SENTINEL PRIMARIES", "*0");
    }
}

#[test]
fn masters_are_added_changed_and_removed() {
    let (file, master) = (ConfigFile::new(""), Server::start());
    let (mut sentinel, port) = (file.start().client(), master.port().to_string());
    sentinel.check(&format!("SENTINEL MONITOR main 127.0.0.1 {port} 2"), "+OK");
    sentinel.check("SENTINEL GET-MASTER-ADDR-BY-NAME main", bulks(&format!("127.0.0.1 {port}")));
    sentinel.check("SENTINEL SET main quorum 1 parallel-syncs 4", "+OK");
    assert_eq!(field(&mut sentinel, "parallel-syncs"), "4");
    assert!(file.text().contains(&monitor(master.port(), 1)));
    sentinel.check("SENTINEL FAILOVER main", "-NOGOODSLAVE No suitable replica to promote");
    sentinel.check("SENTINEL REMOVE main", "+OK");
    sentinel.check("SENTINEL GET-MASTER-ADDR-BY-NAME main", "*-1");
    assert!(!file.text().contains(" main "));
}

#[test]
fn a_wrong_password_is_named_in_the_log() {
    let master = Server::start_with(&["--requirepass", "right"]);
    let file = ConfigFile::new(&(monitor(master.port(), 2) + "sentinel auth-pass main wrong"));
    let server = file.start();
    wait_until("it is logged", || server.log().contains("Check 'sentinel auth-pass'"));
    let mut sentinel = server.client();
    sentinel.check(QUICK, "+OK");
    // It does not wait for the next attempt.
    sentinel.check("SENTINEL DEBUG ping-period 600000", "+OK");
    sentinel.check("SENTINEL SET main down-after-milliseconds 600000 auth-pass right", "+OK");
    wait_until("it has logged in", || field(&mut sentinel, "flags") == "master");
    assert!(!server.log().contains("right"));
}

#[test]
fn a_hello_with_a_bad_field_is_ignored() {
    let (master, other) = (Server::start(), Server::start());
    let file = ConfigFile::new(&monitor(master.port(), 2));
    let (mut sentinel, id) = (file.start().client(), "a".repeat(40));
    let good = format!("127.0.0.1,{},{id},5,main,127.0.0.1,{},0", other.port(), master.port());
    for (right, wrong) in [(&*id, "a\nb"), (",5,", ",-5,"), ("127.0.0.1", "name"), (",main,", ",")]
    {
        sentinel.check(&format!("PUBLISH __sentinel__:hello {}", good.replace(right, wrong)), ":1");
        assert_eq!(field(&mut sentinel, "num-other-sentinels"), "0");
    }
    sentinel.check(&format!("PUBLISH __sentinel__:hello {good}"), ":1");
    assert_eq!(field(&mut sentinel, "num-other-sentinels"), "1");
}
