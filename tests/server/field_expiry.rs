//! Fields of hashes that expire.

use crate::harness::{Client, Server, wait_until};
use crate::hashes::in_both_forms;

/// In the year 3000, and not a whole second.
const FAR_MS: &str = "32503680000001";

/// Returns once all that was given one millisecond to live has expired.
fn let_a_millisecond_pass(client: &mut Client) {
    client.check("SET clock x PX 1", "+OK");
    wait_until("the clock key expires", || client.call("EXISTS clock").int() == 0);
}

fn timed_hashes(client: &mut Client, database: &str) -> String {
    client.info_field(database).rsplit_once("subexpiry=").unwrap().1.to_owned()
}

#[test]
fn deadlines_are_set_read_and_removed() {
    in_both_forms(|client| {
        client.check("HSET h a 1 b 2 c 3", ":3");
        client.check(&format!("HPEXPIREAT h {FAR_MS} FIELDS 2 a none"), "*2\r\n:1\r\n:-2");
        client.check("HPEXPIRETIME h FIELDS 3 a b none", format!("*3\r\n:{FAR_MS}\r\n:-1\r\n:-2"));
        client.check("HEXPIRETIME h FIELDS 1 a", "*1\r\n:32503680001");
        client.check("HEXPIRE h 100 GT FIELDS 2 a b", "*2\r\n:0\r\n:0");
        client.check("HEXPIRE h 100 XX FIELDS 2 a b", "*2\r\n:1\r\n:0");
        client.check("HEXPIRE h 200 NX FIELDS 2 a b", "*2\r\n:0\r\n:1");
        client.check_transaction(
            ["HEXPIRE h 150 LT FIELDS 3 a b c", "HTTL h FIELDS 1 b", "HPTTL h FIELDS 1 c"],
            "*3\r\n*3\r\n:0\r\n:1\r\n:1\r\n*1\r\n:150\r\n*1\r\n:150000",
        );
        client.check("HPERSIST h FIELDS 3 a a none", "*3\r\n:1\r\n:-1\r\n:-2");
        client.check("HEXPIREAT h 1 FIELDS 4 a b c c", "*4\r\n:2\r\n:2\r\n:2\r\n:-2");
        client.check("EXISTS h", ":0");
    });
}

#[test]
fn a_new_value_clears_the_deadline_and_arithmetic_keeps_it() {
    in_both_forms(|client| {
        client.check(&format!("HSETEX h PXAT {FAR_MS} FIELDS 4 a 1 b 1 c 1 d 1"), ":1");
        client.check("HSET h a 2", ":0");
        client.check("HINCRBY h b 1", ":2");
        client.check("HINCRBYFLOAT h c 1", "$1\r\n2");
        client.check("HSETEX h KEEPTTL FIELDS 1 d 2", ":1");
        let kept = format!("\r\n:{FAR_MS}").repeat(3);
        client.check("HPEXPIRETIME h FIELDS 4 a b c d", format!("*4\r\n:-1{kept}"));
    });
}

#[test]
fn hsetex_and_hgetex_have_conditions_and_expiries() {
    in_both_forms(|client| {
        client.check("HSETEX h FXX FIELDS 1 a 1", ":0");
        client.check("EXISTS h", ":0");
        client.check("HSETEX h FNX FIELDS 2 a 1 b 2", ":1");
        client.check("HSETEX h FNX FIELDS 2 c 3 b 9", ":0");
        client.check(&format!("HGETEX h PXAT {FAR_MS} FIELDS 2 b c"), "*2\r\n$1\r\n2\r\n$-1");
        client.check("HGETEX h FIELDS 1 b", "*1\r\n$1\r\n2");
        client.check("HPEXPIRETIME h FIELDS 1 b", format!("*1\r\n:{FAR_MS}"));
        client.check("HGETEX h PERSIST FIELDS 1 b", "*1\r\n$1\r\n2");
        client.check("HTTL h FIELDS 1 b", "*1\r\n:-1");
        client.check("HGETEX h EX 0 FIELDS 1 b", "*1\r\n$1\r\n2");
        client.check("HSETEX h FXX EXAT 1 FIELDS 1 a 5", ":1");
        client.check("EXISTS h", ":0");
    });
}

#[test]
fn only_hlen_and_hdel_count_an_expired_field() {
    in_both_forms(|client| {
        client.check("DEBUG SET-ACTIVE-EXPIRE 0", "+OK");
        for (command, reply) in [
            ("HGET h old", "$-1"),
            ("HMGET h old", "*1\r\n$-1"),
            ("HEXISTS h old", ":0"),
            ("HLEN h", ":2"),
            ("HKEYS h", "*1\r\n$4\r\nlive"),
            ("HSCAN h 0 NOVALUES", "*2\r\n$1\r\n0\r\n*1\r\n$4\r\nlive"),
            ("HRANDFIELD h 5", "*1\r\n$4\r\nlive"),
            ("HSET h old 1", ":1"),
            ("HSETNX h old 1", ":1"),
            ("HSETEX h FXX FIELDS 1 old 1", ":0"),
            ("HINCRBY h old 1", ":1"),
            ("HDEL h old", ":1"),
            ("HPERSIST h FIELDS 1 old", "*1\r\n:-2"),
        ] {
            client.call("HSET h live 1");
            client.check("HSETEX h PX 1 FIELDS 1 old 7", ":1");
            let_a_millisecond_pass(client);
            client.check(command, reply);
        }
    });
}

#[test]
fn a_command_pays_only_for_the_part_of_a_large_hash_that_it_reaches() {
    let mut client = Server::start().client();
    client.check("DEBUG SET-ACTIVE-EXPIRE 0", "+OK");
    let pairs =
        |prefix| (0..10_000).map(|number| format!(" {prefix}{number} v")).collect::<String>();
    client.check(&format!("HSET h{}", pairs("live")), ":10000");
    client.check(&format!("HSETEX h PX 1 FIELDS 10000{}", pairs("old")), ":1");
    let_a_millisecond_pass(&mut client);
    client.check("HGET h old5", "$-1");
    assert_eq!(client.info_field("expired_subkeys"), "1");
    let picks = client.call("HRANDFIELD h 100").texts();
    assert_eq!(picks.iter().filter(|name| name.starts_with("live")).count(), 100);
    assert!(client.info_number("expired_subkeys") < 3000);
    assert_eq!(client.call("HKEYS h").items().len(), 10_000);
    assert!(client.info_number("expired_subkeys") < 3000);
}

#[test]
fn the_sweep_follows_a_hash_to_other_names_and_databases() {
    in_both_forms(|client| {
        client.check_transaction(
            [
                "HSETEX a PX 1 FIELDS 2 x 1 y 2",
                "RENAME a b",
                "COPY b c",
                "COPY b d DB 1",
                "MOVE c 2",
                "SWAPDB 1 3",
            ],
            "*6\r\n:1\r\n+OK\r\n:1\r\n:1\r\n:1\r\n+OK",
        );
        wait_until("all fields are swept", || client.info_field("expired_subkeys") == "6");
        assert!(!client.call("INFO keyspace").text().contains("keys="));
    });
}

#[test]
fn info_counts_the_hashes_that_have_deadlines() {
    in_both_forms(|client| {
        client.check("HSET plain a 1", ":1");
        for ending in [
            "HPERSIST h FIELDS 1 a",
            "HSET h a 2",
            "HDEL h a",
            "DEL h",
            "SET h x",
            "COPY plain h REPLACE",
            "PEXPIRE h 1",
        ] {
            client.call("DEL h");
            client.check("HSETEX h EX 1000 FIELDS 1 a 1", ":1");
            assert_eq!(timed_hashes(client, "db0"), "1");
            client.call(ending);
            wait_until(ending, || timed_hashes(client, "db0") == "0");
        }
    });
}

#[test]
fn an_expiry_is_announced_and_breaks_a_watch() {
    let server = Server::start_with(&["--notify-keyspace-events", "Khg"]);
    let (mut listener, mut client) = server.two_clients();
    listener.call("SUBSCRIBE __keyspace@0__:h");
    client.check("DEBUG SET-ACTIVE-EXPIRE 0", "+OK");
    client.check("HSETEX h PX 1 FIELDS 1 a 1", ":1");
    client.check("OBJECT ENCODING h", "$10\r\nlistpackex");
    client.check("WATCH h", "+OK");
    client.check("DEBUG SET-ACTIVE-EXPIRE 1", "+OK");
    for event in ["hset", "hexpire", "hexpired", "del"] {
        assert_eq!(listener.read().texts()[2], event);
    }
    client.check_transaction(["PING"], "*-1");
}

#[test]
fn bad_requests_are_refused() {
    let mut client = Server::start().client();
    for (command, error) in [
        ("HEXPIRE h -1 FIELDS 1 a", "invalid expire time, must be >= 0"),
        ("HPEXPIREAT h 70368744177664 FIELDS 1 a", "invalid expire time in 'hpexpireat' command"),
        ("HEXPIRE h 1 FIELDS 0 a", "Parameter `numFields` should be greater than 0"),
        ("HTTL h FIELDS 2 a", "The `numfields` parameter must match the number of arguments"),
        ("HTTL h NX 1 a", "Mandatory argument FIELDS is missing or not at the right position"),
        ("HSETEX h FNX FXX FIELDS 1 a 1", "Only one of FXX or FNX arguments can be specified"),
        ("HSETEX h FIELDS 9223372036854775807 a 1", "invalid number of fields"),
        ("HEXPIRE h 1 FIELDS 2 a", "wrong number of arguments"),
        ("HEXPIRE h 1 FIELDS 1 a b", "unknown argument: b"),
        ("HEXPIRE h 1 NX NX NX", "missing FIELDS argument"),
        ("HEXPIRE h 1 NX FIELDS 1", "FIELDS requires at least numfields and one field argument"),
        ("HEXPIRE h 1 NX FIELDS 1 a XX", "Multiple condition flags specified"),
        ("HGETEX h FIELDS 1 a FIELDS", "FIELDS keyword specified multiple times"),
        ("HGETEX h FIELDS 1 a EX", "missing expire time"),
        ("HGETEX h FIELDS 2147483648 a", "invalid number of fields"),
        ("HGETEX h EX 1 FIELDS", "wrong number of arguments for 'hgetex' command"),
        (
            "HGETEX h EX 1 FIELDS 1 a PERSIST",
            "Only one of EX, PX, EXAT, PXAT or PERSIST arguments can be specified",
        ),
        ("HSETEX h NX XX FIELDS 1 a 1", "syntax error"),
        ("HSETEX h PERSIST FIELDS 1 a 1", "unknown argument: PERSIST"),
    ] {
        client.check(command, format!("-ERR {error}"));
    }
}

#[test]
fn options_may_follow_the_fields() {
    let mut client = Server::start().client();
    client.check(&format!("HSETEX h FIELDS 2 EX 1 NX 2 PXAT {FAR_MS} FNX"), ":1");
    client.check("HGETEX h FIELDS 1 NX PERSIST", "*1\r\n$1\r\n2");
    client.check("HEXPIRE h 900 NX FIELDS 2 EX NX NX", "*2\r\n:0\r\n:1");
    client.check("HPEXPIRETIME h FIELDS 1 EX", format!("*1\r\n:{FAR_MS}"));
}

#[test]
fn valkeys_conditions_work() {
    let mut client = Server::start().client();
    client.check("HSETEX h XX FIELDS 1 a 1", ":0");
    client.check("HSETEX h NX FXX FIELDS 1 a 1", ":0");
    client.check("HSETEX h NX EX 100 FIELDS 1 a 1", ":1");
    client.check("HSETEX h NX FIELDS 1 b 1", ":0");
    client.check("HSETEX h XX FIELDS 1 b 1", ":1");
    client.check("HEXPIRE h 50 XX LT FIELDS 2 a b", "*2\r\n:1\r\n:0");
    client.check("HEXPIRE h 900 XX GT FIELDS 2 a b", "*2\r\n:1\r\n:0");
}

/// Runs each command and expects what it adds to the AOF. `FAR` stands for [`FAR_MS`].
fn check_logged(flags: &[&str], steps: &[(&str, &str)]) {
    let server = Server::start_with(&[&["--appendonly", "yes"], flags].concat());
    let (mut client, mut seen) = (server.client(), "SELECT 0 ".len());
    for (command, expected) in steps {
        assert!(!client.call(&command.replace("FAR", FAR_MS)).is_error(), "{command}");
        let path = server.dir().join("appendonlydir/appendonly.aof.1.incr.aof");
        let log = std::fs::read_to_string(path).unwrap().replace(FAR_MS, "FAR");
        let words = log.lines().filter(|line| !line.starts_with(['*', '$']));
        let log: String = words.flat_map(|word| [word, " "]).collect();
        assert_eq!(log[seen..].trim_end(), *expected, "{command}");
        seen = log.len();
    }
}

#[test]
fn changes_are_logged_as_redis_does_and_so_that_valkey_reads_them() {
    check_logged(
        &[],
        &[
            ("HINCRBYFLOAT h a 1", "HSET h a 1"),
            ("HSETEX h XX FIELDS 1 b 2 FNX PXAT FAR", "HSETEX h FNX PXAT FAR FIELDS 1 b 2"),
            ("HINCRBYFLOAT h b 1", "HSETEX h KEEPTTL FIELDS 1 b 3"),
            ("HPEXPIREAT h FAR FIELDS 3 a b z NX", "HPEXPIREAT h FAR NX FIELDS 1 a"),
            ("HGETEX h FIELDS 2 a z PERSIST", "HPERSIST h FIELDS 2 a z"),
            ("HEXPIRE h 0 FIELDS 3 a b z", "MULTI HDEL h a HDEL h b EXEC"),
            ("HSETEX h PXAT 1 FIELDS 1 a 1", "HDEL h a"),
        ],
    );
}

#[test]
fn a_server_that_passes_for_7_4_logs_only_its_commands() {
    check_logged(
        &["--announce-redis-version", "7.4.0"],
        &[
            ("HSETEX h FIELDS 1 a 1", "HSET h a 1"),
            ("HSETEX h PXAT FAR FIELDS 1 a 1", "MULTI HSET h a 1 HPEXPIREAT h FAR FIELDS 1 a EXEC"),
            ("HINCRBYFLOAT h a 1", "MULTI HSET h a 2 HPEXPIREAT h FAR FIELDS 1 a EXEC"),
        ],
    );
}
