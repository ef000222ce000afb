//! The files that the first release has written, which every later one must open whole.

use std::fs;

use crate::harness::{Client, Server, bulks};
use crate::volumes::copy_of;

const FOLDER: &str = "spindle-0.1";
/// What that release gave for its data.
const DIGEST: &str = "+622ab92abc32c529f550fc6d170bfb30e0c7aa68";

/// Also what a digest leaves out. Half of the keys lie in the AOF's base, and half in its increment.
fn check_data(client: &mut Client) {
    client.check("DEBUG DIGEST", DIGEST);
    for half in ["base", "incr"] {
        client.check(&format!("FCALL {half} 0"), ":1");
        client.check(&format!("PEXPIRETIME {half}:number"), ":32503680000000");
        let deadlines = "*2\r\n:32503680000000\r\n:-1";
        client.check(&format!("HPEXPIRETIME {half}:timed FIELDS 2 a b"), deadlines);
        let pending = client.call(&format!("XPENDING {half}:stream group - + 9 reader"));
        assert_eq!(pending.items()[0].items()[0].text(), "1-1");
        let info = client.call(&format!("XINFO STREAM {half}:stream"));
        assert_eq!(info.field("max-deleted-entry-id").unwrap().text(), "3-1");
    }
}

fn check_users(client: &mut Client) {
    client.check("ACL USERS", bulks("app default retired"));
    assert!(client.call("AUTH retired any").is_error());
    client.check("AUTH app secret", "+OK");
    for command in ["SET app:1 v", "GET shared:1", "LPUSH jobs:1 v", "CONFIG GET port"] {
        assert!(!client.call(command).is_error(), "{command}");
    }
    for command in ["SET shared:1 v", "GET jobs:1", "FLUSHALL"] {
        assert!(client.call(command).error().starts_with("NOPERM"), "{command}");
    }
}

#[test]
fn the_dump_opens() {
    let dir = copy_of(FOLDER);
    check_data(&mut Server::start_with(&["--dir", dir.path().to_str().unwrap()]).client());
}

#[test]
fn the_rewritten_config_file_opens_with_its_aof_and_its_users() {
    let dir = copy_of(FOLDER);
    fs::remove_file(dir.path().join("dump.rdb")).unwrap();
    let file = dir.path().join("redis.conf");
    let flags = [file.to_str().unwrap(), "--dir", dir.path().to_str().unwrap()];
    let mut client = Server::start_with(&flags).client();
    for (directive, value) in [
        ("maxmemory", "104857600"),
        ("maxmemory-policy", "allkeys-lfu"),
        ("notify-keyspace-events", "AKE"),
        ("hash-max-listpack-entries", "64"),
    ] {
        assert_eq!(client.call(&format!("CONFIG GET {directive}")).texts()[1], value);
    }
    check_data(&mut client);
    check_users(&mut client);
}

#[test]
fn the_acl_file_opens() {
    let dir = copy_of(FOLDER);
    let file = dir.path().join("users.acl");
    check_users(&mut Server::start_with(&["--aclfile", file.to_str().unwrap()]).client());
}
