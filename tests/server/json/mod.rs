//! JSON documents. `differential/modules/json.rs` compares the bulk of their replies with Redis's.

mod commands;
mod files;
mod keyspace;
mod limits;

use crate::harness::Client;

/// Its words are separated by single spaces, and have no quoting of their own.
fn words(line: &str) -> Vec<&[u8]> {
    line.split(' ').map(str::as_bytes).collect()
}

#[track_caller]
fn check(client: &mut Client, line: &str, expected: &str) {
    client.send_args(&words(line));
    client.expect(expected);
}

/// Expects a bulk string.
#[track_caller]
fn check_text(client: &mut Client, line: &str, expected: &str) {
    assert_eq!(client.call_args(&words(line)).text(), expected, "{line:.200}");
}

#[track_caller]
fn set(client: &mut Client, key: &str, document: &str) {
    check(client, &format!("JSON.SET {key} $ {document}"), "+OK");
}

fn array_of(items: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", items.into_iter().collect::<Vec<_>>().join(","))
}

/// A record of the kind that an application keeps under one key.
fn record(number: usize) -> String {
    format!(
        r#"{{"id":{number},"name":"Customer_{number}","email":"customer{number}@example.com","active":true,"balance":{}.25,"tags":["new","mobile"],"address":{{"street":"{number}_Main_Street","city":"Springfield","zip":"12345"}},"orders":[{{"sku":"A-100","count":2}},{{"sku":"B-7","count":1}}]}}"#,
        number % 5000
    )
}
