//! Indexing the keys that were there before, and the memory that an index takes.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use super::{keys_found, search};
use crate::harness::{Client, DataDir, Frame, SINGLE_FILE, Server, log, rewrite, wait_until};

fn fill(client: &mut Client, count: usize) {
    let script =
        "for i = 1, ARGV[1] do redis.call('HSET', 'doc:' .. i, 't', 'all w' .. i, 'n', i) end";
    client.check(&format!("EVAL \"{script}\" 0 {count}"), "$-1");
}

fn info(client: &mut Client, name: &str) -> Frame {
    client.call("FT.INFO i").field(name).unwrap().clone()
}

#[test]
fn a_query_waits_until_its_index_is_built_while_others_are_served() {
    let (mut asker, mut other) = Server::start_with(&["--search-timeout", "0"]).two_clients();
    fill(&mut other, 10_000);
    asker.send_raw("FT.CREATE i SCHEMA t TEXT\r\nFT.INFO i\r\nFT.SEARCH i all LIMIT 0 0\r\n");
    asker.expect("+OK");
    let early = asker.read();
    assert_eq!(early.field("indexing"), Some(&Frame::Int(1)));
    assert!(early.field("percent_indexed").unwrap().text().parse::<f64>().unwrap() < 1.0);
    other.run("HSET doc:1 t \"all new\"");
    asker.expect("*1\r\n:10000");
    assert_eq!(info(&mut other, "percent_indexed").text(), "1");
    assert_eq!(keys_found(&mut other, "i", "new | w1 | w2", ""), "doc:1 doc:2");

    asker.send_raw("FT.ALTER i SCHEMA ADD n NUMERIC\r\nFT.SEARCH i * TIMEOUT 1\r\n");
    asker.expect("+OK");
    assert!(asker.read().error().contains("while the index was being built"));
    asker.check_transaction(["FT.SEARCH i \"@n:[1 500]\" LIMIT 0 0"], "*1\r\n*1\r\n:500");
}

#[test]
fn a_waiting_query_that_is_unblocked_has_timed_out() {
    let (mut asker, mut other) = Server::start().two_clients();
    fill(&mut other, 50_000);
    let id = asker.call("CLIENT ID").int();
    asker.send_raw("FT.CREATE i SCHEMA t TEXT\r\nFT.SEARCH i all\r\n");
    asker.expect("+OK");
    other.check(&format!("CLIENT UNBLOCK {id}"), ":1");
    assert!(asker.read().error().contains("while the index was being built"));
}

#[test]
fn a_waiting_query_is_answered_after_its_client_has_stopped_sending() {
    let server = Server::start_with(&["--search-timeout", "0"]);
    fill(&mut server.client(), 10_000);
    let (mut socket, mut replies) =
        (TcpStream::connect(("127.0.0.1", server.port())).unwrap(), String::new());
    socket
        .write_all(b"FT.CREATE i SCHEMA t TEXT\r\nFT.SEARCH i all LIMIT 0 0\r\nSET after 1\r\n")
        .unwrap();
    socket.shutdown(Shutdown::Write).unwrap();
    socket.read_to_string(&mut replies).unwrap();
    assert_eq!(replies, "+OK\r\n*1\r\n:10000\r\n+OK\r\n");
}

#[test]
fn a_pause_does_not_hold_a_query_that_waits_for_its_index() {
    let mut client = Server::start_with(&["--search-timeout", "0"]).client();
    fill(&mut client, 10_000);
    client.send_raw(
        "FT.CREATE i SCHEMA t TEXT\r\nCLIENT PAUSE 600000 WRITE\r\nFT.SEARCH i all LIMIT 0 0\r\n",
    );
    client.expect("+OK\r\n+OK\r\n*1\r\n:10000");
}

#[test]
fn an_index_counts_towards_maxmemory_and_gives_its_memory_back() {
    let mut client = Server::start_with(&["--search-timeout", "0"]).client();
    let empty_bytes = client.info_number("used_memory");
    fill(&mut client, 10_000);
    let limit_bytes = client.info_number("used_memory") + 500_000;
    client.run(&format!("CONFIG SET maxmemory {limit_bytes}; FT.CREATE i SCHEMA t TEXT n NUMERIC"));
    assert!(search(&mut client, "i", "*", "").error().starts_with("OOM"));
    assert!(client.info_number("used_memory") < limit_bytes + 300_000);

    client.run("CONFIG SET maxmemory 0");
    client.check("FT.SEARCH i * LIMIT 0 0", "*1\r\n:10000");
    let index_bytes = client.info_number("used_memory") - (limit_bytes - 500_000);
    let reported_bytes =
        info(&mut client, "total_index_memory_sz_mb").text().parse::<f64>().unwrap() * 1048576.0;
    assert!(
        (0.7..1.3).contains(&(reported_bytes / index_bytes as f64)),
        "{reported_bytes} of {index_bytes}"
    );
    client.run("EVAL \"for i = 2, 10000 do redis.call('DEL', 'doc:' .. i) end\" 0");
    wait_until("the memory is back", || {
        client.info_number("used_memory") < empty_bytes + index_bytes / 5
    });
}

#[test]
fn an_index_does_not_outgrow_maxmemory_during_a_pause() {
    let mut client = Server::start_with(&["--search-timeout", "0"]).client();
    fill(&mut client, 10_000);
    let limit_bytes = client.info_number("used_memory") + 500_000;
    client.send_raw(format!(
        "CONFIG SET maxmemory {limit_bytes}\r\nFT.CREATE i SCHEMA t TEXT n NUMERIC\r\n\
         CLIENT PAUSE 600000 WRITE\r\n"
    ));
    client.expect("+OK\r\n+OK\r\n+OK");
    assert!(search(&mut client, "i", "*", "").error().starts_with("OOM"));
    assert!(client.info_number("used_memory") < limit_bytes + 300_000);
}

#[test]
fn cursors_and_fields_expire_while_memory_is_full() {
    let mut client = Server::start().client();
    client.run("DEBUG SET-ACTIVE-EXPIRE 0; FT.CREATE i SCHEMA t TEXT n NUMERIC");
    fill(&mut client, 3);
    client.send_raw(
        "HPEXPIRE doc:1 50 FIELDS 1 t\r\nFT.AGGREGATE i * WITHCURSOR COUNT 1 MAXIDLE 100\r\n\
         CONFIG SET maxmemory 1\r\n",
    );
    client.expect("*1\r\n:1");
    assert_ne!(client.read().items()[1].int(), 0);
    client.expect("+OK");
    wait_until("the cursor has expired", || {
        info(&mut client, "cursor_stats").field("index_total") == Some(&Frame::Int(0))
    });
    client.check("FT.SEARCH i all LIMIT 0 0", "*1\r\n:2");
}

#[test]
fn dropping_an_index_with_its_keys_deletes_even_those_that_it_had_not_reached() {
    let mut client = Server::start_with(&["--appendonly", "yes"]).client();
    fill(&mut client, 2000);
    client.send_raw(
        "HSET kept t x\r\nFT.CREATE i PREFIX 1 doc: SCHEMA t TEXT\r\nFT.DROPINDEX i DD\r\n",
    );
    client.expect(":1\r\n+OK\r\n+OK");
    client.check("DBSIZE", ":1");
    client.run("DEBUG LOADAOF");
    client.check("DBSIZE", ":1");
    client.check("FT._LIST", "*0");
}

#[test]
fn an_index_under_the_name_of_an_alias_outlasts_a_rewrite() {
    let mut client =
        Server::start_with(&["--appendonly", "yes", "--aof-use-rdb-preamble", "no"]).client();
    client.run("FT.CREATE old SCHEMA t TEXT; FT.ALIASADD name old; FT.CREATE name SCHEMA u TEXT; HSET a t red",
    );
    rewrite(&mut client);
    client.run("DEBUG LOADAOF");
    assert_eq!(keys_found(&mut client, "name", "red", ""), "");
    client.run("FT.DROPINDEX name");
    assert_eq!(keys_found(&mut client, "name", "red", ""), "a");
}

#[test]
fn a_logged_index_that_cannot_be_built_is_named_and_the_keys_load() {
    let commands = log(&[
        "_FT._CREATEIFNX news LANGUAGE chinese SCHEMA t TEXT",
        "_FT._ALIASADDIFNX alias news",
        "FT.SYNUPDATE news 1 a b",
        "_FT._ALTERIFNX news SCHEMA ADD u TAG",
        "HSET a t red",
    ]);
    let dir = DataDir::with(SINGLE_FILE, commands);
    let server = dir.start(&[]);
    server.client().check("HGET a t", "$3\r\nred");
    assert!(server.log().contains("news' is passed over: SEARCH_TYPE_UNSUP"), "{}", server.log());
}

#[test]
fn eviction_counts_what_each_key_frees_in_the_index() {
    let mut client = Server::start_with(&["--maxmemory-policy", "allkeys-random"]).client();
    client.run("FT.CREATE i SCHEMA t TEXT");
    for key in 0..24 {
        let words: String = (0..2000).map(|word| format!("k{key}w{word} ")).collect();
        client.run(&format!("HSET {key} t \"{words}\""));
    }
    client.run("FT.SEARCH i none");
    let limit_bytes = client.info_number("used_memory") - 200_000;
    client.run(&format!("CONFIG SET maxmemory {limit_bytes}"));
    wait_until("it is within the limit", || client.info_number("used_memory") <= limit_bytes);
    assert!(client.call("DBSIZE").int() >= 20);
}
