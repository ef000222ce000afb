//! What hosts, launchers and libraries take the server for.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::process::Command;

use crate::harness::Server;

fn title(server: &Server) -> String {
    let words = fs::read(format!("/proc/{}/cmdline", server.pid())).unwrap();
    String::from_utf8(words).unwrap().trim_end_matches('\0').into()
}

#[test]
fn the_title_shows_the_address_and_no_password() {
    let server = Server::start_with(&["--requirepass", "hunter2"]);
    let (mut client, port) = (server.client(), server.port());
    assert!(title(&server).ends_with(&format!(":{port}")), "{}", title(&server));
    assert!(!title(&server).contains("hunter2"));
    client.check("AUTH hunter2", "+OK");
    client.check("CONFIG SET proc-title-template {{{port}}", "+OK");
    assert_eq!(title(&server), format!("{{{port}}}"));
    for template in ["{nothing}", "{port"] {
        let error = client.call(&format!("CONFIG SET proc-title-template {template}")).error();
        assert!(error.ends_with("unknown variables"), "{error}");
    }
    client.check(&format!("CONFIG SET proc-title-template {}", "x".repeat(1 << 20)), "+OK");
    assert!(title(&server).starts_with("xxxx"));
    assert!(title(&Server::start_with(&["--set-proc-title", "no"])).contains("--set-proc-title"));
}

#[test]
fn the_announced_version_can_be_pinned() {
    for (flags, version, number) in
        [(&[][..], "8.8.0", 0x08_0800), (&["--announce-redis-version 7.4.1"], "7.4.1", 0x07_0401)]
    {
        let mut client = Server::start_with(flags).client();
        assert_eq!(client.info_field("redis_version"), version);
        assert_eq!(client.call("HELLO").field("version").unwrap().text(), version);
        assert_eq!(client.call("EVAL return(redis.REDIS_VERSION_NUM) 0").int(), number);
        assert!(!client.call("INFO").text().contains("valkey"));
    }
    assert!(Server::try_start(&["--announce-redis-version 7.4"]).is_err());
}

#[test]
fn under_the_names_of_redis_and_valkey_it_tells_their_versions() {
    let links = tempfile::tempdir().unwrap();
    for (name, start) in
        [("redis-server", "Redis server v=8.8.0 "), ("valkey-server", "Valkey server v=9.1.0 ")]
    {
        symlink(env!("CARGO_BIN_EXE_spindle-server"), links.path().join(name)).unwrap();
        let output = Command::new(links.path().join(name)).arg("--version").output().unwrap();
        let line = String::from_utf8(output.stdout).unwrap();
        assert!(line.starts_with(start) && line.contains("spindle-server"), "{line}");
    }
    let server = Server::try_start_program(&links.path().join("valkey-server"), &[]).unwrap();
    let mut client = server.client();
    let fields =
        ["server_name", "valkey_version", "redis_version"].map(|name| client.info_field(name));
    assert_eq!(fields, ["valkey", "9.1.0", "8.8.0"]);
    client.check("READONLY", "+OK");
    assert!(server.log().contains("Ready to accept connections tcp"));
}

#[test]
fn a_start_without_a_password_says_who_can_get_in() {
    assert!(
        Server::start_with(&["--protected-mode yes"])
            .log()
            .contains("any local client has full access")
    );
    assert!(
        !Server::start_with(&["--requirepass pw"])
            .log()
            .contains("does not require authentication")
    );
}

#[test]
fn the_unix_socket_goes_to_the_group_that_is_named() {
    let groups = fs::read_to_string("/etc/group").unwrap();
    let mut groups = groups.lines().map(|line| line.split(':').collect::<Vec<_>>());
    // Only root can give a file to a group that it is not in.
    let is_possible = |id: u32| match rustix::process::geteuid().is_root() {
        true => id != 0,
        false => id == rustix::process::getegid().as_raw(),
    };
    let group = groups.find(|fields| is_possible(fields[2].parse().unwrap())).unwrap();
    let server = Server::start_with(&["--unixsocket", "socket", "--unixsocketgroup", group[0]]);
    assert_eq!(fs::metadata(server.dir().join("socket")).unwrap().gid().to_string(), group[2]);
    let output = Server::try_start(&["--unixsocket socket", "--unixsocketgroup no-such-group"])
        .err()
        .unwrap()
        .output;
    assert!(output.contains("there is no group 'no-such-group'"), "{output}");
}

#[test]
fn the_log_takes_another_format_at_run_time_and_can_hide_what_users_store() {
    let folder = tempfile::tempdir().unwrap();
    let aof = "*3\r\n$3\r\nSET\r\n$6\r\nsecret\r\n$1\r\nv\r\n*2\r\n$4\r\nLPOP\r\n$6\r\nsecret\r\n";
    fs::write(folder.path().join("appendonly.aof"), aof).unwrap();
    let start = |hides| {
        let dir = folder.path().to_str().unwrap();
        Server::start_with(&["--dir", dir, "--appendonly yes", "--hide-user-data-from-log", hides])
    };
    assert!(start("no").log().contains("'LPOP secret' has failed"));
    let server = start("yes");
    assert!(
        server.log().contains("'LPOP *redacted*' has failed") && !server.log().contains("secret")
    );

    let mut client = server.client();
    client.check("CONFIG SET log-format json log-timestamp-format milliseconds", "+OK");
    client.check("DEBUG LOG hello", "+OK");
    let line: serde_json::Value =
        serde_json::from_str(server.log().lines().last().unwrap()).unwrap();
    assert_eq!(line["message"], "DEBUG LOG: hello");
    assert!(line["timestamp"].as_str().unwrap().parse::<u64>().is_ok());
}
