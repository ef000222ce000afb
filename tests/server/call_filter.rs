//! The server under a seccomp filter, such as that of Debian's `redis-server.service`.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use rustix::thread::sched_getaffinity;

use crate::harness::{Compiled, Server, rewrite, wait_for_rewrite, wait_for_save, wait_until};

fn start_filtered(kind: &str, args: &[&str]) -> Server {
    let launcher = Compiled::new(include_str!("hosts/call_filter.c"), &[]);
    Server::start_through(&[launcher.path(), kind], args)
}

fn a_usable_core() -> String {
    let mask = sched_getaffinity(None).unwrap();
    (0..).find(|&core| mask.is_set(core)).unwrap().to_string()
}

#[test]
fn no_command_gets_the_server_killed_by_debians_filter() {
    let dir = tempfile::tempdir().unwrap();
    let (config, users) = (dir.path().join("redis.conf"), dir.path().join("users.acl"));
    fs::write(&users, "").unwrap();
    let lines = format!("aclfile {}\nserver-cpulist {}\n", users.display(), a_usable_core());
    fs::write(&config, lines).unwrap();
    fs::set_permissions(&config, fs::Permissions::from_mode(0o640)).unwrap();
    let server = start_filtered("strict", &[config.to_str().unwrap()]);
    assert!(server.log().contains("server-cpulist, so it is ignored"), "{}", server.log());

    let mut client = server.client();
    client.check("DEBUG POPULATE 10000", "+OK");
    client.check("BGSAVE", "+Background saving started");
    wait_for_save(&mut client);
    client.check("CONFIG SET appendonly yes io-threads 2 io-threads-force yes", "+OK");
    wait_for_rewrite(&mut client);
    rewrite(&mut client);
    // Whether the limit on open files can be raised so far depends on the machine.
    client.call("CONFIG SET maxclients 1000000");
    for command in ["CONFIG REWRITE", "ACL SAVE", "DEBUG RELOAD", "FLUSHALL ASYNC"] {
        client.check(command, "+OK");
    }
    wait_until("the keys are freed", || client.info_field("lazyfree_pending_objects") == "0");
    assert_eq!(config.metadata().unwrap().mode() & 0o777, 0o640);

    let replica =
        start_filtered("strict", &["--replicaof", "127.0.0.1", &server.port().to_string()]);
    client.check("CONFIG SET repl-diskless-sync-delay 0", "+OK");
    wait_until("the replica is in sync", || {
        replica.client().info_field("master_link_status") == "up"
    });
    client.send("SHUTDOWN SAVE");
    assert!(server.wait_for_exit().success());
}

#[test]
fn a_filter_that_allows_the_calls_costs_no_feature() {
    let core = a_usable_core();
    let server = start_filtered("lenient", &["--server-cpulist", &core]);
    let status = fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    assert!(status.contains("Seccomp:\t2\n"), "{status}");
    assert!(status.contains(&format!("Cpus_allowed_list:\t{core}\n")), "{status}");
    assert!(!server.log().contains("is ignored"), "{}", server.log());
}
