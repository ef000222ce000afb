//! Commands with blanks, which each request fills with its own numbers.
//!
//! | blank | stands for |
//! | --- | --- |
//! | `{key}` `{key2}` `{key3}` | a key of the data, and the next two. Neighbours share half of their members |
//! | `{i}` `{i2}` `{i+10}` `{len}` | the index of an item, of another, ten more than the first, and their number |
//! | `{member}` `{member2}` `{int}` | those items as names, and the first as an integer |
//! | `{n}` | a number that grows with each request |
//! | `{value}` `{text}` `{long}` | 32 fixed bytes, 200 random letters, and 100 KB |
//! | `{longitude}` `{latitude}` | a random place in a square of about 100 km |
//! | `{given}` `{newline}` | the reply to the workload's `given`; a line break |

use std::io::Write;

use fastrand::Rng;

use super::wire::encode_command;

const LONG_BYTES: usize = 100_000;

/// What the blanks of one request are filled from.
#[derive(Clone, Copy)]
pub struct Draw<'a> {
    pub number: u64,
    pub key: u64,
    pub item: u64,
    pub keys: u64,
    pub items: u64,
    pub given: &'a [u8],
}

/// Any number of commands, with `; ` between them.
#[derive(Clone, Copy, Default)]
pub struct Template(pub &'static str);

impl Template {
    pub fn commands(self) -> impl Iterator<Item = &'static str> {
        self.0.split("; ").filter(|command| !command.is_empty())
    }

    /// Appends the requests to `out`, and returns their number.
    pub fn encode(self, draw: Draw, out: &mut Vec<u8>) -> usize {
        let encode = |command: &str| {
            let words: Vec<_> = command.split(' ').map(|word| draw.fill(word)).collect();
            encode_command(&words, out);
        };
        self.commands().map(encode).count()
    }
}

impl Draw<'_> {
    fn fill(self, mut word: &str) -> Vec<u8> {
        let mut out = Vec::new();
        while let Some((before, after)) = word.split_once('{') {
            out.extend(before.replace('\t', " ").bytes());
            word = match after.split_once('}') {
                Some((blank, rest)) if self.write_blank(blank, &mut out) => rest,
                _ => {
                    out.push(b'{');
                    after
                }
            };
        }
        out.extend(word.replace('\t', " ").bytes());
        out
    }

    /// Returns whether it is one: Lua has braces too.
    fn write_blank(self, blank: &str, out: &mut Vec<u8>) -> bool {
        let mut rng = Rng::with_seed(self.number);
        let (other, place) = (rng.u64(..self.items), [rng.f64(), rng.f64()]);
        let member = |item| item + self.key % 2 * self.items / 2;
        let key = |step| (self.key + step) % self.keys;
        let written = match blank {
            "key" => write!(out, "key:{:08}", key(0)),
            "key2" => write!(out, "key:{:08}", key(1)),
            "key3" => write!(out, "key:{:08}", key(2)),
            "i" => write!(out, "{}", self.item),
            "i2" => write!(out, "{other}"),
            "i+10" => write!(out, "{}", self.item + 10),
            "len" => write!(out, "{}", self.items),
            "member" => write!(out, "member:{:08}", member(self.item)),
            "member2" => write!(out, "member:{:08}", member(other)),
            "int" => write!(out, "{}", 1000 + 37 * member(self.item)),
            "n" => write!(out, "{:08}", self.number),
            "value" => out.write_all(&[b'x'; 32]),
            "text" => out.write_all(&Vec::from_iter((0..200).map(|_| rng.u8(b'a'..=b'z')))),
            "long" => out.write_all(&letters(&mut rng).repeat(LONG_BYTES / 1000)),
            "longitude" => write!(out, "{:.6}", 13.0 + 1.5 * place[0]),
            "latitude" => write!(out, "{:.6}", 52.0 + place[1]),
            "given" => out.write_all(self.given),
            "newline" => writeln!(out),
            _ => return false,
        };
        written.is_ok()
    }
}

fn letters(rng: &mut Rng) -> Vec<u8> {
    (0..1000).map(|_| rng.alphanumeric() as u8).collect()
}
