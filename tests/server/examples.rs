//! Runs the examples of the docs. Such a block is marked `redis`, and shows a session as `redis-cli` prints it, with
//! `> ` before each command. The blocks of one page share a server. A reply that ends in `...` may end in anything.

use std::fs;
use std::path::Path;

use crate::harness::{Frame, Server};

#[test]
fn the_examples_give_the_replies_that_they_show() {
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs");
    let mut commands = 0;
    for page in fs::read_dir(docs).unwrap().map(|entry| entry.unwrap().path()) {
        let text = fs::read_to_string(&page).unwrap();
        let mut client = None;
        for block in text.split("```redis").skip(1).map(|it| it.split("\n```").next().unwrap()) {
            let client = client.get_or_insert_with(|| Server::start().client());
            for (command, shown) in
                block.split("\n> ").skip(1).map(|it| it.split_once('\n').unwrap())
            {
                // The server splits an inline command as `redis-cli` does.
                client.send_raw(format!("{command}\r\n"));
                let mut printed = as_printed(&client.read());
                if let Some(start) = shown.strip_suffix(" ...").filter(|it| printed.starts_with(it))
                {
                    printed = format!("{start} ...");
                }
                assert_eq!(printed, shown, "{command} in {}", page.display());
                commands += 1;
            }
        }
    }
    assert!(commands > 0);
}

fn as_printed(reply: &Frame) -> String {
    match reply {
        Frame::Simple(_) => reply.text(),
        Frame::Error(_) => format!("(error) {}", reply.error()),
        Frame::Int(number) => format!("(integer) {number}"),
        Frame::Bulk(text) => format!("\"{}\"", text.escape_ascii().to_string().replace("\\'", "'")),
        Frame::NullBulk | Frame::NullArray => "(nil)".into(),
        Frame::Array(items) if items.is_empty() => "(empty array)".into(),
        Frame::Array(items) => {
            let width = items.len().to_string().len();
            let indent = format!("\n{:width$}  ", "");
            let numbered = items.iter().zip(1..).map(|(item, number)| {
                format!("{number:>width$}) {}", as_printed(item).replace('\n', &indent))
            });
            numbered.collect::<Vec<_>>().join("\n")
        }
        other => panic!("the examples are in RESP2, which has no {other:?}"),
    }
}
