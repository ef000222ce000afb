//! Random documents and queries, and what a query must find by a scan of the keys.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::keys_found;
use crate::harness::{Client, Frame};

const WORDS: [&str; 7] = ["red", "rose", "blue", "bird", "green", "grass", "sky"];
const FIELDS: [&str; 5] = ["title", "body", "tags", "n", "at"];

/// Indexes `hashes` and `documents`, over the keys that have `doc:` after this hash tag.
pub fn create_indexes(client: &mut Client, tag: &str) {
    let kinds = ["TEXT", "TEXT NOSTEM", "TAG SEPARATOR , INDEXMISSING", "NUMERIC", "GEO"];
    for (name, key_type, root) in [("hashes", "HASH", ""), ("documents", "JSON", "$.")] {
        let fields =
            FIELDS.iter().zip(kinds).map(|(name, kind)| format!("{root}{name} AS {name} {kind}"));
        let schema = fields.collect::<Vec<_>>().join(" ");
        let vector = format!("{root}v AS v VECTOR HNSW 6 TYPE UINT8 DIM 2 DISTANCE_METRIC L2");
        client.run(&format!(
            "FT.CREATE {name} ON {key_type} PREFIX 1 {tag}doc: SCHEMA {schema} {vector}"
        ));
    }
}

fn word(rng: &mut Rng) -> &'static str {
    WORDS[rng.usize(..WORDS.len())]
}

pub fn field_name(rng: &mut Rng) -> &'static str {
    FIELDS.get(rng.usize(..=FIELDS.len())).unwrap_or(&"v")
}

/// A field with its value in a hash, and as JSON without spaces or double quotes, which the client would take.
fn field(rng: &mut Rng) -> (&'static str, String, serde_json::Value) {
    let name = field_name(rng);
    let words = |rng: &mut Rng, joint| {
        (0..rng.usize(1..5)).map(|_| word(rng)).collect::<Vec<_>>().join(joint)
    };
    let text = match name {
        "title" | "body" => words(rng, "-"),
        "tags" => words(rng, ","),
        // It keeps the key out of the index.
        "n" if rng.u8(..20) == 0 => "unfit".into(),
        "n" => rng.i32(-5..20).to_string(),
        "at" => format!("{},0", rng.u8(..10)),
        _ => [(); 2].map(|()| rng.char('a'..='j')).iter().collect(),
    };
    let json = match name {
        "n" => text.parse::<i32>().map_or(text.clone().into(), Into::into),
        "v" => text.as_bytes().into(),
        _ => text.clone().into(),
    };
    (name, text, json)
}

/// The words of a command that writes some fields to a key, as a hash or as a document. It may meet the wrong type.
pub fn write(rng: &mut Rng, key: &str) -> Vec<String> {
    let fields: Vec<_> = (0..rng.usize(1..8)).map(|_| field(rng)).collect();
    match rng.u8(..4) {
        0 => {
            let document: serde_json::Map<_, _> =
                fields.into_iter().map(|it| (it.0.into(), it.2)).collect();
            ["JSON.SET", key, "$", &serde_json::Value::from(document).to_string()]
                .map(String::from)
                .into()
        }
        1 => ["JSON.SET", key, &format!("$.{}", fields[0].0), &fields[0].2.to_string()]
            .map(String::from)
            .into(),
        _ => ["HSET".into(), key.into()]
            .into_iter()
            .chain(fields.into_iter().flat_map(|it| [it.0.into(), it.1]))
            .collect(),
    }
}

type Document = BTreeMap<String, String>;
type Test = Box<dyn Fn(&Document) -> bool>;

fn has(field: &'static str, test: impl Fn(&str) -> bool + 'static) -> Test {
    Box::new(move |document| document.get(field).is_some_and(|value| test(value)))
}

fn in_text(test: impl Fn(&str) -> bool + 'static) -> Test {
    Box::new(move |document| {
        ["title", "body"]
            .iter()
            .filter_map(|field| document.get(*field))
            .flat_map(|it| it.split('-'))
            .any(&test)
    })
}

/// A query, and the same as a test of one document.
fn condition(rng: &mut Rng, depth: usize) -> (String, Test) {
    let (first, second, low) = (word(rng), word(rng), rng.i32(-5..15));
    match rng.u8(..if depth == 0 { 10 } else { 16 }) {
        0 => (first.into(), in_text(move |it| it == first)),
        1 => (format!("@body:{first}"), has("body", move |it| it.split('-').any(|it| it == first))),
        2 => (format!("{}*", &first[..2]), in_text(move |it| it.starts_with(&first[..2]))),
        3 => (format!("%{first}x%"), in_text(move |it| it == first)),
        4 => (
            format!("@title:\"{first} {second}\""),
            has("title", move |it| it.contains(&format!("{first}-{second}"))),
        ),
        5 => (
            format!("@tags:{{{first}|{second}}}"),
            has("tags", move |it| it.split(',').any(|it| it == first || it == second)),
        ),
        6 => ("ismissing(@tags)".into(), Box::new(|document| !document.contains_key("tags"))),
        7 => (
            format!("@n:[({low} {}]", low + 6),
            has("n", move |it| (low + 1..=low + 6).contains(&it.parse().unwrap())),
        ),
        8 => (
            format!("@at:[{low} 0 250 km]"),
            has("at", move |it| it[..1].parse::<i32>().unwrap().abs_diff(low) <= 2),
        ),
        9 => {
            let distance = |it: &str| {
                it.bytes().map(|byte| u32::from(byte.abs_diff(b'e')).pow(2)).sum::<u32>()
            };
            (
                "@v:[VECTOR_RANGE 10 $middle]=>{$epsilon: 100}".into(),
                has("v", move |it| distance(it) <= 10),
            )
        }
        kind => {
            let ((left, is_left), (right, is_right)) =
                (condition(rng, depth - 1), condition(rng, depth - 1));
            match kind {
                10 | 11 => {
                    (format!("({left} {right})"), Box::new(move |it| is_left(it) && is_right(it)))
                }
                12 | 13 => {
                    (format!("({left} | {right})"), Box::new(move |it| is_left(it) || is_right(it)))
                }
                14 => (format!("(-{left})"), Box::new(move |it| !is_left(it))),
                _ => (format!("({left} ~{right})"), is_left),
            }
        }
    }
}

/// The hashes and the documents, as their own commands give them.
fn scan(client: &mut Client) -> [BTreeMap<String, Document>; 2] {
    let [mut hashes, mut documents] = [BTreeMap::new(), BTreeMap::new()];
    for key in client.call("KEYS *doc:*").texts() {
        if let Frame::Array(words) = client.call(&format!("HGETALL {key}")) {
            hashes.insert(
                key,
                words.chunks(2).map(|pair| (pair[0].text(), pair[1].text())).collect::<Document>(),
            );
        } else if let Frame::Bulk(json) = client.call(&format!("JSON.GET {key}")) {
            let text = |value: serde_json::Value| match value {
                serde_json::Value::Array(bytes) => {
                    bytes.iter().map(|it| it.as_u64().unwrap() as u8 as char).collect()
                }
                value => value.to_string().replace('"', ""),
            };
            let fields: BTreeMap<String, _> = serde_json::from_slice(&json).unwrap();
            documents
                .insert(key, fields.into_iter().map(|(name, value)| (name, text(value))).collect());
        }
    }
    hashes.retain(|_, hash| !hash.is_empty());
    [hashes, documents]
}

/// Returns how many keys the queries have found. They come first, since a scan removes what has expired.
#[track_caller]
pub fn check_queries(client: &mut Client, rng: &mut Rng, context: &str) -> usize {
    let all: (String, Test) = ("*".into(), Box::new(|_| true));
    let conditions = [all, condition(rng, 0), condition(rng, 1), condition(rng, 3)];
    let answers = ["hashes", "documents"].map(|index| {
        conditions
            .each_ref()
            .map(|(query, _)| keys_found(client, index, query, "PARAMS 2 middle ee"))
    });
    let mut found = 0;
    for (documents, answers) in scan(client).iter().zip(answers) {
        for ((query, test), answer) in conditions.iter().zip(answers) {
            let is_fit = |document: &Document| document.get("n").is_none_or(|n| n != "unfit");
            let keys: Vec<_> = documents
                .iter()
                .filter(|it| is_fit(it.1) && test(it.1))
                .map(|it| &**it.0)
                .collect();
            assert_eq!(answer, keys.join(" "), "{query} after {context}: {documents:?}");
            found += keys.len();
        }
    }
    found
}
