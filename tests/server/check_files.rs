//! `redis-check-aof` and `redis-check-rdb`, whose verdict on a file must be that of a start.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::harness::{DataDir, FIRST_INCREMENT, MANIFEST, SINGLE_FILE, log, rewrite};

const DUMP: &str = "dump.rdb";
const WITHOUT_AOF: [&str; 2] = ["--appendonly", "no"];

/// Runs a tool in the folder, with `answer` as its input. Returns whether it has succeeded, and its output.
fn run(tool: &str, dir: &DataDir, args: &[&str], answer: &str) -> (bool, String) {
    fs::write(dir.path("answer"), answer).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_spindle-server"));
    command.arg0(tool).args(args).current_dir(dir.path("."));
    let output = command.stdin(File::open(dir.path("answer")).unwrap()).output().unwrap();
    (output.status.success(), String::from_utf8(output.stdout).unwrap())
}

fn check_aof(dir: &DataDir, args: &[&str]) -> (bool, String) {
    run("redis-check-aof", dir, args, "y\n")
}

/// A snapshot of these records, without a checksum.
fn snapshot(records: &[&[u8]]) -> Vec<u8> {
    [b"REDIS0011", &records.concat()[..], b"\xff\0\0\0\0\0\0\0\0"].concat()
}

#[test]
fn damage_is_found_and_cut_off() {
    let sound = format!("#TS:5\r\n{}#TS:9\r\n{}", log(&["SET a 1"]), log(&["SET a 2"]));
    let dir = DataDir::with(SINGLE_FILE, sound.clone() + "!!!");
    assert!(!check_aof(&dir, &[SINGLE_FILE]).0);
    assert!(!run("redis-check-aof", &dir, &["--fix", SINGLE_FILE], "n\n").0);
    assert!(check_aof(&dir, &["--fix", SINGLE_FILE]).0 && check_aof(&dir, &[SINGLE_FILE]).0);
    assert_eq!(dir.read(SINGLE_FILE), sound);
    assert!(check_aof(&dir, &["--truncate-to-timestamp", "8", SINGLE_FILE]).0);
    dir.start(&[]).client().check("GET a", "$1\r\n1");
}

#[test]
fn a_command_that_stops_the_start_fails_the_check_and_is_never_cut_off() {
    for (commands, cause) in [
        (&["GRAPH.DELETE k"][..], "Unknown command 'GRAPH.DELETE'"),
        (&["MULTI", "SET order paid", "GRAPH.DELETE g", "EXEC"], "command 'GRAPH.DELETE'"),
        (&["CONFIG SET port 1"], "Unknown command 'CONFIG'"),
        (&["SET k b IFGT x"], "syntax error"),
        (&["XADD s ONCE p 1 * f v"], "'XADD s' has failed"),
        (&["SET k"], "wrong number of arguments"),
        (&["EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0"], "NOSCRIPT"),
        (&["EVAL ( 0"], "Error compiling script"),
        (&["FCALL missing 0"], "Function not found"),
        (&["SELECT 16"], "Raise 'databases'"),
        (&["SET text x", "INCR text"], "not an integer"),
        (&["EXEC"], "EXEC without MULTI"),
        (&["MULTI", "SET k 1", "MULTI", "SET k 2", "EXEC"], "MULTI within MULTI"),
    ] {
        let content = log(&["SET a 1"]) + &log(commands) + &log(&["SET b 2"]) + "*3\r\n$3\r\nSE";
        let dir = DataDir::with(SINGLE_FILE, &content);
        for args in [&[SINGLE_FILE][..], &["--fix", SINGLE_FILE]] {
            let (is_valid, report) = check_aof(&dir, args);
            assert!(!is_valid && report.contains(cause), "{commands:?}: {report}");
        }
        assert_eq!(dir.read(SINGLE_FILE), content);
        dir.check_refused(&[], &[cause]);
    }
}

#[test]
fn what_a_start_takes_passes_the_check_which_leaves_no_trace() {
    let commands = log(&[
        "FLUSHALL",
        "SET n 1 PXAT 1000",
        "LPUSH n wrong",
        "EVAL redis.call('INCR','n') 0",
        "FUNCTION LOAD #!lua\tname=one\nredis.register_function('f',function()end)",
        "FCALL f 0",
        "PUBLISH channel message",
    ]);
    let dir = DataDir::with(SINGLE_FILE, commands);
    let (is_valid, report) = check_aof(&dir, &[SINGLE_FILE]);
    assert!(is_valid, "{report}");
    assert_eq!(fs::read_dir(dir.path(".")).unwrap().count(), 2);
    dir.start(&[]);
}

#[test]
fn a_snapshot_that_stops_the_start_fails_both_checks() {
    let (key, library) = (b"\0\x01k\x01v", b"\xf5\x0d#!lua name=a\n");
    let far_keys: Vec<u8> =
        (0..50_000).flat_map(|number| format!("\0\x05{number:05}\x01v").into_bytes()).collect();
    for (records, cause) in [
        (&[&key[..], &far_keys, key][..], "key occurs twice"),
        (&[library, library], "a function library occurs twice"),
        (&[b"\xfe\x10", key], "databases"),
        (&[b"\x07\x01k\x81\x49\xe2\x52\x38\xdf\x91\x2c\x03\0"], "module"),
        (&[b"\x63\x01k\x01v"], "99"),
    ] {
        let dir = DataDir::with(DUMP, snapshot(records));
        let (is_valid, report) = run("redis-check-rdb", &dir, &[DUMP], "");
        assert!(!is_valid && report.contains(cause), "{cause}: {report}");
        dir.check_refused(&WITHOUT_AOF, &[cause]);

        fs::rename(dir.path(DUMP), dir.path(SINGLE_FILE)).unwrap();
        let (is_valid, report) = check_aof(&dir, &["--fix", SINGLE_FILE]);
        assert!(!is_valid && report.contains(cause), "{cause}: {report}");
        dir.check_refused(&[], &[cause]);
    }
}

#[test]
fn the_checks_take_the_servers_settings() {
    let dir = DataDir::with(DUMP, snapshot(&[b"\xfe\x10", b"\0\x01k\x01v"]));
    assert!(run("redis-check-rdb", &dir, &[DUMP, "--databases", "17"], "").0);
    dir.start(&[&WITHOUT_AOF[..], &["--databases", "17"]].concat());

    fs::write(dir.path(SINGLE_FILE), log(&["SELECT 16", "PUT k v"])).unwrap();
    fs::write(dir.path("redis.conf"), "databases 17\nrename-command SET PUT\n").unwrap();
    assert!(check_aof(&dir, &[SINGLE_FILE, "redis.conf"]).0);
    assert!(!check_aof(&dir, &[SINGLE_FILE, "--databases", "17"]).0);
    dir.start(&["--databases", "17", "--rename-command", "SET", "PUT"]);
}

#[test]
fn an_increment_is_checked_on_the_data_of_the_files_before_it() {
    let dir = DataDir::new();
    let mut client = dir.start(&[]).client();
    client.check("XADD s 1 f v", "$3\r\n1-0");
    client.check("SET text x", "+OK");
    rewrite(&mut client);
    client.check("XGROUP CREATE s g 0", "+OK");
    drop(client);
    let increment = FIRST_INCREMENT.replace('1', "2");
    let sound = dir.read(&increment);
    for file in [MANIFEST, &increment] {
        fs::write(dir.path(&increment), sound.clone() + "*3\r\n").unwrap();
        assert!(check_aof(&dir, &["--fix", file]).0);
        assert_eq!(dir.read(&increment), sound);
        fs::write(dir.path(&increment), sound.clone() + &log(&["INCR text"])).unwrap();
        assert!(!check_aof(&dir, &[file]).0);
        dir.check_refused(&[], &["not an integer"]);
    }
}

#[test]
fn a_manifest_that_stops_the_start_fails_the_check_and_is_not_cut() {
    let dir = DataDir::new();
    drop(dir.start(&[]));
    for text in
        ["", "# nothing\r\n", "junk\n", "file old seq 1 type h\n", "file gone seq 1 type i\n"]
    {
        fs::write(dir.path(MANIFEST), text).unwrap();
        assert!(!check_aof(&dir, &["--fix", MANIFEST]).0, "{text:?}");
        assert_eq!(dir.read(MANIFEST), text);
        dir.check_refused(&[], &["manifest"]);
    }
}
