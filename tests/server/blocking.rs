//! Blocking commands on lists and sorted sets.

use std::io::{self, Write};
use std::net::{Shutdown, TcpStream};

use crate::harness::{Client, Server, WRONG_TYPE, bulks, wait_until};

fn blocked_count(control: &mut Client) -> usize {
    control.info_number("blocked_clients")
}

/// A new client that has sent `command`, once the server has blocked it.
pub fn blocked(server: &Server, command: &str) -> Client {
    let (mut control, mut client) = server.two_clients();
    let before = blocked_count(&mut control);
    client.send(command);
    wait_until("the client is blocked", || blocked_count(&mut control) > before);
    client
}

#[test]
fn clients_are_served_in_order_of_arrival() {
    let server = Server::start();
    let mut first = blocked(&server, "BLPOP other list 0");
    let mut second = blocked(&server, "BLMPOP 0 1 list RIGHT COUNT 2");
    let mut third = blocked(&server, "BRPOP list list 0");
    let mut pusher = server.client();
    pusher.check("RPUSH list a b c", ":3");
    first.expect(bulks("list a"));
    second.expect(format!("*2\r\n$4\r\nlist\r\n{}", bulks("c b")));
    assert_eq!(blocked_count(&mut pusher), 1);
    pusher.check("RPUSH list d e", ":2");
    third.expect(bulks("list e"));
    pusher.check("LRANGE list 0 -1", bulks("d"));
}

#[test]
fn a_timeout_gives_a_null() {
    let mut client = Server::start().client();
    for command in ["BLPOP key 0.01", "BLMOVE key other LEFT LEFT 0.01", "BZMPOP 0.001 1 key MIN"] {
        client.check(command, "*-1");
    }
    client.check("BLPOP key -1", "-ERR timeout is negative");
    client.check("BLPOP key soon", "-ERR timeout is not a float or out of range");
    client.resp3().check("BZPOPMIN key 0.01", "_");
}

#[test]
fn a_client_that_has_gone_takes_no_element() {
    let server = Server::start();
    let mut pusher = server.client();
    drop(blocked(&server, "BLPOP list 0"));
    wait_until("the client is forgotten", || blocked_count(&mut pusher) == 0);
    pusher.check("RPUSH list a", ":1");
    pusher.check("LLEN list", ":1");
}

#[test]
fn replies_before_a_blocking_command_are_sent_and_commands_after_it_wait() {
    let (mut client, mut pusher) = Server::start().two_clients();
    client.send_raw("SET before 1\r\nBLPOP list 0\r\nSET after 1\r\n");
    client.expect("+OK");
    pusher.check("EXISTS after", ":0");
    pusher.check("RPUSH list a", ":1");
    client.expect(format!("{}\r\n+OK", bulks("list a")));
}

#[test]
fn a_move_wakes_the_next_client_in_a_chain() {
    let server = Server::start();
    let mut last = blocked(&server, "BLPOP third 0");
    let mut middle = blocked(&server, "BRPOPLPUSH second third 0");
    let mut first = blocked(&server, "BLMOVE first second LEFT RIGHT 0");
    server.client().check("RPUSH first a", ":1");
    first.expect("$1\r\na");
    middle.expect("$1\r\na");
    last.expect(bulks("third a"));
    last.check("DBSIZE", ":0");
}

#[test]
fn a_move_to_a_key_of_another_type_leaves_the_element_to_the_next_client() {
    let server = Server::start();
    let mut mover = blocked(&server, "BLMOVE list text LEFT LEFT 0");
    let mut popper = blocked(&server, "BLPOP list 0");
    let mut pusher = server.client();
    pusher.check("SET text x", "+OK");
    pusher.check("RPUSH list a", ":1");
    mover.expect(WRONG_TYPE);
    popper.expect(bulks("list a"));
}

#[test]
fn only_a_value_of_the_awaited_type_wakes_a_client() {
    let server = Server::start();
    let mut for_list = blocked(&server, "BLPOP key 0");
    let mut for_sorted_set = blocked(&server, "BZPOPMAX key 0");
    let mut writer = server.client();
    writer.check("SET key x", "+OK");
    writer.check("DEL key", ":1");
    writer.check("ZADD key 1 a 2 b", ":2");
    for_sorted_set.expect(bulks("key b 2"));
    writer.check("DEL key", ":1");
    writer.check("RPUSH numbers 2 1", ":2");
    writer.check("SORT numbers STORE key", ":2");
    for_list.expect(bulks("key 1"));
}

#[test]
fn a_transaction_never_blocks_and_wakes_others_only_at_its_end() {
    let server = Server::start();
    let mut waiter = blocked(&server, "BLPOP list 0");
    let commands = ["BLPOP list 0", "BLMOVE list other LEFT LEFT 0", "RPUSH list a b", "LPOP list"];
    server.client().check_transaction(commands, "*4\r\n*-1\r\n$-1\r\n:2\r\n$1\r\na");
    waiter.expect(bulks("list b"));
}

#[test]
fn a_list_that_expires_within_its_transaction_wakes_nobody() {
    let server = Server::start();
    let (mut waiter, mut writer) = (blocked(&server, "BLPOP list 0"), server.client());
    let commands = ["RPUSH list stale", "PEXPIRE list 1", "DEBUG SLEEP 0.01"];
    writer.check_transaction(commands, "*3\r\n:1\r\n:1\r\n+OK");
    writer.check("RPUSH list fresh", ":1");
    waiter.expect(bulks("list fresh"));
}

#[test]
fn the_end_of_a_wait_is_silent_while_replies_are_off_or_skipped() {
    let (mut client, mut pusher) = Server::start().two_clients();
    for (before, after) in [("SKIP", "PING"), ("OFF", "CLIENT REPLY ON")] {
        for timeout in ["0", "0.001"] {
            client
                .send_raw(format!("CLIENT REPLY {before}\r\nBLPOP list {timeout}\r\n{after}\r\n"));
            if timeout == "0" {
                wait_until("the client is blocked", || blocked_count(&mut pusher) == 1);
                pusher.check("RPUSH list a", ":1");
            }
            client.expect(if before == "SKIP" { "+PONG" } else { "+OK" });
        }
    }
}

#[test]
fn a_waiter_that_closes_its_side_still_gets_its_earlier_replies() {
    const MORE_THAN_A_SOCKET_HOLDS: usize = 32 << 20;
    let server = Server::start();
    let mut pusher = server.client();
    pusher.check(&format!("SETRANGE large {} x", MORE_THAN_A_SOCKET_HOLDS - 1), ":33554432");
    let mut stream = TcpStream::connect(("127.0.0.1", server.port())).unwrap();
    stream.write_all(b"GET large\r\nBLPOP list 0\r\n").unwrap();
    wait_until("the client is blocked", || blocked_count(&mut pusher) == 1);
    stream.shutdown(Shutdown::Write).unwrap();
    pusher.check("PING", "+PONG");
    pusher.check("RPUSH list a", ":1");
    let received = io::copy(&mut stream, &mut io::sink()).unwrap() as usize;
    assert_eq!(received, "$33554432\r\n\r\n".len() + MORE_THAN_A_SOCKET_HOLDS);
    pusher.check("LLEN list", ":1");
}
