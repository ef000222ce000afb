//! The data folders of nine real servers, in `tests/volumes`, and what each must load to.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};
use tempfile::TempDir;

use crate::harness::{Client, Frame, Server, rewrite};

pub const VOLUMES: [Volume; 9] = [
    Volume { name: "redis-6.2", expected: "plain" },
    Volume { name: "redis-7.0", expected: "functions" },
    Volume { name: "redis-7.2", expected: "functions" },
    Volume { name: "redis-7.4", expected: "field-expiry" },
    Volume { name: "redis-8.2", expected: "field-expiry" },
    Volume { name: "redis-8.6", expected: "field-expiry" },
    Volume { name: "redis-8.8-dev", expected: "field-expiry" },
    Volume { name: "valkey-8.0", expected: "functions" },
    Volume { name: "valkey-9.1", expected: "field-expiry" },
];

pub struct Volume {
    pub name: &'static str,
    /// The name of a file in `expected/`.
    expected: &'static str,
}

impl Volume {
    pub fn named(name: &str) -> Self {
        VOLUMES.into_iter().find(|volume| volume.name == name).expect("a folder of that name")
    }

    /// A scratch copy of the folder.
    pub fn copy(&self) -> TempDir {
        copy_of(self.name)
    }

    /// Compares every key and library with the expected one.
    #[track_caller]
    pub fn check(&self, server: &Server) {
        let path = root().join(format!("expected/{}.json", self.expected));
        let mut expected: Map<_, _> = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
        let (libraries, mut client) = (expected.remove("functions").unwrap(), server.client());
        let mut found = describe_all(&mut client);
        for (key, mut description) in expected {
            if description["type"] == "zset" {
                let pairs = description["value"].as_array_mut().unwrap();
                pairs.iter_mut().for_each(|pair| pair[1] = score(pair[1].as_str().unwrap()));
            }
            assert_eq!(found.remove(&key), Some(description), "{key} of {}", self.name);
        }
        assert!(found.is_empty(), "{} has more keys: {found:?}", self.name);
        assert_eq!(libraries_of(&mut client), libraries, "the libraries of {}", self.name);
    }
}

/// A scratch copy of any folder in `tests/volumes`.
pub fn copy_of(name: &str) -> TempDir {
    let dir = TempDir::new().unwrap();
    copy_folder(&root().join(name), dir.path());
    dir
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/volumes")
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy_folder(&entry.path(), &to.join(entry.file_name())),
            false => _ = fs::copy(entry.path(), to.join(entry.file_name())).unwrap(),
        }
    }
}

/// The names of those that have functions, and so have compiled.
fn libraries_of(client: &mut Client) -> Value {
    let libraries = client.call("FUNCTION LIST");
    let working =
        libraries.items().iter().filter(|one| !one.field("functions").unwrap().items().is_empty());
    working.map(|library| library.field("library_name").unwrap().text()).collect()
}

fn describe_all(client: &mut Client) -> Map<String, Value> {
    let mut keys = Map::new();
    for database in 0..16 {
        client.check(&format!("SELECT {database}"), "+OK");
        for key in client.call("KEYS *").items() {
            keys.insert(format!("{database}/{}", latin_1(key)), describe(client, key.bytes()));
        }
    }
    keys
}

fn describe(client: &mut Client, key: &[u8]) -> Value {
    let mut ask = |before: &str, after: &[&[u8]]| {
        let before: Vec<&[u8]> = before.split(' ').map(str::as_bytes).collect();
        client.call_args(&[&before[..], &[key], after].concat())
    };
    let kind = ask("TYPE", &[]).text();
    let mut description = json!({ "type": kind, "expires": ask("PTTL", &[]).int() >= 0 });
    description["value"] = match kind.as_str() {
        "string" => to_json(&ask("GET", &[])),
        "list" => to_json(&ask("LRANGE", &[b"0", b"-1"])),
        "set" => ask("SMEMBERS", &[]).sorted_texts().into(),
        "zset" => {
            let items = ask("ZRANGE", &[b"0", b"-1", b"WITHSCORES"]);
            let pairs = items.items().chunks(2);
            pairs.map(|pair| json!([latin_1(&pair[0]), score(&pair[1].text())])).collect()
        }
        "hash" => {
            let items = ask("HGETALL", &[]);
            for name in items.items().iter().step_by(2) {
                let reply = ask("HPEXPIRETIME", &[b"FIELDS", b"1", name.bytes()]);
                if let deadline_ms @ 0.. = reply.items()[0].int() {
                    description["field_expiry_ms"][latin_1(name)] = deadline_ms.into();
                }
            }
            items.items().chunks(2).map(|pair| (latin_1(&pair[0]), to_json(&pair[1]))).collect()
        }
        _ => {
            for group in ask("XINFO GROUPS", &[]).items() {
                let name = group.field("name").unwrap();
                let pending = ask("XPENDING", &[name.bytes(), b"-", b"+", b"1000"]);
                let owners = pending.items().iter().map(|entry| &entry.items()[..2]);
                description["pending"][latin_1(name)] =
                    owners.map(|owner| owner.iter().map(to_json).collect::<Value>()).collect();
            }
            to_json(&ask("XRANGE", &[b"-", b"+"]))
        }
    };
    description
}

/// One spelling for each number.
fn score(text: &str) -> Value {
    text.parse::<f64>().unwrap().to_string().into()
}

fn to_json(frame: &Frame) -> Value {
    match frame.try_items() {
        Some(items) => items.iter().map(to_json).collect(),
        None => latin_1(frame).into(),
    }
}

fn latin_1(frame: &Frame) -> String {
    frame.bytes().iter().copied().map(char::from).collect()
}

#[test]
fn each_dump_loads_whole_and_again_after_a_save_and_a_restart() {
    for volume in VOLUMES {
        let dir = volume.copy();
        let start = || Server::start_with(&["--dir", dir.path().to_str().unwrap()]);
        let first = start();
        volume.check(&first);
        first.client().check("SAVE", "+OK");
        let digest = first.client().call("DEBUG DIGEST");
        drop(first);
        let second = start();
        volume.check(&second);
        assert_eq!(second.client().call("DEBUG DIGEST"), digest);
    }
}

#[test]
fn each_aof_loads_whole_and_again_after_a_rewrite_in_either_form() {
    for volume in VOLUMES {
        let dir = volume.copy();
        fs::remove_file(dir.path().join("dump.rdb")).unwrap();
        for preamble in ["no", "yes", "yes"] {
            let flags = ["--dir", dir.path().to_str().unwrap(), "--appendonly", "yes"];
            let server = Server::start_with(&flags);
            volume.check(&server);
            assert!(!server.log().contains("has failed"));
            server.client().check(&format!("CONFIG SET aof-use-rdb-preamble {preamble}"), "+OK");
            rewrite(&mut server.client());
        }
    }
}

#[test]
fn the_newer_types_give_the_replies_of_redis_from_the_dump_and_from_the_aof() {
    check_recorded_replies("redis-8.8");
}

/// Asks the questions in a folder's `replies.jsonl` after loading its dump, and after loading its AOF.
pub fn check_recorded_replies(name: &str) {
    let folder = root().join(name);
    for append_only in ["no", "yes"] {
        let dir = TempDir::new().unwrap();
        copy_folder(&folder, dir.path());
        let args = ["--dir", dir.path().to_str().unwrap(), "--appendonly", append_only];
        let mut client = Server::start_with(&args).client();
        for line in fs::read_to_string(folder.join("replies.jsonl")).unwrap().lines() {
            let (words, expected): (Vec<String>, Value) = serde_json::from_str(line).unwrap();
            let bytes: Vec<Vec<u8>> =
                words.iter().map(|word| word.chars().map(|char| char as u8).collect()).collect();
            let reply = client.call_args(&bytes.iter().map(Vec::as_slice).collect::<Vec<_>>());
            assert_eq!(as_recorded(&reply), expected, "{words:?} with appendonly {append_only}");
        }
    }
}

fn as_recorded(reply: &Frame) -> Value {
    match reply {
        Frame::Int(number) => json!(number),
        Frame::NullBulk | Frame::NullArray => Value::Null,
        Frame::Array(items) => items.iter().map(as_recorded).collect(),
        text => latin_1(text).into(),
    }
}
