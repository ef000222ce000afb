//! Every type in every shape, and every way in which a value can change or go.

use fastrand::Rng;

use crate::harness::Client;

const TYPES: [&str; 11] = [
    "string", "list", "set", "zset", "hash", "array", "json", "series", "vectors", "hints",
    "stream",
];
const SHAPES: [&str; 3] = ["small", "large", "uneven"];
/// Each with what creates it. The uneven one has a small layer and a large one.
const SKETCHES: [(&str, &str); 11] = [
    ("bloom:small", "BF.RESERVE K 0.01 100"),
    ("bloom:large", "BF.RESERVE K 0.01 60000"),
    ("bloom:uneven", "BF.RESERVE K 0.01 500 EXPANSION 40"),
    ("cuckoo:small", "CF.RESERVE K 1000"),
    ("cuckoo:large", "CF.RESERVE K 60000"),
    ("counts:small", "CMS.INITBYDIM K 20 3"),
    ("counts:large", "CMS.INITBYDIM K 5000 4"),
    ("top:small", "TOPK.RESERVE K 3"),
    ("top:large", "TOPK.RESERVE K 500 3000 3 0.9"),
    ("digest:small", "TDIGEST.CREATE K"),
    ("digest:large", "TDIGEST.CREATE K COMPRESSION 20000"),
];

/// The start of a command that adds an even number of numbers to a key, if that is a sketch.
fn sketch_addition(key: &str) -> Option<String> {
    Some(match key.split_once(':')?.0 {
        "bloom" => format!("BF.MADD {key}"),
        "cuckoo" => format!("CF.INSERT {key} ITEMS"),
        "counts" => format!("CMS.INCRBY {key}"),
        "top" => format!("TOPK.ADD {key}"),
        "digest" => format!("TDIGEST.ADD {key}"),
        _ => return None,
    })
}

/// One key of each type and shape. A name begins with its type.
pub fn keys() -> impl Iterator<Item = String> {
    let sketches = SKETCHES.map(|(key, _)| key.to_owned());
    TYPES.into_iter().flat_map(|kind| SHAPES.map(|shape| format!("{kind}:{shape}"))).chain(sketches)
}

/// Half of it can be compressed.
pub fn text(len: usize, rng: &mut Rng) -> String {
    (0..len).map(|at| if at < len / 2 { rng.alphanumeric() } else { 'x' }).collect()
}

/// Adds samples that take about `len` bytes. The first creates the series.
fn samples(key: &str, number: usize, len: usize, rng: &mut Rng) -> String {
    if number == 0 {
        return format!("TS.ADD {key} 0 0 DUPLICATE_POLICY last");
    }
    let times = (0..len.div_ceil(16)).map(|index| number * 10_000 + index);
    times.fold("TS.MADD".into(), |command, at| command + &format!(" {key} {at} {}", rng.f64()))
}

/// Few links and little effort keep it quick.
fn vector_addition(key: &str, number: usize, rng: &mut Rng) -> String {
    format!("VADD {key} VALUES 2 {} {} e{number} M 4 EF 4", rng.i16(..), rng.i16(..))
}

/// Fills the selected database with [`keys`].
pub fn create(client: &mut Client, rng: &mut Rng) {
    for (key, creation) in SKETCHES {
        client.check(&creation.replace(" K", &format!(" {key}")), "+OK");
        let count = if key.ends_with("small") { 6 } else { 2400 };
        let numbers: String = (0..count).map(|_| format!(" {}", rng.u16(..))).collect();
        assert!(!client.call(&(sketch_addition(key).unwrap() + &numbers)).is_error());
    }
    for key in keys().filter(|key| sketch_addition(key).is_none()) {
        let (kind, shape) = key.split_once(':').unwrap();
        let lengths = match shape {
            "small" => vec![8; 5],
            // Replaying a vector takes long in a debug build.
            "large" if kind == "vectors" => vec![2000; 80],
            _ if kind == "vectors" => [vec![4; 20], vec![100_000; 2]].concat(),
            "large" => vec![200; 1000],
            // A sample of the first items, or of random ones, would take this for small.
            _ => [vec![4; 200], vec![100_000; 2]].concat(),
        };
        for (number, &len) in lengths.iter().enumerate() {
            let text = text(len, rng);
            let line = match kind {
                "string" => format!("APPEND {key} {text}"),
                "list" => format!("RPUSH {key} {text}"),
                "set" => format!("SADD {key} {number}{text}"),
                "zset" => format!("ZADD {key} {number} {number}{text}"),
                "hash" => format!("HSET {key} f{number} {text}"),
                "array" => format!("ARINSERT {key} {text}"),
                "json" if number == 0 => {
                    format!(r#"JSON.SET {key} $ {{"list":["{text}"],"map":{{}}}}"#)
                }
                "json" if number % 2 == 0 => format!(r#"JSON.ARRAPPEND {key} $.list "{text}""#),
                "json" => format!(r#"JSON.SET {key} $.map.f{number} ["{text}"]"#),
                "vectors" => format!("{} SETATTR {text}", vector_addition(&key, number, rng)),
                "hints" => format!("FT.SUGADD {key} h{number} 1 PAYLOAD {text}"),
                "series" => samples(&key, number, len, rng),
                _ => format!("XADD {key} {}-1 field {text}", number + 1),
            };
            client.send_args(&line.split(' ').map(str::as_bytes).collect::<Vec<_>>());
        }
        lengths.iter().for_each(|_| assert!(!client.read().is_error()));
        if kind == "series" {
            client.check(&format!("TS.ALTER {key} LABELS shape {shape}"), "+OK");
        }
        if kind == "stream" {
            client.check(&format!("XGROUP CREATE {key} group 0"), "+OK");
            client.call(&format!("XREADGROUP GROUP group one COUNT 3 STREAMS {key} >"));
            client.call(&format!("XREADGROUP GROUP group two COUNT 150 STREAMS {key} >"));
            client.check(&format!("XDEL {key} 2-1"), ":1");
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Delete,
    Unlink,
    Overwrite,
    Expire,
    Trim,
    FlushSync,
    FlushAsync,
    Edit,
    Rename,
    RenameOver,
    Move,
    Swap,
    /// Its keys are the only ones that the policy allows to evict.
    Evict,
}

use Change::*;

#[rustfmt::skip]
pub const CHANGES: [Change; 13] = [
    Delete, Unlink, Overwrite, Expire, Trim, FlushSync, FlushAsync, Edit, Rename, RenameOver, Move, Swap, Evict,
];
/// No change has this database for its own.
const SPARE_DATABASE: usize = 15;

impl Change {
    /// Each has its own set of keys.
    pub fn database(self) -> usize {
        1 + self as usize
    }

    /// None of these takes more memory than it frees, but for a few bytes.
    pub fn commands(self, key: &str, rng: &mut Rng) -> Vec<String> {
        let (kind, _) = key.split_once(':').unwrap();
        let (at, few) = (rng.usize(..200), rng.usize(1..100));
        let addition = sketch_addition(key);
        let command = match (self, kind) {
            (Trim, "cuckoo") => format!("CF.DEL {key} {at}; CF.COMPACT {key}"),
            (Trim, "counts") => format!("CMS.MERGE {key} 1 {key} WEIGHTS 0"),
            (Trim, "digest") => format!("TDIGEST.RESET {key}"),
            (Trim | Edit, _) if let Some(start) = addition => format!("{start} {at} {few}"),
            (Delete, _) => format!("DEL {key}"),
            (Unlink, _) => format!("UNLINK {key}"),
            (Overwrite, _) => format!("SET {key} new"),
            (Expire, "hash") => format!("HPEXPIRE {key} 1 FIELDS 2 f0 f200; PEXPIRE {key} 20"),
            (Expire, _) => format!("PEXPIRE {key} 1"),
            (Trim, "string") => format!("GETDEL {key}"),
            (Trim, "list") => format!("LTRIM {key} 1 2"),
            (Trim, "set") => format!("SPOP {key} 900"),
            (Trim, "zset") => format!("ZREMRANGEBYRANK {key} 2 -1"),
            (Trim, "hash") => format!("HDEL {key} f{at} f200 f201"),
            (Trim, "array") => format!("ARDELRANGE {key} 2 9999"),
            (Trim, "json") => format!("JSON.ARRTRIM {key} $.list 1 2; JSON.CLEAR {key} $.map"),
            (Trim, "vectors") => format!("VREM {key} e{few}; VREM {key} e20; VREM {key} e21"),
            (Trim, "hints") => format!("FT.SUGDEL {key} h{at}; FT.SUGDEL {key} h200"),
            (Trim, "series") => format!("TS.DEL {key} 20000 +"),
            (Trim, _) => format!("XTRIM {key} MAXLEN 2; XGROUP DELCONSUMER {key} group two"),
            (FlushSync, _) => "FLUSHDB SYNC".into(),
            (FlushAsync, _) => "FLUSHDB ASYNC".into(),
            (Edit, "string") => format!(
                "SETBIT {key} {at} 1; SETRANGE {key} {} new; BITFIELD {key} SET u8 {few} 7; APPEND {key} x",
                if key.ends_with("small") { 3 } else { at * 1000 }
            ),
            (Edit, "list") => {
                format!("LSET {key} -{few} new; RPOPLPUSH {key} {key}; LREM {key} 1 new")
            }
            (Edit, "set") => format!("SPOP {key}; SADD {key} {at}"),
            (Edit, "zset") => format!("ZPOPMAX {key}; ZINCRBY {key} 1.5 {at}"),
            (Edit, "hash") => format!("HSET {key} f{at} new; HEXPIRE {key} 9999 FIELDS 1 f{few}"),
            (Edit, "array") => format!("ARSET {key} {at} new; ARDEL {key} {few}; ARINSERT {key} x"),
            (Edit, "json") => format!(
                "JSON.SET {key} $.list[-{few}] 1; JSON.DEL {key} $.map.f{at}; JSON.ARRINSERT {key} $.list 0 2"
            ),
            (Edit, "vectors") => {
                format!("{}; VSETATTR {key} e{few} new", vector_addition(key, at % 20, rng))
            }
            (Edit, "hints") => format!("FT.SUGADD {key} h{at} 2 INCR; FT.SUGDEL {key} h{few}"),
            (Edit, "series") => {
                format!("TS.ADD {key} {at}0000 1; TS.INCRBY {key} 1; TS.ALTER {key} LABELS a {few}")
            }
            (Edit, _) => format!(
                "XDEL {key} {at}-1; XACK {key} group {few}-1; XADD {key} * a b; XCLAIM {key} group one 0 {few}-1"
            ),
            (Rename, _) => format!("RENAME {key} away; RENAME away {key}:renamed"),
            (RenameOver, _) => format!("RENAME {key} target"),
            (Move, _) => format!("MOVE {key} {SPARE_DATABASE}"),
            (Swap, _) => format!("SWAPDB {} {}", self.database(), SPARE_DATABASE - 1),
            (Evict, _) => format!("TOUCH {key}"),
        };
        command.split("; ").map(String::from).collect()
    }
}
