//! Filling a server with generated commands, and describing its data so that two servers can be compared.

use std::collections::BTreeMap;

use super::generator::Generator;
use crate::harness::wire::encode_command;
use crate::harness::{Client, Frame};

pub const BATCH_LEN: usize = 250;
/// What a stream tells that no log holds: the times of a consumer, and the layout.
pub const NOT_LOGGED: &[&str] =
    &["seen-time", "active-time", "radix-tree-keys", "radix-tree-nodes"];

/// Stands for the time and the count in a pending entry, which have no names.
pub const DELIVERIES: &str = "deliveries";

pub fn run_batch(client: &mut Client, generator: &mut Generator) {
    let (mut batch, mut bytes) = (Vec::new(), Vec::new());
    while batch.len() < BATCH_LEN {
        generator.extend(&mut batch);
    }
    batch.iter().for_each(|request| encode_command(&request.words, &mut bytes));
    client.send_raw(&bytes);
    batch.iter().for_each(|_| _ = client.read());
}

/// The answer to each question about the data. `ignored` names questions, and fields of their answers.
pub fn describe(client: &mut Client, ignored: &[&str]) -> BTreeMap<String, Frame> {
    let mut answers = BTreeMap::new();
    for database in 0..16 {
        client.check(&format!("SELECT {database}"), "+OK");
        for key in client.call("KEYS *").items() {
            let content = match client.call_args(&[b"TYPE", key.bytes()]).text().as_str() {
                // A digest takes in the digits of each score, which differ between versions.
                "zset" => ("ZRANGE", "0 -1 WITHSCORES"),
                "hash" => ("HGETALL", ""),
                "stream" => ("XINFO STREAM", "FULL COUNT 0"),
                // Redis's digest takes a step for each vacant index.
                "array" => ("ARSCAN", "0 18446744073709551614"),
                _ => ("DEBUG DIGEST-VALUE", ""),
            };
            let cursor = (content.0 == "ARSCAN").then_some(("ARNEXT", ""));
            let questions =
                [content, ("PEXPIRETIME", ""), ("HPEXPIRETIME", "FIELDS 8 0 1 2 3 m0 m1 m2 m3")];
            for (command, options) in questions
                .into_iter()
                .chain(cursor)
                .filter(|(command, _)| !ignored.contains(command))
            {
                let words = |text: &'static str| text.split_whitespace().map(str::as_bytes);
                let words: Vec<_> =
                    words(command).chain([key.bytes()]).chain(words(options)).collect();
                let answer = match (command, client.call_args(&words)) {
                    ("ZRANGE", answer) => with_plain_scores(answer.items()),
                    ("HGETALL", answer) => sorted_pairs(answer.items()),
                    (_, answer) => without_fields(answer, ignored),
                };
                answers.insert(format!("{database}: {command} {}", key.text()), answer);
            }
        }
    }
    answers
}

fn with_plain_scores(items: &[Frame]) -> Frame {
    let plain = |score: &Frame| format!("{:e}", score.text().parse::<f64>().unwrap() + 0.0);
    let pairs = items.chunks(2).map(|pair| [pair[0].clone(), Frame::Bulk(plain(&pair[1]).into())]);
    Frame::Array(pairs.flatten().collect())
}

fn sorted_pairs(items: &[Frame]) -> Frame {
    let mut pairs: Vec<_> = items.chunks(2).collect();
    pairs.sort_by_key(|pair| pair[0].bytes());
    Frame::Array(pairs.concat())
}

#[track_caller]
pub fn assert_same(found: &BTreeMap<String, Frame>, expected: &BTreeMap<String, Frame>) {
    for subject in expected.keys().chain(found.keys()) {
        assert_eq!(found.get(subject), expected.get(subject), "{subject}");
    }
}

fn without_fields(frame: Frame, names: &[&str]) -> Frame {
    let Frame::Array(items) = frame else { return frame };
    if let [id @ Frame::Bulk(_), owner @ Frame::Bulk(_), Frame::Int(_), Frame::Int(_)] = &items[..]
        && names.contains(&DELIVERIES)
    {
        return Frame::Array(vec![id.clone(), owner.clone()]);
    }
    let (mut items, mut kept) = (items.into_iter(), Vec::new());
    while let Some(item) = items.next() {
        match names.iter().any(|name| item == Frame::Bulk(name.as_bytes().into())) {
            true => _ = items.next(),
            false => kept.push(without_fields(item, names)),
        }
    }
    Frame::Array(kept)
}
