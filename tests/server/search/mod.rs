//! Search: indexes, queries, and what goes with them.

mod aggregate;
mod building;
mod changes;
mod limits;
pub mod model;
mod queries;
mod saving;
mod settings;

use crate::harness::{Client, Frame};

/// `FT.SEARCH` in dialect 2. The options are words with spaces between them.
pub fn search(client: &mut Client, index: &str, query: &str, options: &str) -> Frame {
    let words =
        ["FT.SEARCH", index, query, "DIALECT", "2"].into_iter().chain(options.split_whitespace());
    client.call_args(&words.map(str::as_bytes).collect::<Vec<_>>())
}

/// The keys that match, in order of their names, with spaces between them.
#[track_caller]
pub fn keys_found(client: &mut Client, index: &str, query: &str, options: &str) -> String {
    let reply = search(client, index, query, &format!("NOCONTENT LIMIT 0 100000 {options}"));
    let [total, keys @ ..] = reply.items() else { panic!("{query}: {reply:?}") };
    assert_eq!(total.int() as usize, keys.len(), "{query}");
    let mut keys: Vec<_> = keys.iter().map(Frame::text).collect();
    keys.sort();
    keys.join(" ")
}
