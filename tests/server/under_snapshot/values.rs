//! Every type in every shape, and every way in which a value can change or go.

use fastrand::Rng;

use crate::harness::Client;

const TYPES: [&str; 7] = ["string", "list", "set", "zset", "hash", "array", "stream"];
const SHAPES: [&str; 3] = ["small", "large", "uneven"];

/// One key of each type and shape. A name begins with its type.
pub fn keys() -> impl Iterator<Item = String> {
    TYPES.into_iter().flat_map(|kind| SHAPES.map(|shape| format!("{kind}:{shape}")))
}

/// Half of it can be compressed.
pub fn text(len: usize, rng: &mut Rng) -> String {
    (0..len).map(|at| if at < len / 2 { rng.alphanumeric() } else { 'x' }).collect()
}

/// Fills the selected database with [`keys`].
pub fn create(client: &mut Client, rng: &mut Rng) {
    for key in keys() {
        let (kind, shape) = key.split_once(':').unwrap();
        let lengths = match shape {
            "small" => vec![8; 5],
            "large" => vec![200; 1000],
            // A sample of the first items, or of random ones, would take this for small.
            _ => [vec![4; 200], vec![100_000; 2]].concat(),
        };
        for (number, &len) in lengths.iter().enumerate() {
            let text = text(len, rng);
            client.send(&match kind {
                "string" => format!("APPEND {key} {text}"),
                "list" => format!("RPUSH {key} {text}"),
                "set" => format!("SADD {key} {number}{text}"),
                "zset" => format!("ZADD {key} {number} {number}{text}"),
                "hash" => format!("HSET {key} f{number} {text}"),
                "array" => format!("ARINSERT {key} {text}"),
                _ => format!("XADD {key} {}-1 field {text}", number + 1),
            });
        }
        lengths.iter().for_each(|_| assert!(!client.read().is_error()));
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
        let command = match (self, kind) {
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
