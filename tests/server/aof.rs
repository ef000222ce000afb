//! The append-only file: what is logged, what a start makes of the files, and rewrites.

use std::fs;

use crate::harness::{
    Client, DataDir, FIRST_INCREMENT, MANIFEST, SINGLE_FILE, Server, bulks, log, rewrite,
    wait_for_rewrite, wait_until,
};

#[test]
fn a_write_is_in_the_file_when_it_is_answered_and_a_read_never() {
    let dir = DataDir::new();
    let mut client = dir.start(&["--appendfsync", "no"]).client();
    client.check("SET a 1", "+OK");
    client.check("DEL missing", ":0");
    client.check_transaction(["INCR a", "STRLEN a", "INCR a"], "*3\r\n:2\r\n:1\r\n:3");
    let expected = log(&["SELECT 0", "SET a 1", "MULTI", "INCR a", "INCR a", "EXEC"]);
    assert_eq!(dir.read(FIRST_INCREMENT), expected);
}

#[test]
fn what_depends_on_time_chance_or_layout_replays_the_same() {
    let dir = DataDir::new();
    let (mut client, mut waiter) = dir.start(&["--stream-node-max-entries", "2"]).two_clients();
    waiter.send("BLMOVE queue taken LEFT LEFT 0");
    wait_until("the waiter waits", || client.info_field("blocked_clients") == "1");
    let commands = "RPUSH queue a b,SADD set a b c d e f,SPOP set 3,XADD s * f v,XADD s * f v,\
                    XADD s * f v,XADD s MAXLEN ~ 1 * f v,XADD s * f v,XTRIM s MAXLEN ~ 2,SET brief 1 PX 1";
    commands.split(',').for_each(|command| assert!(!client.call(command).is_error(), "{command}"));
    wait_until("the key is swept", || client.info_field("expired_keys") == "1");
    client.check("INCR brief", ":1");
    let payload = client.call("DUMP set");
    assert_eq!(client.call_args(&[b"RESTORE", b"copy", b"100000", payload.bytes()]).text(), "OK");
    client.check("SET evicted 1 EX 10", "+OK");
    let deadline = client.call("PEXPIRETIME copy");
    client.check("PERSIST copy", ":1");
    client.check("CONFIG SET maxmemory-policy volatile-ttl maxmemory 1", "+OK");
    wait_until("the key is evicted", || client.info_field("evicted_keys") == "1");
    let digest = client.call("DEBUG DIGEST");
    drop((client, waiter));
    assert!(dir.read(FIRST_INCREMENT).contains(&deadline.int().to_string()));
    assert_eq!(dir.start(&[]).client().call("DEBUG DIGEST"), digest);
}

#[test]
fn nothing_expires_during_a_replay() {
    let commands = log(&[
        "SET kept 1 PXAT 1000",
        "INCR kept",
        "PERSIST kept",
        "RPUSH gone a",
        "PEXPIREAT gone 1000",
        "RPUSH gone b",
        "HSET hash kept 1 gone 1",
        "HPEXPIREAT hash 1000 FIELDS 2 kept gone",
        "HINCRBY hash kept 1",
        "HPERSIST hash FIELDS 1 kept",
    ]);
    let dir = DataDir::with(SINGLE_FILE, commands);
    let mut client = dir.start(&[]).client();
    client.check("GET kept", "$1\r\n2");
    client.check("EXISTS gone", ":0");
    client.check("HGETALL hash", bulks("kept 2"));
    client.check("RPUSH gone anew", ":1");
    drop(client);
    dir.start(&[]).client().check("LRANGE gone 0 -1", bulks("anew"));
}

#[test]
fn forms_that_only_a_log_has_are_replayed() {
    let commands = log(&[
        "XADD s 1-1 f v",
        "XADD s MAXLEN = 1 LIMIT 100 1-2 f v",
        "SCRIPT LOAD return",
        "PUBLISH channel message",
        "FUNCTION LOAD #!lua\tname=one\nfirst",
        "FUNCTION LOAD #!lua\tname=two\nsecond",
        "FUNCTION LOAD REPLACE #!lua\tname=one\nthird",
        "FUNCTION DELETE two",
        "LPUSH s wrong",
    ]);
    let dir = DataDir::with(SINGLE_FILE, commands);
    let server = dir.start(&["--aof-use-rdb-preamble", "no"]);
    assert!(server.log().contains("'LPUSH s' has failed"));
    server.client().check("XLEN s", ":1");
    rewrite(&mut server.client());
    let base = dir.read("appendonlydir/appendonly.aof.2.base.aof");
    assert!(
        base.starts_with(&log(&["FUNCTION LOAD #!lua\tname=one\nthird", "SELECT 0"])),
        "{base}"
    );
}

#[test]
fn a_cut_off_tail_follows_aof_load_truncated_and_is_kept() {
    let (sound, tail) = (log(&["SET a 1"]), log(&["MULTI", "SET a 2"]));
    let dir = DataDir::with(SINGLE_FILE, sound.clone() + &tail);
    dir.check_refused(&["--aof-load-truncated", "no"], &["Unexpected end", "at offset 27"]);
    dir.start(&[]).client().check("GET a", "$1\r\n1");
    assert_eq!(dir.read("appendonlydir/appendonly.aof"), sound);
    assert_eq!(dir.read("cut-off-at-27-appendonly.aof"), tail);

    fs::write(dir.path("appendonlydir/appendonly.aof"), sound + &tail).unwrap();
    dir.check_refused(&[], &["Unexpected end", "others follow"]);
}

#[test]
fn what_cannot_be_replayed_stops_the_start_and_stays_as_it_is() {
    let cases = [
        ("!!!".into(), "redis-check-aof --fix"),
        (log(&["GRAPH.QUERY a b"]), "Unknown command 'GRAPH.QUERY'"),
        (log(&["CONFIG SET port 1"]), "Unknown command 'CONFIG'"),
        (log(&["FCALL missing 0"]), "Function not found"),
        (log(&["SET a 1 NEWOPTION"]), "syntax error"),
        (log(&["SELECT 16"]), "Raise 'databases'"),
    ];
    for (flaw, expected) in cases {
        let content = log(&["SET a 1"]) + &flaw + &log(&["SET b 2"]);
        let dir = DataDir::with(SINGLE_FILE, &content);
        dir.check_refused(&[], &[expected, "appendonly.aof at offset 27"]);
        assert_eq!(dir.read(SINGLE_FILE), content);
        assert!(!dir.path("appendonlydir").exists());
    }
}

#[test]
fn a_missing_part_or_manifest_stops_the_start() {
    for (missing, expected) in
        [(FIRST_INCREMENT, "listed in the manifest"), (MANIFEST, "is missing")]
    {
        let dir = DataDir::new();
        dir.start(&[]).client().check("SET a 1", "+OK");
        fs::remove_file(dir.path(missing)).unwrap();
        dir.check_refused(&[], &[missing, expected]);
    }
}

#[test]
fn the_advice_for_a_lost_part_starts_the_server_with_the_other() {
    for (lost, kept) in [("base", "*1\r\n$5\r\nlater"), ("incr", "*1\r\n$7\r\nearlier")] {
        let dir = DataDir::new();
        let mut client = dir.start(&[]).client();
        client.run("SET earlier 1");
        rewrite(&mut client);
        client.run("SET later 1");
        drop(client);
        let manifest = dir.read(MANIFEST);
        let line = manifest.split_inclusive('\n').find(|line| line.contains(lost)).unwrap();
        let name = line.split(' ').nth(1).unwrap();
        fs::remove_file(dir.path("appendonlydir").join(name)).unwrap();
        dir.check_refused(&[], &[name, "take its line out of the manifest"]);
        fs::write(dir.path(MANIFEST), manifest.replace(line, "")).unwrap();
        dir.start(&[]).client().check("KEYS *", kept);
    }
}

#[test]
fn the_aof_starts_from_a_dump_and_its_replay_leaves_the_dump_alone() {
    let dir = DataDir::new();
    let mut client = dir.start(&["--appendonly", "no"]).client();
    client.check("SET saved 1", "+OK");
    client.check("SAVE", "+OK");
    let dump = dir.read("dump.rdb");
    dir.start(&[]).client().check("INCR saved", ":2");
    let mut client = dir.start(&[]).client();
    client.check("INCR saved", ":3");
    client.check("FLUSHALL", "+OK");
    drop(client);
    dir.start(&["--save", "3600 1"]).client().check("DBSIZE", ":0");
    assert_eq!(dir.read("dump.rdb"), dump);
}

#[test]
fn it_is_turned_on_and_off_at_run_time() {
    let dir = DataDir::new();
    let mut client = dir.start(&["--appendonly", "no"]).client();
    client.check("INCR n", ":1");
    client.check_transaction(
        ["INCR n", "CONFIG SET appendonly yes", "INCR n"],
        "*3\r\n:2\r\n+OK\r\n:3",
    );
    wait_for_rewrite(&mut client);
    client.check("INCR n", ":4");
    client.check_transaction(
        ["INCR n", "CONFIG SET appendonly no", "INCR n"],
        "*3\r\n:5\r\n+OK\r\n:6",
    );
    drop(client);
    dir.start(&[]).client().check("GET n", "$1\r\n4");
}

#[test]
fn a_shutdown_writes_the_aof_that_was_only_scheduled() {
    let dir = DataDir::new();
    let server = dir.start(&["--appendonly", "no", "--rdb-key-save-delay", "100000000"]);
    let mut client = server.client();
    client.check("SET a 1", "+OK");
    client.check("BGSAVE", "+Background saving started");
    client.check("CONFIG SET appendonly yes rdb-key-save-delay 0", "+OK");
    assert_eq!(client.info_field("aof_rewrite_scheduled"), "1");
    client.send("SHUTDOWN");
    assert!(server.wait_for_exit().success());
    dir.start(&[]).client().check("GET a", "$1\r\n1");
}

#[test]
fn growth_starts_a_rewrite_which_removes_the_old_files() {
    let dir = DataDir::new();
    let mut client = dir.start(&["--auto-aof-rewrite-min-size", "1kb"]).client();
    client.check(&format!("SET a {}", "x".repeat(2000)), "+OK");
    wait_until("a rewrite starts", || client.info_field("aof_rewrites") == "1");
    wait_for_rewrite(&mut client);
    let expected = "file appendonly.aof.2.base.rdb seq 2 type b\n\
                    file appendonly.aof.2.incr.aof seq 2 type i\n";
    assert_eq!(dir.read(MANIFEST), expected);
    assert_eq!(fs::read_dir(dir.path("appendonlydir")).unwrap().count(), 3);
}

#[test]
fn a_save_postpones_a_rewrite_and_loses_nothing() {
    let dir = DataDir::new();
    let mut client = dir.start(&[]).client();
    client.check("INCR n", ":1");
    client.check("CONFIG SET rdb-key-save-delay 100000000", "+OK");
    client.check("BGREWRITEAOF", "+Background append only file rewriting started");
    client.check("BGREWRITEAOF", "-ERR Background append only file rewriting already in progress");
    client.check("INCR n", ":2");
    client.check("CONFIG SET rdb-key-save-delay 0", "+OK");
    client.check("SAVE", "+OK");
    wait_for_rewrite(&mut client);
    client.check("INCR n", ":3");
    drop(client);
    dir.start(&[]).client().check("INCR n", ":4");
    assert!(dir.read(MANIFEST).contains("2.base.rdb"));
}

#[test]
fn large_values_and_deleted_pending_entries_survive_a_base_of_commands() {
    let dir = DataDir::new();
    let mut client = dir.start(&["--aof-use-rdb-preamble", "no"]).client();
    let members: String = (0..6001).map(|number| format!(" {number} member-{number}")).collect();
    for command in ["RPUSH list", "SADD set", "ZADD zset", "HSET hash", "HSET timed"] {
        assert!(!client.call(&format!("{command}{members}")).is_error());
    }
    let rest = "ZADD zset inf up -inf down,HEXPIRE timed 1000 FIELDS 1 7,EXPIRE set 1000,\
                SETRANGE string 100000 x,XADD s 1 f v,XADD s 2 f v,XADD s 3 f v,XADD s 4 f v,\
                XGROUP CREATE s g 0,XREADGROUP GROUP g c STREAMS s >,XTRIM s MAXLEN 3,XDEL s 3";
    rest.split(',').for_each(|command| assert!(!client.call(command).is_error(), "{command}"));
    let look = |client: &mut Client| {
        let reads = "DEBUG DIGEST,PEXPIRETIME set,HPEXPIRETIME timed FIELDS 2 7 8,XPENDING s g";
        reads.split(',').map(|command| client.call(command)).collect::<Vec<_>>()
    };
    let before = look(&mut client);
    rewrite(&mut client);
    drop(client);
    assert_eq!(look(&mut dir.start(&[]).client()), before);
}

#[test]
fn a_stream_whose_count_has_wrapped_is_rewritten_as_commands_that_load() {
    let dir = DataDir::new();
    let mut client = dir.start(&["--aof-use-rdb-preamble", "no"]).client();
    client.call("XADD s 1-0 a b");
    client.check("XSETID s 1-0 ENTRIESADDED 9223372036854775807", "+OK");
    client.call("XADD s 2-0 a b");
    client.call("BGREWRITEAOF");
    wait_for_rewrite(&mut client);
    drop(client);
    let info = dir.start(&[]).client().call("XINFO STREAM s");
    assert_eq!(info.field("entries-added").unwrap().int(), i64::MAX);
}

#[test]
fn the_keys_that_a_scan_expires_are_no_transaction() {
    let dir = DataDir::new();
    let server = dir.start(&[]);
    let mut client = server.client();
    client.check("DEBUG SET-ACTIVE-EXPIRE 0", "+OK");
    for command in ["SCAN 0", "RANDOMKEY"] {
        client.check("MSETEX 2 a 1 b 2 PX 5", ":1");
        client.check("DEBUG SLEEP 0.01", "+OK");
        let before = dir.read(FIRST_INCREMENT).len();
        client.call(command);
        let logged = dir.read(FIRST_INCREMENT).split_off(before);
        assert!([log(&["DEL a", "DEL b"]), log(&["DEL b", "DEL a"])].contains(&logged), "{logged}");
    }
}

#[test]
fn a_renamed_blocking_move_is_logged_as_a_command_that_exists() {
    let renames =
        ["BLMOVE shift", "BRPOPLPUSH r"].map(|names| ["--rename-command", names]).concat();
    let flags = ["--appendonly", "yes", "--enable-debug-command", "yes"];
    let server = Server::start_with(&[&renames[..], &flags].concat());
    let mut client = server.client();
    client.check("RPUSH from a b c", ":3");
    client.check("shift from to LEFT RIGHT 0", "$1\r\na");
    client.check("r from to 0", "$1\r\nc");
    client.check("DEBUG LOADAOF", "+OK");
    assert_eq!(client.call("LRANGE to 0 -1").texts(), ["c", "a"]);
}

#[test]
fn a_new_dir_that_cannot_take_the_aof_changes_no_setting() {
    let server = Server::start_with(&["--appendonly", "yes", "--enable-protected-configs", "yes"]);
    let (mut client, unfit) = (server.client(), DataDir::with("appendonlydir", ""));
    let settings = ["CONFIG GET dir", "CONFIG GET hz", "CONFIG GET appendonly"];
    let before = settings.map(|command| client.call(command));
    let reply = client.call(&format!("CONFIG SET hz 33 dir {}", unfit.folder().display()));
    assert!(reply.error().contains("Unable to turn on AOF"));
    assert_eq!(settings.map(|command| client.call(command)), before);
    client.check("SET key 1", "+OK");
    client.check("WAITAOF 1 0 0", "*2\r\n:1\r\n:0");
}

#[test]
fn a_key_that_expires_in_a_reload_is_deleted_in_the_log_too() {
    let dir = DataDir::new();
    let mut client = dir.start(&[]).client();
    client.run("DEBUG SET-ACTIVE-EXPIRE 0; RPUSH list old; PEXPIRE list 20; DEBUG SLEEP 0.05");
    client.run("DEBUG RELOAD; RPUSH list new; DEBUG LOADAOF");
    client.check("LRANGE list 0 -1", bulks("new"));
}

#[test]
fn an_old_single_file_does_not_hide_parts_without_a_manifest() {
    let dir = DataDir::new();
    dir.start(&[]).client().check("SET new 1", "+OK");
    fs::remove_file(dir.path(MANIFEST)).unwrap();
    fs::write(dir.path(SINGLE_FILE), log(&["SET old 1"])).unwrap();
    dir.check_refused(&[], &[MANIFEST, "is missing"]);
}

#[test]
fn an_emptied_base_stops_the_start() {
    let (dir, base) = (DataDir::new(), "appendonlydir/appendonly.aof.1.base.rdb");
    dir.start(&[]).client().check("SET a 1", "+OK");
    assert!(dir.read(base).starts_with("REDIS"));
    fs::write(dir.path(base), "").unwrap();
    dir.check_refused(&[], &[base]);
}

#[test]
fn a_second_cut_at_one_offset_keeps_the_tail_of_the_first() {
    let dir = DataDir::new();
    dir.start(&[]).client().check("PING", "+PONG");
    for tail in ["*3\r\n$3\r\nSET", "*2"] {
        fs::write(dir.path(FIRST_INCREMENT), tail).unwrap();
        dir.start(&[]).client().check("PING", "+PONG");
    }
    let copy = "appendonlydir/cut-off-at-0-appendonly.aof.1.incr.aof";
    assert_eq!([dir.read(copy), dir.read(&format!("{copy}.2"))], ["*3\r\n$3\r\nSET", "*2"]);
}
