use super::{check, outline, shop};
use crate::harness::{Client, Server, wait_until};

/// The rows and the cursor's id.
fn read(client: &mut Client, line: &str) -> (String, i64) {
    let reply = client.call(line);
    let rows: Vec<_> = reply.items()[0].items()[1..].iter().map(outline).collect();
    (rows.concat(), reply.items()[1].int())
}

#[test]
fn a_cursor_gives_every_row_once() {
    let client = &mut shop(&Server::start());
    let (rows, id) = read(client, "FT.AGGREGATE i * LOAD 1 g WITHCURSOR COUNT 1");
    assert_eq!(rows, "[g a,b]");
    assert_eq!(read(client, &format!("FT.CURSOR READ i {id}")), ("[g b]".into(), id));
    assert_eq!(read(client, &format!("FT.CURSOR READ i {id} COUNT 9")), ("[g c][g c]".into(), 0));
    client.check_error(&format!("FT.CURSOR READ i {id}"), "Cursor not found");
}

#[test]
fn a_cursor_shows_no_key_that_has_gone_nor_one_that_took_its_place() {
    for sort in ["", "SORTBY 1 @__key"] {
        let client = &mut shop(&Server::start());
        let (_, id) =
            read(client, &format!("FT.AGGREGATE i * LOAD 1 __key {sort} WITHCURSOR COUNT 1"));
        for line in ["DEL d:2", "FT.SEARCH i *", "HSET d:5 n 1", "PEXPIREAT d:3 1"] {
            client.call(line);
        }
        assert_eq!(
            read(client, &format!("FT.CURSOR READ i {id} COUNT 9")),
            ("[__key d:4]".into(), 0)
        );
    }
}

#[test]
fn a_cursor_belongs_to_its_index_and_obeys_the_rules_of_its_reader() {
    let server = Server::start();
    let (client, stranger) = (&mut shop(&server), &mut server.client());
    client.check("FT.CREATE other PREFIX 1 o: SCHEMA n NUMERIC", "+OK");
    client.check("ACL SETUSER stranger on nopass +@all ~o:*", "+OK");
    stranger.check("AUTH stranger x", "+OK");
    let (_, id) = read(client, "FT.AGGREGATE i * LOAD * WITHCURSOR COUNT 1");
    stranger.check_error(&format!("FT.CURSOR READ i {id}"), "NOPERM");
    stranger.check_error(&format!("FT.CURSOR READ other {id}"), "Cursor not found");
    stranger.check_error(&format!("FT.CURSOR DEL other {id}"), "Cursor does not exist");
    client.check("FT.DROPINDEX i", "+OK");
    client.check("FT.CREATE i PREFIX 1 o: SCHEMA n NUMERIC", "+OK");
    stranger.check_error(&format!("FT.CURSOR READ i {id}"), "Cursor not found");
}

#[test]
fn cursors_are_few_and_end_when_idle() {
    let client = &mut shop(&Server::start_with(&["--search-index-cursor-limit", "1"]));
    let line = "FT.AGGREGATE i * WITHCURSOR COUNT 1";
    let (_, id) = read(client, line);
    client.check_error(line, "INDEX_CURSOR_LIMIT of 1");
    client.check(&format!("FT.CURSOR DEL i {id}"), "+OK");
    read(client, &format!("{line} MAXIDLE 20"));
    wait_until("the cursor has expired", || {
        outline(client.call("FT.INFO i").field("cursor_stats").unwrap()).ends_with("index_total 0]")
    });
    check(client, "FT.CURSOR GC i 0", "0");
    assert_ne!(read(client, line).1, 0);
}
