//! `MONITOR`, `SLOWLOG`, `LATENCY` and `INFO`.

use crate::harness::{Client, Server, wait_until};

/// The next line without its time, and with `client` for a TCP address.
#[track_caller]
fn next_line(monitor: &mut Client) -> String {
    let line = monitor.read().text();
    let [time, database, source, words] = line.splitn(4, ' ').collect::<Vec<_>>()[..] else {
        panic!("{line}")
    };
    assert!(time.parse::<f64>().is_ok(), "{line}");
    let source = if source.starts_with("127.0.0.1:") { "client]" } else { source };
    format!("{database} {source} {words}")
}

/// The words of the slow log's entries, the newest first.
fn slow_commands(client: &mut Client) -> Vec<String> {
    let entries = client.call("SLOWLOG GET -1");
    entries.items().iter().map(|entry| entry.items()[3].texts().join(" ")).collect()
}

#[test]
fn a_monitor_sees_commands_in_transactions_and_scripts_and_a_wait_once() {
    let server = Server::start();
    let (mut monitor, (mut client, mut waiter)) = (server.client(), server.two_clients());
    monitor.check("MONITOR", "+OK");
    waiter.send("BLPOP list 0");
    assert_eq!(next_line(&mut monitor), r#"[0 client] "BLPOP" "list" "0""#);
    client.check_transaction(["RPUSH list a\r\n", "CONFIG SET hz 10"], "*2\r\n:1\r\n+OK");
    client.check("SELECT 2", "+OK");
    client.check("EVAL \"return redis.call('incr', 'n')\" 0", ":1");
    for line in [
        r#"[0 client] "MULTI""#,
        r#"[0 client] "RPUSH" "list" "a\r\n""#,
        r#"[0 client] "EXEC""#,
        r#"[2 client] "SELECT" "2""#,
        r#"[2 client] "EVAL" "return redis.call('incr', 'n')" "0""#,
        r#"[2 lua] "incr" "n""#,
    ] {
        assert_eq!(next_line(&mut monitor), line);
    }
    monitor.check("SET k v", "-ERR Replica can't interact with the keyspace");
    monitor.check("RESET", "+RESET");
    client.check("PING", "+PONG");
    monitor.check("SET k v", "+OK");
}

#[test]
fn no_secret_reaches_a_monitor_or_the_slow_log() {
    let server = Server::start_with(&["--slowlog-log-slower-than", "0"]);
    let (mut monitor, mut client) = server.two_clients();
    monitor.check("MONITOR", "+OK");
    let migrate = format!("MIGRATE 127.0.0.1 {} missing 0 1", server.port());
    let requests = [
        "AUTH hush".into(),
        "AUTH hush hush".into(),
        "HELLO 9 SETNAME open auth hush hush".into(),
        format!("{migrate} AUTH hush COPY"),
        format!("{migrate} NONSENSE AUTH2 hush hush"),
        "COMMAND GETKEYS AUTH hush".into(),
        "ACL SETUSER hush hush".into(),
        "ACL DRYRUN default AUTH hush".into(),
        "CONFIG SET hz 10 MasterAuth hush requirepass hush".to_owned(),
    ];
    for (number, request) in requests.iter().enumerate() {
        client.call(request);
        let redacted = request.replace("hush", "(redacted)");
        assert_eq!(slow_commands(&mut client)[0], redacted);
        // Monitors are not shown the last three, which are for administrators.
        if number < 6 {
            assert_eq!(next_line(&mut monitor).replace('"', ""), format!("[0 client] {redacted}"));
        }
    }
}

#[test]
fn the_slow_log_keeps_a_bounded_part_of_the_latest_slow_commands() {
    let mut client = Server::start_with(&["--slowlog-log-slower-than", "-1"]).client();
    client.check("DEBUG SLEEP 0.02", "+OK");
    client.check("SLOWLOG LEN", ":0");
    client.check("CONFIG SET slowlog-log-slower-than 0 slowlog-max-len 2", "+OK");
    client.check(&format!("EXISTS {}", "k ".repeat(40)), ":0");
    client.check(&format!("GET {}", "k".repeat(130)), "$-1");
    let expected = [
        format!("GET {}... (2 more bytes)", "k".repeat(128)),
        format!("EXISTS {}... (10 more arguments)", "k ".repeat(30)),
    ];
    assert_eq!(slow_commands(&mut client), expected);
}

#[test]
fn the_latency_monitor_notes_slow_commands_and_a_slow_disk() {
    let flags = ["--latency-monitor-threshold", "10", "--appendonly", "yes"];
    let mut client = Server::start_with(&flags).client();
    client.check("DEBUG SLEEP 0.02", "+OK");
    client.check("DEBUG AOF-FLUSH-SLEEP 20000", "+OK");
    client.check("SET k v", "+OK");
    for event in ["command", "aof-write"] {
        let history = client.call(&format!("LATENCY HISTORY {event}"));
        assert!(history.items().iter().any(|sample| sample.items()[1].int() >= 19), "{history:?}");
        assert!(client.call("LATENCY DOCTOR").text().contains(&format!("{event}: ")));
        let graph = client.call(&format!("LATENCY GRAPH {event}")).text();
        assert!(graph.starts_with(&format!("{event} - high ")), "{graph}");
    }
    client.check("LATENCY RESET aof-write unknown", ":1");
    client.check("LATENCY HISTORY aof-write", "*0");
}

#[test]
fn histograms_count_the_calls_made_while_latency_is_tracked() {
    let mut client = Server::start().client();
    for command in ["GET k", "GET k", "CONFIG SET latency-tracking no", "GET k", "TYPE k"] {
        client.call(command);
    }
    client.check("CONFIG SET latency-tracking yes", "+OK");
    let histograms = client.call("LATENCY HISTOGRAM get type");
    assert!(histograms.field("type").is_none());
    let get = histograms.field("get").unwrap();
    assert_eq!(get.field("calls").unwrap().int(), 2);
    assert_eq!(get.field("histogram_usec").unwrap().items().last().unwrap().int(), 2);
    assert!(client.info_field("latency_percentiles_usec_get").starts_with("p50="));
}

#[test]
fn info_follows_the_allocator_and_the_time_over_the_limit() {
    let mut client = Server::start().client();
    let before = client.info_number("allocator_active");
    client.check("SETRANGE big 19999999 x", ":20000000");
    assert!(client.info_number("allocator_active") > before + 19_000_000);

    client.check("CONFIG SET maxmemory 1", "+OK");
    wait_until("time passes", || client.info_number("current_eviction_exceeded_time") > 0);
    client.check("CONFIG SET maxmemory 0", "+OK");
    wait_until("it has ended", || client.info_number("current_eviction_exceeded_time") == 0);
    assert!(client.info_number("total_eviction_exceeded_time") > 0);
}

#[test]
fn probes_for_cluster_mode_find_none() {
    let mut client = Server::start().client();
    for probe in ["CLUSTER SLOTS", "CLUSTER HELP", "READONLY", "READWRITE", "ASKING"] {
        client.check(probe, "-ERR This instance has cluster support disabled");
    }
}

#[test]
fn commands_that_a_cluster_would_refuse_are_counted() {
    let mut client = Server::start_with(&["--cluster-compatibility-sample-ratio", "100"]).client();
    let two_slots = "redis.call('GET','a') redis.call('GET','b')";
    for (commands, count) in [
        ("SET a 1; MSET {a}1 1 {a}2 2; SELECT 0; COPY a {a}3 DB 0; SORT l BY {l}* GET #".into(), 0),
        ("MULTI; GET a; GET {a}1; EXEC".into(), 0),
        (format!("EVAL \"{two_slots}\" 0"), 0),
        (format!("EVAL \"#!lua\n{two_slots}\" 0"), 1),
        ("EVAL \"#!lua flags=no-cluster\nreturn 1\" 0".into(), 1),
        ("EVAL \"redis.call('MGET','a','b') redis.call('MGET','a','b')\" 2 a b".into(), 1),
        ("MULTI; GET a; GET b; EXEC".into(), 1),
        ("MGET a b; SORT l BY w*".into(), 2),
        ("SELECT 1; SELECT 0; COPY a {a}4 DB 1; MOVE a 1; SWAPDB 0 1".into(), 4),
    ] {
        client.check("CONFIG RESETSTAT", "+OK");
        commands.split("; ").for_each(|command| assert!(!client.call(command).is_error()));
        assert_eq!(client.info_field("cluster_incompatible_ops"), count.to_string(), "{commands}");
    }
}

#[test]
fn clients_find_the_modules_that_are_built_in() {
    let mut client = Server::start().client();
    let listed = client.call("MODULE LIST");
    let names: Vec<_> = listed.items().iter().map(|it| it.field("name").unwrap().text()).collect();
    assert_eq!(names, ["ReJSON", "bf", "timeseries", "search", "vectorset"]);
    assert_eq!(client.call("HELLO").field("modules"), Some(&listed));
    assert!(client.info_field("module").starts_with("name=ReJSON,ver=80800,"));
    client.check("MODULE LOAD search.so", "-ERR Spindle does not support modules");
}

#[test]
fn an_error_without_a_short_code_counts_as_err() {
    let mut client = Server::start().client();
    let longest = "X".repeat(30);
    for text in [format!("{longest} text"), format!("{longest}X text"), "ALONE".into()] {
        assert_eq!(client.call(&format!("EVAL \"return {{err='{text}'}}\" 0")).error(), text);
    }
    assert_eq!(client.info_field(&format!("errorstat_{longest}")), "count=1");
    assert_eq!(client.info_field("errorstat_ERR"), "count=2");
}
