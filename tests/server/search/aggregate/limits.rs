use super::{outline, shop};
use crate::harness::Server;

/// Each row joins a billion groups.
fn explosion() -> String {
    let items: Vec<_> = (0..1000).map(|item| item.to_string()).collect();
    let list = format!("APPLY split('{}') AS a", items.join(","));
    format!("FT.AGGREGATE i * {list} APPLY @a AS b APPLY @a AS c GROUPBY 3 @a @b @c")
}

#[test]
fn a_timeout_stops_a_step_within_one_row() {
    let mut client = shop(&Server::start()).resp3();
    let line = format!("{} TIMEOUT 20", explosion());
    client.check_error(&line, "SEARCH_TIMEOUT");
    client.check("CONFIG SET search-on-timeout return", "+OK");
    let reply = client.call(&line);
    assert_eq!(outline(reply.field("warning").unwrap()), "[Timeout limit was reached]");
}

#[test]
fn an_aggregation_stays_within_maxmemory() {
    let client = &mut shop(&Server::start());
    let used_bytes = client.info_number("used_memory");
    client.check(&format!("CONFIG SET maxmemory {}", used_bytes + (2 << 20)), "+OK");
    let doubling = "APPLY format('%s%s',@t,@t) AS t ".repeat(30);
    for line in [explosion(), format!("FT.AGGREGATE i * LOAD 1 t {doubling}")] {
        client.check_error(&format!("{line} TIMEOUT 0"), "bytes of memory");
    }
}

#[test]
fn steps_and_results_are_bounded() {
    let client = &mut shop(&Server::start_with(&["--search-max-aggregate-results", "3"]));
    client
        .check_error(&format!("FT.AGGREGATE i * {}", "FILTER 1 ".repeat(600)), "at most 512 steps");
    client.check_error(&format!("FT.AGGREGATE i * SORTBY 9 {}", "@n ".repeat(9)), "more than 8");
    let long_filter = format!("FILTER {}1 ", "1+".repeat(30_000));
    client.check_error(&format!("FT.AGGREGATE i * {}", long_filter.repeat(5)), "bytes in all");
    client.check_error("FT.AGGREGATE i * LIMIT 0 4", "LIMIT exceeds maximum of 3");
    client.check_error("FT.AGGREGATE i *", "more than 3 rows");
}

#[test]
fn rows_and_expressions_are_bounded() {
    let client = &mut shop(&Server::start());
    let names: Vec<_> = (0..2049).map(|number| format!("f{number}")).collect();
    let doubling = "APPLY format('%s%s',@t,@t) AS t ".repeat(30);
    for (steps, cause) in [
        (format!("LOAD 2049 {}", names.join(" ")), "2048 properties"),
        (format!("FILTER {}1", "1+".repeat(32_768)), "at most 65536 bytes"),
        (format!("FILTER {}", "(".repeat(129)), "128 deep"),
        (format!("LOAD 1 t {doubling}"), "bytes for one row"),
        ("GROUPBY 0 REDUCE RANDOM_SAMPLE 2 @t 1001".into(), "Sample size too large"),
    ] {
        client.check_error(&format!("FT.AGGREGATE i * {steps} TIMEOUT 0"), cause);
    }
}
