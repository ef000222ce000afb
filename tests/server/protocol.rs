//! Requests and replies on the wire.

use crate::harness::{Server, wait_until};

#[test]
fn requests_may_be_inline_or_arrive_a_byte_at_a_time() {
    let mut client = Server::start().client();
    client.send_raw("\r\n*0\r\n*-1\r\nset  \"a b\" 'it\\'s'\nGET \"a\\x20b\"\r\n");
    client.expect("+OK\r\n$4\r\nit's");
    b"*2\r\n$4\r\necho\r\n$2\r\n\r\n\r\n".iter().for_each(|byte| client.send_raw([*byte]));
    client.expect("$2\r\n\r\n");
}

#[test]
fn a_deep_pipeline_is_answered_in_order_although_nobody_reads_meanwhile() {
    let mut client = Server::start().client();
    client.send_raw("*2\r\n$4\r\nINCR\r\n$1\r\nn\r\n".repeat(100_000));
    (1..=100_000).for_each(|expected| assert_eq!(client.read().int(), expected));
}

#[test]
fn large_values_come_back_whole_and_a_reply_is_not_changed_by_a_later_write() {
    let mut client = Server::start().client();
    for len in [4095, 4096, 4097, 20_000, 65_536, 20_000_000] {
        let mut value = vec![0; len];
        fastrand::Rng::with_seed(1).fill(&mut value);
        client.call_args(&[b"SET", b"k", &value]);
        client.send_raw("GET k\r\nSETRANGE k 0 overwritten\r\n");
        assert!(client.read().bytes() == value, "{len} bytes");
        assert_eq!(client.read().int(), len as i64);
    }
}

#[test]
fn pipelined_large_values_of_changing_sizes_stay_apart() {
    let (mut client, mut rng) = (Server::start().client(), fastrand::Rng::with_seed(1));
    let values: Vec<_> =
        (0..100).map(|byte| vec![byte; rng.usize(..150_000) >> (9 * rng.u8(..2))]).collect();
    values.iter().for_each(|value| client.send_args(&[b"ECHO", value]));
    values.iter().for_each(|value| assert!(client.read().bytes() == value));
}

#[test]
fn malformed_input_closes_that_connection_only_after_the_replies_before_it() {
    let server = Server::start();
    let mut bystander = server.client();
    let endless = "1".repeat(66_000);
    for (input, cause) in [
        ("*x\r\n", "invalid multibulk length"),
        ("*2147483648\r\n", "invalid multibulk length"),
        ("*1\r\nfoo\r\n", "expected '$', got 'f'"),
        ("*1\r\n$-1\r\n", "invalid bulk length"),
        ("*1\r\n$01\r\n", "invalid bulk length"),
        ("*1\r\n$536870913\r\n", "invalid bulk length"),
        ("get \"a\r\n", "unbalanced quotes in request"),
        (&endless, "too big inline request"),
        (&format!("*{endless}"), "too big mbulk count string"),
        (&format!("*1\r\n${endless}"), "too big bulk count string"),
    ] {
        let mut client = server.client();
        client.check("PING", "+PONG");
        client.send_raw(format!("PING\r\n{input}"));
        client.expect(format!("+PONG\r\n-ERR Protocol error: {cause}"));
        client.expect_closed();
    }
    bystander.check("PING", "+PONG");
}

#[test]
fn an_announced_length_takes_no_memory() {
    let (mut liar, mut observer) = Server::start().two_clients();
    let before = observer.info_number("used_memory");
    liar.send_raw("*2000000000\r\n$500000000\r\nabc");
    wait_until("the bytes are read", || observer.call("CLIENT LIST").text().contains("qbuf=3 "));
    assert!(observer.info_number("used_memory") < before + (1 << 20));
}

#[test]
fn http_is_dropped_before_its_body_runs() {
    let server = Server::start();
    for start in ["POST / HTTP/1.1\r\n", "Host: localhost\r\n"] {
        let mut browser = server.client();
        browser.send_raw(format!("{start}\r\nSET taken over\r\n"));
        browser.expect_closed();
    }
    server.client().check("EXISTS taken", ":0");
}

#[test]
fn errors_repeat_users_words_as_one_line() {
    let mut client = Server::start().client();
    client.check(
        "no\r\n+OK a b",
        "-ERR unknown command 'no  +OK', with args beginning with: 'a' 'b' ",
    );
    client.check("config nope", "-ERR unknown subcommand 'nope'. Try CONFIG HELP.");
    client.check("CONFIG GET", "-ERR wrong number of arguments for 'config|get' command");
    client.check("GET a b", "-ERR wrong number of arguments for 'get' command");
}

#[test]
fn resp3_has_its_own_types() {
    let server = Server::start();
    let (mut old, mut new) = (server.client(), server.client().resp3());
    for (command, resp2, resp3) in [
        ("GET missing", "$-1", "_"),
        ("CONFIG GET hz", "*2\r\n$2\r\nhz\r\n$2\r\n10", "%1\r\n$2\r\nhz\r\n$2\r\n10"),
        ("DEBUG PROTOCOL double", "$5\r\n3.141", ",3.141"),
        ("DEBUG PROTOCOL true", ":1", "#t"),
        ("INFO keyspace", "$12\r\n# Keyspace\r\n", "=16\r\ntxt:# Keyspace\r\n"),
    ] {
        old.check(command, resp2);
        new.check(command, resp3);
    }
}
