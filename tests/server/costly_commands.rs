//! `COMMANDLOG` and `HOTKEYS`: which commands and keys cost the most.

use crate::harness::{Client, Server, wait_until};

/// The amount and the words of each entry, the newest first.
fn entries(client: &mut Client, log: &str) -> Vec<(i64, String)> {
    let reply = client.call(&format!("COMMANDLOG GET -1 {log}"));
    reply.items().iter().map(|it| (it.items()[2].int(), it.items()[3].texts().join(" "))).collect()
}

#[test]
fn large_requests_and_replies_are_logged_with_their_sizes_on_the_wire() {
    let mut client = Server::start_with(&["--slowlog-entry-max-string-len", "4"]).client();
    for (len, request_bytes, reply_bytes) in [(200, 228, 208), (5000, 5029, 5009)] {
        let limits = format!(
            "commandlog-request-larger-than {request_bytes} commandlog-reply-larger-than {reply_bytes}"
        );
        client.check(&format!("CONFIG SET {limits}"), "+OK");
        for len in [len - 1, len] {
            client.check(&format!("SET k {}", "v".repeat(len)), "+OK");
            client.call("GET k");
        }
        client.check("EVAL redis.call('GET','k') 0", "$-1");
        let set = format!("SET k vvvv... ({} more bytes)", len - 4);
        assert_eq!(entries(&mut client, "large-request"), [(request_bytes, set)]);
        assert_eq!(entries(&mut client, "large-reply"), [(reply_bytes, "GET k".into())]);
        client.check("COMMANDLOG RESET large-request", "+OK");
        client.check("COMMANDLOG LEN large-request", ":0");
        client.check("COMMANDLOG RESET large-reply", "+OK");
    }
    assert!(
        client.call("COMMANDLOG LEN large").error().contains("slow, large-request, large-reply")
    );
}

#[test]
fn the_slow_log_is_one_of_the_command_logs_and_is_counted() {
    let mut client = Server::start_with(&["--slowlog-entry-max-argc", "2"]).client();
    client.check("CONFIG SET slowlog-log-slower-than 0", "+OK");
    client.check("DEL a b c", ":0");
    client.check("CONFIG SET slowlog-log-slower-than -1", "+OK");
    assert_eq!(entries(&mut client, "slow")[0].1, "DEL ... (3 more arguments)");
    assert_eq!(client.call("SLOWLOG GET"), client.call("COMMANDLOG GET 10 slow"));
    assert_eq!(client.info_field("slowlog_commands_count"), "2");
    assert!(client.call("INFO commandstats").text().contains("failed_calls=0,slowlog_count=1,"));
}

#[test]
fn hot_keys_are_ranked_by_the_bytes_of_their_commands() {
    let mut client = Server::start().client();
    client.check("HOTKEYS GET", "$-1");
    client.check("HOTKEYS START METRICS 2 NET CPU COUNT 3", "+OK");
    client.check("HOTKEYS RESET", "-ERR hotkey tracking session in progress, stop tracking first");
    client.check("SET a 1", "+OK");
    client.check_transaction(["SET a 1"], "*1\r\n+OK");
    client.check("MSET b 1 c 2222222222", "+OK");
    client.check("EVAL return(redis.call('get','inner')) 1 e", "$-1");
    client.check("HOTKEYS STOP", "+OK");
    client.check("SET a 1", "+OK");
    let reply = client.call("HOTKEYS GET");
    let ranking = reply.items()[0].field("by-net-bytes").unwrap().items();
    let ranking: Vec<_> = ranking.chunks(2).map(|pair| (pair[0].text(), pair[1].int())).collect();
    assert_eq!(ranking, [("e".into(), 73), ("a".into(), 64), ("b".into(), 28)]);
    assert_eq!(reply.items()[0].field("by-cpu-time-us").unwrap().items().len(), 6);
    client.check("HOTKEYS RESET", "+OK");
    client.check("HOTKEYS STOP", "$-1");

    client.check("HOTKEYS START METRICS 1 CPU DURATION 1", "+OK");
    wait_until("the survey has ended", || client.info_field("hotkeys-tracking-active") == "0");
    for bad in [
        "",
        "METRICS 3 CPU NET CPU",
        "METRICS 2 CPU CPU",
        "METRICS 1 CPU COUNT 65",
        "METRICS 1 NET SAMPLE 0",
    ] {
        assert!(client.call(&format!("HOTKEYS START {bad}")).is_error(), "{bad}");
    }
}
