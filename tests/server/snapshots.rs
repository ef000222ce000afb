//! The dump file: when it is written, what happens when that fails, and how it is loaded.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::Signal;

use crate::harness::wire::encode_command;
use crate::harness::{Client, Frame, Server, peer_program, wait_for_save, wait_until};
use crate::volumes::Volume;

const SAVE_POINT: [&str; 2] = ["--save", "3600 1"];

fn start_in(dir: &Path, args: &[&str]) -> Server {
    Server::start_with(&[&["--dir", dir.to_str().unwrap()], args].concat())
}

fn dump_of(server: &Server) -> PathBuf {
    server.dir().join("dump.rdb")
}

/// What a server that starts from this one's dump answers.
fn ask_dump(server: &Server, command: &str) -> Frame {
    start_in(server.dir(), &[]).client().call(command)
}

fn temporary_files(server: &Server) -> usize {
    let names = fs::read_dir(server.dir()).unwrap().map(|entry| entry.unwrap().file_name());
    names.filter(|name| name.to_string_lossy().starts_with("temp-")).count()
}

#[test]
fn save_and_bgsave_write_the_dump() {
    let server = Server::start();
    let mut client = server.client();
    client.check("SET a 1", "+OK");
    client.check("SAVE", "+OK");
    assert_eq!(ask_dump(&server, "DBSIZE"), Frame::Int(1));
    client.check("SET b 2", "+OK");
    assert_eq!(client.info_field("rdb_changes_since_last_save"), "1");
    let before_secs: i64 = client.call("TIME").texts()[0].parse().unwrap();
    client.check("BGSAVE", "+Background saving started");
    wait_for_save(&mut client);
    assert!(client.call("LASTSAVE").int() >= before_secs);
    assert_eq!(client.info_field("rdb_changes_since_last_save"), "0");
    let mut restarted = start_in(server.dir(), &[]).client();
    assert_eq!(restarted.info_field("rdb_last_load_keys_loaded"), "2");
    assert_eq!(restarted.info_field("rdb_changes_since_last_save"), "0");
}

#[test]
fn a_save_point_saves_by_itself() {
    let server = Server::start_with(&["--save", "1 2"]);
    server.client().check("MSET a 1 b 2", "+OK");
    wait_until("the dump is there", || dump_of(&server).exists());
    assert_eq!(ask_dump(&server, "DBSIZE"), Frame::Int(2));
}

#[test]
fn stopping_saves_if_there_are_save_points_or_it_is_asked_to() {
    for (args, command, keys) in [
        (&SAVE_POINT[..], None, 1),
        (&SAVE_POINT, Some("SHUTDOWN"), 1),
        (&SAVE_POINT, Some("SHUTDOWN NOSAVE"), 0),
        (&[], None, 0),
        (&[], Some("SHUTDOWN SAVE"), 1),
        (&["--shutdown-on-sigterm", "save"], None, 1),
    ] {
        let server = Server::start_with(args);
        let mut client = server.client();
        client.check("SET k v", "+OK");
        command.map_or_else(|| server.signal(Signal::TERM), |command| client.send(command));
        assert!(server.wait_for_exit().success());
        assert_eq!(ask_dump(&server, "DBSIZE"), Frame::Int(keys), "{args:?} {command:?}");
    }
}

#[test]
fn a_second_sigint_cuts_the_last_save_short() {
    let server = Server::start_with(&["--rdb-key-save-delay", "1000000000", "--save", "3600 1"]);
    server.client().check("SET k v", "+OK");
    server.signal(Signal::INT);
    wait_until("the save has begun", || temporary_files(&server) == 1);
    server.signal(Signal::INT);
    assert_eq!(server.wait_for_exit().code(), Some(1));
    assert_eq!((temporary_files(&server), dump_of(&server).exists()), (0, false));
}

#[test]
fn a_failing_save_stops_writes_and_exits_until_one_works() {
    let server = Server::start_with(&SAVE_POINT);
    let mut client = server.client();
    client.check("SET k v", "+OK");
    fs::create_dir(dump_of(&server)).unwrap();
    client.check("BGSAVE", "+Background saving started");
    wait_for_save(&mut client);
    assert_eq!(client.info_field("rdb_last_bgsave_status"), "err");
    assert!(client.call("SET k w").error().starts_with("MISCONF"));
    client.check("SHUTDOWN", "-ERR Errors trying to SHUTDOWN. Check logs.");
    server.signal(Signal::TERM);
    wait_until("the signal is refused", || server.log().contains("SIGTERM received but"));
    client.check("GET k", "$1\r\nv");
    assert_eq!(temporary_files(&server), 0);
    fs::remove_dir(dump_of(&server)).unwrap();
    client.check("SAVE", "+OK");
    client.check("SET k w", "+OK");
}

#[test]
fn flushall_cancels_a_save_and_empties_the_dump() {
    let server = Server::start_with(&SAVE_POINT);
    let mut client = server.client();
    client.check("SET k v", "+OK");
    client.check("SAVE", "+OK");
    client.check("CONFIG SET rdb-key-save-delay 1000000000", "+OK");
    client.check("BGSAVE", "+Background saving started");
    client.check("SAVE", "-ERR Background save already in progress");
    client.check("FLUSHALL", "+OK");
    assert_eq!(client.info_field("rdb_bgsave_in_progress"), "0");
    assert_eq!(ask_dump(&server, "DBSIZE"), Frame::Int(0));
}

#[test]
fn a_cancelled_save_lets_go_of_all_that_it_held() {
    let server = Server::start_with(&["--rdb-key-save-delay", "1000000000"]);
    let mut client = server.client();
    client.check("DEBUG POPULATE 2000 filler 4000", "+OK");
    client.check("SELECT 1", "+OK");
    write_randomly(&mut client, &mut fastrand::Rng::with_seed(1), 30_000);
    client.check("SETRANGE long 1000000 x", ":1000001");
    client.check("BGSAVE", "+Background saving started");
    write_randomly(&mut client, &mut fastrand::Rng::with_seed(2), 2000);
    client.check("DEL long list:0 hash:0", ":3");
    assert!(client.info_number("current_cow_size") > 1_000_000);
    client.check("FLUSHALL ASYNC", "+OK");
    assert_eq!(temporary_files(&server), 0);
    wait_until("nothing is exempt", || client.info_field("mem_not_counted_for_evict") == "0");
    assert!(client.info_number("used_memory") < 2_000_000);
}

#[test]
fn an_old_rdb_version_refuses_what_it_cannot_hold() {
    let dir = Volume::named("redis-8.2").copy();
    let mut client = start_in(dir.path(), &["--rdb-version", "9"]).client();
    let signature = || fs::read(dir.path().join("dump.rdb")).unwrap()[..9].to_vec();
    client.check("CONFIG SET rdb-version 10", "+OK");
    client.check("SAVE", "-ERR rdb-version 10 cannot hold hash fields that expire");
    assert_eq!(signature(), b"REDIS0012");
    client.check("DEL hash:small hash:large", ":2");
    client.check("SAVE", "+OK");
    assert_eq!(signature(), b"REDIS0010");
    client.check("CONFIG SET rdb-version 9", "+OK");
    client.check("SAVE", "-ERR rdb-version 9 cannot hold function libraries");
}

#[test]
fn debug_reload_follows_its_options() {
    let mut client = Server::start().client();
    client.check("SET a 1", "+OK");
    client.check("DEBUG RELOAD", "+OK");
    client.check("MSET a 2 b 2", "+OK");
    client.check("DEBUG RELOAD NOSAVE NOFLUSH MERGE", "+OK");
    assert_eq!(client.call("MGET a b").texts(), ["1", "2"]);
    assert!(client.call("DEBUG RELOAD NOSAVE NOFLUSH").is_error());
    client.check("DEBUG RELOAD NOSAVE", "+OK");
    client.check("DBSIZE", ":1");
}

fn check_rdb(path: &Path) -> (bool, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_spindle-server"));
    let output = command.arg0("/usr/bin/redis-check-rdb").arg(path).output().unwrap();
    (output.status.success(), String::from_utf8(output.stdout).unwrap())
}

#[test]
fn a_damaged_dump_stops_the_start_fails_the_check_and_stays_as_it_is() {
    let server = Server::start();
    server.client().check("SET precious value", "+OK");
    server.client().check("SAVE", "+OK");
    let (path, whole) = (dump_of(&server), fs::read(dump_of(&server)).unwrap());
    assert!(matches!(check_rdb(&path), (true, report) if report.contains("1 keys read")));
    let mut flipped = whole.clone();
    flipped[whole.len() - 10] ^= 1;
    for (damaged, cause) in [
        (&whole[..whole.len() - 11], "in key \"precious\": the data ends too early"),
        (&flipped, "the checksum does not match"),
        (b"not a dump at all", "it does not begin as an RDB file does"),
        (b"", "the data ends too early"),
    ] {
        fs::write(&path, damaged).unwrap();
        let args = ["--dir", server.dir().to_str().unwrap(), "--save", "1 0"];
        let output = Server::try_start(&args).err().expect("the start should fail").output;
        for part in ["dump.rdb at offset", cause, "Restore the file from a backup"] {
            assert!(output.contains(part), "{output}");
        }
        assert!(matches!(check_rdb(&path), (false, report) if report.contains(cause)));
        assert_eq!(fs::read(&path).unwrap(), damaged);
    }
}

#[test]
fn a_loading_server_says_so_and_stops_without_saving() {
    let first = Server::start();
    first.client().check("DEBUG POPULATE 10000", "+OK");
    first.client().check("SAVE", "+OK");
    let (dir, dump) = (first.dir().to_str().unwrap(), fs::read(dump_of(&first)).unwrap());
    let args = ["--dir", dir, "--save", "1 0", "--key-load-delay", "20000", "--maxmemory", "1"];
    for command in [None, Some("SHUTDOWN SAVE")] {
        let server = Server::start_loading(&args);
        let mut client = server.client();
        client.check("GET key:1", "-LOADING Redis is loading the dataset in memory");
        assert_eq!(client.info_field("loading"), "1");
        assert_eq!(client.info_field("loading_total_bytes"), dump.len().to_string());
        let loaded = client.info_field("loading_loaded_bytes");
        wait_until("the load goes on", || client.info_field("loading_loaded_bytes") != loaded);
        command.map_or_else(|| server.signal(Signal::TERM), |command| client.send(command));
        assert!(server.wait_for_exit().success());
        assert!(!server.log().contains("Ready to accept"));
        assert_eq!(fs::read(dump_of(&first)).unwrap(), dump);
    }
    let mut client = Server::start_loading(&args[..6]).client();
    client.check("CONFIG SET key-load-delay 0", "+OK");
    wait_until("the load ends", || client.info_field("loading") == "0");
    client.check("DBSIZE", ":10000");
}

/// Low key numbers are frequent, so their collections get large.
fn random_write(rng: &mut fastrand::Rng) -> String {
    let (key, other) = (if rng.bool() { 0 } else { rng.u32(..300) }, rng.u32(..300));
    let (member, value) = (rng.u32(..2000), "v".repeat(rng.usize(1..60)));
    match rng.u8(..40) {
        0..4 => format!("SET string:{member} {value}"),
        4..6 => format!("APPEND string:{key} {value}"),
        6..10 => format!("RPUSH list:{key} {value}"),
        10 => format!("LPOP list:{key}"),
        11..16 => format!("SADD set:{key} {member}"),
        16 => format!("SREM set:{key} {member}"),
        17..22 => format!("ZADD zset:{key} {other}.5 m{member}"),
        22 => format!("ZPOPMIN zset:{key}"),
        23..28 => format!("HSET hash:{key} f{member} {value}"),
        28 => format!("HDEL hash:{key} f{member}"),
        29 => format!("HEXPIRE hash:{key} 100000 FIELDS 1 f{member}"),
        30..34 => format!("XADD stream:{key} MAXLEN 300 * f{} {value}", member % 2),
        34 => format!("XGROUP CREATE stream:{key} group 0"),
        35 => format!("XREADGROUP GROUP group c{} COUNT 3 STREAMS stream:{key} >", member % 3),
        36 => format!("EXPIRE string:{member} 100000"),
        37 => format!("RENAME list:{} list:{}", key + 1, other + 1),
        38 => format!("MOVE set:{} 1", other + 1),
        _ => format!("DEL zset:{0} hash:{0} string:{member}", other + 1),
    }
}

fn write_randomly(client: &mut Client, rng: &mut fastrand::Rng, count: usize) {
    (0..count).for_each(|_| client.send(&random_write(rng)));
    (0..count).for_each(|_| _ = client.read());
}

#[test]
fn a_bgsave_under_writes_holds_the_moment_of_its_start() {
    let (server, mut rng) = (Server::start(), fastrand::Rng::with_seed(7));
    let mut client = server.client();
    // More than the queue to the disk holds, so that the walk has to wait while the writes go on.
    client.check("DEBUG POPULATE 4000 filler 3000", "+OK");
    write_randomly(&mut client, &mut rng, 20_000);
    client.check("CONFIG SET rdb-key-save-delay 50", "+OK");
    let digest = client.call("DEBUG DIGEST");
    client.check("BGSAVE", "+Background saving started");
    wait_until("the save ends", || {
        write_randomly(&mut client, &mut rng, 200);
        client.info_field("rdb_bgsave_in_progress") == "0"
    });
    assert_ne!(client.call("DEBUG DIGEST"), digest);
    assert_eq!(ask_dump(&server, "DEBUG DIGEST"), digest);
}

#[test]
fn writers_wait_for_a_stalled_disk_while_readers_go_on() {
    const KEYS: usize = 12_000;
    let server = Server::start_with(&["--rdb-key-save-delay", "1000000000"]);
    let (mut writer, mut reader) = server.two_clients();
    reader.check(&format!("DEBUG POPULATE {KEYS} key 4000"), "+OK");
    let used_bytes = reader.info_number("used_memory");
    reader.check("BGSAVE", "+Background saving started");
    let mut writes = Vec::new();
    for key in (0..KEYS).map(|index| format!("key:{index}")) {
        encode_command(&[b"SETRANGE", key.as_bytes(), b"0", b"x"], &mut writes);
    }
    writer.send_raw(writes);
    let mut changes = 0;
    wait_until("the copies reach their limit, and the writes stop", || {
        changes = reader.info_number("rdb_changes_since_last_save");
        (0..100).for_each(|_| reader.check("STRLEN key:0", ":4000"));
        reader.info_number("current_cow_size") > 8 << 20
            && reader.info_number("rdb_changes_since_last_save") == changes
    });
    assert!(changes < KEYS + KEYS / 2);
    assert!(reader.info_number("used_memory") < used_bytes + (20 << 20));
    reader.check("CONFIG SET rdb-key-save-delay 0", "+OK");
    reader.check("DEBUG RELOAD", "+OK");
    (0..KEYS).for_each(|_| writer.expect(":4000"));
}

#[test]
fn one_large_value_holds_up_no_write_even_if_the_disk_stalls() {
    const CONSUMERS: &str = "EVAL \"redis.call('XGROUP','CREATE','big','g',0,'MKSTREAM') \
                             for i=1,150000 do redis.call('XGROUP','CREATECONSUMER','big','g',i) end\" 0";
    for (fill, change) in [
        ("SETRANGE big 20000000 x", "SETBIT big 7 1"),
        ("SETRANGE big 20000000 x", "BITOP OR big big key:0"),
        (CONSUMERS, "XADD big * field value"),
    ] {
        let mut client = Server::start_with(&["--rdb-key-save-delay", "1000000000"]).client();
        client.check("DEBUG POPULATE 1000 key 4000", "+OK");
        client.check("SELECT 1", "+OK");
        assert!(!client.call(fill).is_error());
        client.check("BGSAVE", "+Background saving started");
        assert!(!client.call(change).is_error());
        (0..100).for_each(|number| client.check(&format!("SET other:{number} value"), "+OK"));
    }
}

#[test]
fn a_huge_member_evicts_nothing_on_its_way_out() {
    let mut rng = fastrand::Rng::with_seed(1);
    let huge = ["ab".repeat(4 << 20), (0..4 << 20).map(|_| rng.alphabetic()).collect()].concat();
    for add in ["RPUSH big", "SADD big", "HSET big field", "ZADD big 1", "XADD big * field"] {
        let mut client = Server::start_with(&["--maxmemory-policy", "allkeys-lru"]).client();
        client.check("DEBUG POPULATE 1000", "+OK");
        let words: Vec<_> = add.split(' ').chain([&*huge]).map(str::as_bytes).collect();
        assert!(!client.call_args(&words).is_error());
        let limit = client.info_number("used_memory") + 1_000_000;
        client.check(&format!("CONFIG SET maxmemory {limit}"), "+OK");
        client.check("BGSAVE", "+Background saving started");
        wait_for_save(&mut client);
        assert_eq!(client.info_field("evicted_keys"), "0", "{add}");
    }
}

/// Also that the peer's own dump of that data comes back the same.
fn check_that_peer_loads(program: &str, volume: &str, version: &str, has_field_expiry: bool) {
    let (dir, mut rng) = (Volume::named(volume).copy(), fastrand::Rng::with_seed(9));
    let mut own = start_in(dir.path(), &["--rdb-version", version]).client();
    // Redis 7.0 digests these scores with other digits.
    own.check("DEL zset:large", ":1");
    own.check("SELECT 2", "+OK");
    let writes = std::iter::repeat_with(|| random_write(&mut rng)).take(20_000);
    for write in writes.filter(|write| has_field_expiry || !write.starts_with("HEXPIRE")) {
        own.call(&write);
    }
    own.check("SAVE", "+OK");
    let flags = ["--dir", dir.path().to_str().unwrap(), "--sanitize-dump-payload", "yes"];
    let mut peer = Server::start_peer(program, &flags).client();
    let digest = own.call("DEBUG DIGEST");
    assert_eq!(peer.call("DEBUG DIGEST"), digest);
    assert_eq!(peer.call("FUNCTION LIST").items().len(), 1);
    peer.check("SELECT 2", "+OK");
    assert_eq!(peer.call("XPENDING stream:0 group"), own.call("XPENDING stream:0 group"));
    peer.check("SAVE", "+OK");
    own.check("DEBUG RELOAD NOSAVE", "+OK");
    assert_eq!(own.call("DEBUG DIGEST"), digest);
    for key in ["string:0", "list:0", "set:0", "zset:0", "hash:0", "stream:0"] {
        let [ours, theirs] = [&mut own, &mut peer].map(|side| side.call(&format!("DUMP {key}")));
        for (side, payload) in [(&mut own, theirs), (&mut peer, ours)] {
            let words = [b"RESTORE", key.as_bytes(), b"0", payload.bytes(), b"REPLACE"];
            assert_eq!(side.call_args(&words).text(), "OK");
        }
    }
    assert_eq!(peer.call("DEBUG DIGEST"), own.call("DEBUG DIGEST"));
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn redis_8_loads_what_is_saved() {
    check_that_peer_loads(&peer_program("SPINDLE_REDIS"), "redis-8.2", "11", true);
}

#[test]
#[ignore = "needs Redis 7.0 as redis-server"]
fn redis_7_0_loads_rdb_version_10() {
    check_that_peer_loads("redis-server", "redis-7.2", "10", false);
}

#[test]
fn a_save_can_be_cancelled_while_it_runs_or_waits() {
    let server = Server::start_with(&["--rdb-key-save-delay", "100000"]);
    let mut client = server.client();
    client.check("DEBUG POPULATE 1000", "+OK");
    client.check("BGSAVE", "+Background saving started");
    client.check("BGSAVE CANCEL", "+Background saving cancelled");
    client.check_transaction(
        ["BGSAVE", "BGSAVE CANCEL"],
        "*2\r\n+Background saving scheduled\r\n+Scheduled background saving cancelled",
    );
    client
        .check("BGSAVE CANCEL", "-ERR Background saving is currently not in progress or scheduled");
    assert!(!server.dir().join("dump.rdb").exists());
}
