//! The shapes of data that a server is filled with.
//!
//! A template is the words of a command. `{n}` stands for a number of 12 digits, `{score}` for a
//! random one, and `{value}` for random letters of the chosen size.

use std::mem;

use fastrand::Rng;

use crate::server::{Refusal, Server, read_success};
use crate::wire::encode_command;

/// Small, so that the server's buffers do not count as its data.
const BATCH_BYTES: usize = 16 * 1024;

/// Values are cut from so many random letters, which is far more than a compressor looks back over.
const LETTERS_BYTES: usize = 1 << 20;

pub const SMALL_COLLECTION_ITEMS: u64 = 10;

pub const STRINGS: Shape = Shape::new("SET", "key:{n} {value}", 1);
pub const EXPIRING_STRINGS: Shape = Shape::new("SET", "key:{n} {value} EX 100000", 1);
pub const HASH: Shape = Shape::new("HSET hash", "key:{n} {value}", 50);
pub const SET: Shape = Shape::new("SADD set", "key:{n}", 50);
pub const SORTED_SET: Shape = Shape::new("ZADD zset", "{score} key:{n}", 50);
pub const LIST: Shape = Shape::new("RPUSH list", "{value}", 50);
pub const STREAM: Shape = Shape::new("XADD stream *", "field {value}", 1);
pub const DOCUMENTS: Shape = Shape::new(
    "JSON.SET",
    r#"key:{n} $ {"name":"Ada","tags":["a","b"],"address":{"city":"Oslo","zip":"0150"},"visits":17}"#,
    1,
);
pub const FILTER: Shape = Shape::new("BF.INSERT filter CAPACITY 1000000 ITEMS", "key:{n}", 50);
pub const SERIES: Shape = Shape::new("TS.CREATE", "key:{n} DUPLICATE_POLICY LAST", 1);
pub const SMALL_HASHES: Shape = HASH.split_into_small_keys("HSET key:{n}");
pub const SMALL_SETS: Shape = SET.split_into_small_keys("SADD key:{n}");
pub const SMALL_SORTED_SETS: Shape = SORTED_SET.split_into_small_keys("ZADD key:{n}");

#[derive(Clone, Copy)]
pub struct Shape {
    /// How each command starts.
    head: &'static str,
    item: &'static str,
    items_per_command: u64,
}

impl Shape {
    pub const fn new(head: &'static str, item: &'static str, items_per_command: u64) -> Self {
        Self { head, item, items_per_command }
    }

    const fn split_into_small_keys(self, head: &'static str) -> Self {
        Self::new(head, self.item, SMALL_COLLECTION_ITEMS)
    }

    /// Adds the items with the numbers below `items`.
    pub fn fill(&self, server: &Server, items: u64, value_bytes: u32) -> Result<(), Refusal> {
        let mut connection = server.connect()?;
        let mut expander = Expander::new(value_bytes);
        let mut firsts = (0..items).step_by(self.items_per_command as usize);
        let mut unanswered = 0;
        loop {
            let (mut batch, mut commands) = (Vec::new(), 0);
            while batch.len() < BATCH_BYTES
                && let Some(first) = firsts.next()
            {
                let mut words = expander.expand(self.head, first);
                for number in first..items.min(first + self.items_per_command) {
                    words.extend(expander.expand(self.item, number));
                }
                encode_command(&words, &mut batch);
                commands += 1;
            }
            // One batch stays ahead, so that the server works while the next is made.
            connection.write(&batch)?;
            for _ in 0..mem::replace(&mut unanswered, commands) {
                read_success(&mut connection)?;
            }
            if unanswered == 0 {
                return Ok(());
            }
        }
    }
}

pub fn key(number: u64) -> String {
    format!("key:{number:012}")
}

/// A rank from 1 to below `len`, whose probability is proportional to 1/rank.
pub fn zipf(len: usize, rng: &mut Rng) -> usize {
    (len as f64).powf(rng.f64()) as usize
}

pub struct Expander {
    letters: String,
    value_bytes: usize,
    rng: Rng,
}

impl Expander {
    pub fn new(value_bytes: u32) -> Self {
        let (mut rng, value_bytes) = (Rng::with_seed(1), value_bytes as usize);
        let letters = (0..LETTERS_BYTES + value_bytes).map(|_| rng.alphabetic()).collect();
        Self { letters, value_bytes, rng }
    }

    pub fn expand(&mut self, template: &str, number: u64) -> Vec<String> {
        let words = template.split(' ').map(|word| match (word, word.strip_suffix("{n}")) {
            ("{value}", _) => {
                self.letters[self.rng.usize(..LETTERS_BYTES)..][..self.value_bytes].to_owned()
            }
            ("{score}", _) => self.rng.u32(..1_000_000).to_string(),
            (_, Some(prefix)) => format!("{prefix}{number:012}"),
            _ => word.to_owned(),
        });
        words.collect()
    }

    /// Leaves the numbers for `redis-benchmark` to draw.
    pub fn expand_for_load(&self, template: &str) -> Vec<String> {
        let words = template.split(' ').map(|word| match word {
            "{value}" => self.letters[..self.value_bytes].to_owned(),
            _ => word.replace("{score}", "{n}").replace("{n}", "__rand_int__"),
        });
        words.collect()
    }
}
