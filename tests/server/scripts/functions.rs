//! Libraries: loading, saving, and keeping those that do not compile.

use super::load_library;
use crate::harness::{Client, DataDir, SINGLE_FILE, Server, log, rewrite};

fn add(client: &mut Client, library: &str, function: &str, result: u32) {
    let code = format!("redis.register_function('{function}', function() return {result} end)");
    assert_eq!(load_library(client, library, &code).text(), library);
}

#[test]
fn a_library_that_fails_changes_nothing() {
    let mut client = Server::start().client();
    add(&mut client, "one", "f", 1);
    add(&mut client, "two", "g", 2);
    for (code, expected) in [
        ("redis.register_function('G', function() end)", "Function G already exists"),
        ("redis.register_function('h', function() end) redis.call('ping')", "variable 'call'"),
        ("return 1", "No functions registered"),
        ("while true do end", "FUNCTION LOAD timeout"),
        ("not lua", "Error compiling function"),
    ] {
        let error = load_library(&mut client, "one", code).error();
        assert!(error.contains(expected), "{error}");
        client.check("FCALL F 0", ":1");
        client.check("FCALL h 0", "-ERR Function not found");
    }
}

#[test]
fn a_library_keeps_its_variables_while_others_come_and_go() {
    let mut client = Server::start().client();
    let code = "local n = 0 redis.register_function('count', function() n = n + 1 return n end)";
    load_library(&mut client, "counter", code);
    client.check("FCALL count 0", ":1");
    add(&mut client, "other", "f", 1);
    client.check("FUNCTION DELETE other", "+OK");
    client.check("FCALL count 0", ":2");
}

#[test]
fn a_restore_follows_its_policy() {
    let mut client = Server::start().client();
    add(&mut client, "one", "f", 1);
    let dump = client.call("FUNCTION DUMP").bytes().to_vec();
    let restore = |client: &mut Client, dump: &[u8], policy: &str| {
        client.call_args(&[b"FUNCTION", b"RESTORE", dump, policy.as_bytes()])
    };
    add(&mut client, "one", "f", 2);
    add(&mut client, "two", "g", 3);
    assert_eq!(restore(&mut client, &dump, "APPEND").error(), "ERR Library one already exists");
    assert!(restore(&mut client, &dump[1..], "FLUSH").error().contains("checksum"));
    client.check("FCALL f 0", ":2");
    assert_eq!(restore(&mut client, &dump, "REPLACE").text(), "OK");
    client.check("FCALL f 0", ":1");
    client.check("FCALL g 0", ":3");
    assert_eq!(restore(&mut client, &dump, "FLUSH").text(), "OK");
    client.check("FCALL g 0", "-ERR Function not found");
}

#[test]
fn libraries_outlast_a_restart_and_a_rewrite() {
    for preamble in ["yes", "no"] {
        let dir = DataDir::new();
        {
            let mut client = dir.start(&["--aof-use-rdb-preamble", preamble]).client();
            add(&mut client, "one", "f", 1);
            add(&mut client, "two", "g", 2);
            rewrite(&mut client);
            add(&mut client, "one", "f", 3);
            client.check("FUNCTION DELETE two", "+OK");
        }
        let mut client = dir.start(&[]).client();
        client.check("FCALL f 0", ":3");
        client.check("FCALL g 0", "-ERR Function not found");
    }
}

#[test]
fn a_stored_library_that_does_not_compile_is_kept() {
    let dir = DataDir::with(SINGLE_FILE, log(&["FUNCTION LOAD #!js\tname=foreign\ncode"]));
    let server = dir.start(&["--enable-debug-command", "yes"]);
    assert!(server.log().contains("The library 'foreign' is kept"));
    let mut client = server.client();
    add(&mut client, "own", "f", 1);
    client.check("DEBUG RELOAD", "+OK");
    client.check("FCALL f 0", ":1");
    let list = client.call("FUNCTION LIST LIBRARYNAME foreign WITHCODE");
    assert_eq!(list.items()[0].field("library_code").unwrap().text(), "#!js\tname=foreign\ncode");
    client.check("FUNCTION DELETE foreign", "+OK");
}
