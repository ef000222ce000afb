//! Listening, authentication, limits, and `CLIENT`.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use crate::harness::{Server, wait_until};

#[test]
fn a_unix_socket_serves_and_is_removed_at_exit() {
    let server = Server::start_with(&["--unixsocket", "s.sock", "--unixsocketperm", "700"]);
    let mut client = server.unix_client("s.sock");
    assert!(client.call("CLIENT INFO").text().contains(" flags=U "));
    client.send("SHUTDOWN");
    assert!(server.wait_for_exit().success());
    assert!(!server.dir().join("s.sock").exists());
}

#[test]
fn an_optional_address_is_bound_if_the_machine_has_it() {
    let server = Server::start_with(&["--bind", "127.0.0.1", "-::1"]);
    let has_ipv6 = TcpListener::bind("[::1]:0").is_ok();
    assert_eq!(TcpStream::connect(("::1", server.port())).is_ok(), has_ipv6);
}

#[test]
fn a_client_that_closes_its_side_still_gets_its_replies() {
    let server = Server::start();
    let (mut stream, mut replies) =
        (TcpStream::connect(("127.0.0.1", server.port())).unwrap(), String::new());
    stream.write_all(b"PING\r\nECHO a\r\nGET unfinish").unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    stream.read_to_string(&mut replies).unwrap();
    assert_eq!(replies, "+PONG\r\n$1\r\na\r\n");
}

#[test]
fn a_password_guards_every_command() {
    let mut client = Server::start_with(&["--requirepass", "secret"]).client();
    client.check("GET a", "-NOAUTH Authentication required.");
    client.check("AUTH wrong", "-WRONGPASS invalid username-password pair or user is disabled.");
    assert!(client.call("AUTH other secret").error().starts_with("WRONGPASS"));
    assert!(client.call("HELLO 3").error().starts_with("NOAUTH"));
    assert!(!client.call("HELLO 2 AUTH default secret SETNAME me").is_error());
    client.check("CLIENT GETNAME", "$2\r\nme");
    client.check("RESET", "+RESET");
    client.check("PING", "-NOAUTH Authentication required.");
}

#[test]
fn limits_are_tight_before_auth_but_not_for_what_is_pipelined_after_it() {
    let server = Server::start_with(&["--requirepass", "secret"]);
    for (input, what) in [("*11\r\n", "multibulk"), ("*1\r\n$16385\r\n", "bulk")] {
        let mut stranger = server.client();
        stranger.send_raw(input);
        stranger.expect(format!("-ERR Protocol error: unauthenticated {what} length"));
        stranger.expect_closed();
    }
    let mut client = server.client();
    client.send_raw(format!("AUTH secret\r\n*12\r\n$3\r\nDEL\r\n{}", "$1\r\nk\r\n".repeat(11)));
    client.expect("+OK\r\n:0");
}

#[test]
fn clients_beyond_maxclients_are_told_so() {
    let server = Server::start_with(&["--maxclients", "1"]);
    let (mut first, mut second) = server.two_clients();
    second.expect("-ERR max number of clients reached");
    second.expect_closed();
    assert_eq!(first.info_field("rejected_connections"), "1");
}

#[cfg(target_os = "linux")]
#[test]
fn running_out_of_descriptors_only_delays_new_clients() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};

    let server = Server::start();
    let mut first = server.client();
    first.check("PING", "+PONG");
    let limit = Rlimit { current: Some(24), maximum: Some(24) };
    prlimit(Pid::from_raw(server.pid() as i32), Resource::Nofile, limit).unwrap();
    let mut crowd: Vec<_> = (0..30).map(|_| server.client()).collect();
    wait_until("accepting fails", || server.log().contains("Cannot accept connections"));
    first.check("PING", "+PONG");
    let mut last = crowd.pop().unwrap();
    drop(crowd);
    last.check("PING", "+PONG");
}

#[test]
fn idle_clients_time_out_but_subscribers_do_not() {
    let (mut subscriber, mut idle) = Server::start().two_clients();
    subscriber.call("SUBSCRIBE news");
    idle.check("CONFIG SET timeout 1", "+OK");
    idle.expect_closed();
    subscriber.check("PING", "*2\r\n$4\r\npong\r\n$0\r\n");
}

#[test]
fn input_and_output_limits_close_the_client_that_breaks_them() {
    let server = Server::start_with(&[
        "--client-query-buffer-limit",
        "1mb",
        "--client-output-buffer-limit",
        "normal 100kb 0 0",
    ]);
    let (mut sender, mut reader) = server.two_clients();
    sender.send_raw(format!("*2\r\n$4\r\nECHO\r\n$2000000\r\n{}", "x".repeat((1 << 20) + 1)));
    sender.expect_closed();
    reader.check("SETRANGE big 200000 x", ":200001");
    reader.send("GET big");
    reader.expect_closed();
    let mut observer = server.client();
    assert_eq!(observer.info_field("client_query_buffer_limit_disconnections"), "1");
    assert_eq!(observer.info_field("client_output_buffer_limit_disconnections"), "1");
}

#[test]
fn client_kill_spares_the_caller_unless_told_otherwise() {
    let (mut killer, mut victim) = Server::start().two_clients();
    victim.check("CLIENT SETINFO lib-name mine", "+OK");
    let id = victim.call("CLIENT ID").int();
    assert!(
        killer.call(&format!("CLIENT LIST ID {id}")).text().contains(" lib-name=mine lib-ver= ")
    );
    killer.check("CLIENT KILL MAXAGE 1000", ":0");
    killer.check("CLIENT KILL TYPE normal", ":1");
    victim.expect_closed();
    killer.check("CLIENT KILL 127.0.0.1:1", "-ERR No such client");
    killer.check("CLIENT KILL USER default SKIPME no", ":1");
    killer.expect_closed();
}

#[test]
fn replies_can_be_skipped_or_turned_off() {
    let mut client = Server::start().client();
    client.send_raw(
        "CLIENT REPLY SKIP\r\nINCR n\r\nINCR n\r\nCLIENT REPLY OFF\r\nnope\r\nINCR n\r\n",
    );
    client.send_raw("CLIENT REPLY ON\r\nQUIT\r\nINCR n\r\n");
    client.expect(":2\r\n+OK\r\n+OK");
    client.expect_closed();
}

#[test]
fn a_name_cannot_forge_a_line_of_client_list() {
    let error = "-ERR Client names cannot contain spaces, newlines or special characters.";
    Server::start().client().check("CLIENT SETNAME a\nid=1", error);
}

#[test]
fn a_pipeline_has_the_output_limit_of_whoever_it_logs_in_as() {
    let server = Server::start_with(&["--requirepass", "p"]);
    let (mut admin, big) = (server.client(), "x".repeat(2 << 20));
    admin.run(&format!("AUTH p; SET big {big}; SET small {}", &big[..1000]));
    for (get, count) in [("GET big\r\n", 1), ("GET small\r\n", 1100)] {
        let mut client = server.client();
        client.send_raw(format!("AUTH p\r\n{}RESET\r\n", get.repeat(count)));
        client.expect("+OK");
        (0..count).for_each(|_| assert!(client.read().bytes().starts_with(b"xxx")));
        client.expect("+RESET");
    }
}

#[test]
fn a_subscription_that_is_refused_or_queued_is_muted_like_any_command() {
    let mut client = Server::start().client();
    for muted in ["SUBSCRIBE", "RESET"] {
        client.send_raw(format!("CLIENT REPLY SKIP\r\n{muted}\r\nPING\r\n"));
        client.expect("+PONG");
    }
    client.send_raw("CLIENT REPLY OFF\r\nMULTI\r\nSUBSCRIBE c\r\nDISCARD\r\nCLIENT REPLY ON\r\n");
    client.expect("+OK");
}

#[test]
fn a_blocked_write_waits_for_the_end_of_a_pause() {
    let (mut mover, mut admin) = Server::start().two_clients();
    mover.send("BLMOVE from to LEFT LEFT 0");
    wait_until("it is blocked", || admin.info_number("blocked_clients") == 1);
    admin.run("MULTI; LPUSH from x; CLIENT PAUSE 600000 WRITE; EXEC");
    admin.check("EXISTS to", ":0");
    admin.check("CLIENT UNPAUSE", "+OK");
    mover.expect("$1\r\nx");
}

#[test]
fn a_blocked_write_keeps_its_turn_before_those_that_a_pause_has_held() {
    for (pause_ms, end) in [(600_000, "CLIENT UNPAUSE"), (125, "PING")] {
        let server = Server::start();
        let ((mut first, mut late), mut admin) = (server.two_clients(), server.client());
        first.send("BLPOP list 0");
        wait_until("it is blocked", || admin.info_number("blocked_clients") == 1);
        admin.run(&format!("MULTI; RPUSH list a b; CLIENT PAUSE {pause_ms} WRITE; EXEC"));
        late.send("LPOP list");
        admin.run(end);
        late.expect("$1\r\nb");
        first.expect("*2\r\n$4\r\nlist\r\n$1\r\na");
    }
}
