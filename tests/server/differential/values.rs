//! Chooses each argument by its name, from pools so small that commands meet each other's data.

use std::collections::HashMap;

use fastrand::Rng;

use super::catalog::{Arg, Command, Kind};

const KEY_POOLS: &[&str] = &[
    "string",
    "list",
    "hash",
    "set",
    "sorted-set",
    "stream",
    "bitmap",
    "geo",
    "hyperloglog",
    "array",
];
/// Sorted sets whose scores are all equal, the only ones on which a range by text is defined.
const LEX_POOL: &str = "lex";
const KEYS_PER_POOL: u8 = 4;
/// The year 2200.
const FAR_FUTURE_SECONDS: u64 = 7_258_118_400;

/// Where the ids of some streams begin, so that what they remember of producers never expires.
pub const FUTURE_STREAM_MS: u64 = FAR_FUTURE_SECONDS * 1000;

pub fn runs_ahead(key: &str) -> bool {
    key.ends_with(['1', '2'])
}

/// A command whose options are chosen and whose values are still open.
pub struct Draft<'a> {
    pub command: &'a Command,
    pub slots: Vec<Slot<'a>>,
}

pub enum Slot<'a> {
    Token(&'a str),
    Value(&'a Arg),
}

impl Slot<'_> {
    pub fn is_key(&self) -> bool {
        matches!(self, Self::Value(Arg { kind: Kind::Key, .. }))
    }

    fn is_named(&self, name: &str) -> bool {
        matches!(self, Self::Value(arg) if arg.name == name)
    }
}

impl Draft<'_> {
    pub fn has_token(&self, token: &str) -> bool {
        self.slots.iter().any(|slot| matches!(slot, Slot::Token(own) if *own == token))
    }

    pub fn has_relative_expiry(&self) -> bool {
        !self.command.may_block && self.count("seconds") + self.count("milliseconds") > 0
    }

    pub fn place_of(&self, name: &str) -> usize {
        self.slots.iter().position(|slot| slot.is_named(name)).expect("an argument of that name")
    }

    fn count(&self, name: &str) -> usize {
        self.slots.iter().filter(|slot| slot.is_named(name)).count()
    }

    fn is_by_lex(&self) -> bool {
        self.command.name.starts_with('z') && self.command.name.contains("lex")
            || self.has_token("BYLEX")
    }

    fn is_by_score(&self) -> bool {
        let name = &self.command.name;
        name.ends_with("byscore") || name == "zcount" || self.has_token("BYSCORE")
    }
}

pub struct Values {
    rng: Rng,
    /// The first key of the command being filled.
    key: String,
    /// For each stream, the time part of the newest id that was offered to it.
    stream_clocks: HashMap<String, u64>,
}

impl Values {
    pub fn new(rng: Rng) -> Self {
        Self { rng, key: String::new(), stream_clocks: HashMap::new() }
    }

    pub fn fill(&mut self, draft: &Draft) -> Vec<String> {
        let pool = match KEY_POOLS.iter().find(|pool| **pool == draft.command.group) {
            _ if draft.is_by_lex() => LEX_POOL,
            Some(pool) => pool,
            None if draft.command.name.starts_with("sort") => self.pick("list set sorted-set"),
            None => self.any_pool(),
        };
        self.key = self.key_from(pool);
        let key_count = draft.slots.iter().filter(|slot| slot.is_key()).count();
        let mut args = Vec::new();
        for (index, slot) in draft.slots.iter().enumerate() {
            let is_first_key = || !draft.slots[..index].iter().any(Slot::is_key);
            match slot {
                Slot::Token(token) => args.push((*token).to_owned()),
                _ if slot.is_key() && is_first_key() => args.push(self.key.clone()),
                _ if slot.is_key() => args.push(self.key_from(pool)),
                // Weights, and the ids of XREAD, come one for each source key.
                Slot::Value(arg) if arg.name == "weight" || is_read_position(draft, arg) => {
                    if index == 0 || !draft.slots[index - 1].is_named(&arg.name) {
                        let sources = key_count.saturating_sub(draft.count("destination"));
                        args.extend((0..sources).map(|_| self.value(draft, arg)));
                    }
                }
                Slot::Value(arg) => args.push(self.value(draft, arg)),
            }
        }
        args
    }

    /// The arguments of a `ZADD` that fills a key for ranges by text.
    pub fn lex_members(&mut self) -> Vec<String> {
        let count = if self.chance(5) { 200 } else { 4 };
        let mut args = vec![self.key_from(LEX_POOL)];
        args.extend((0..count).flat_map(|_| ["0".to_owned(), self.element(count > 4)]));
        args
    }

    fn key_from(&mut self, pool: &'static str) -> String {
        let pool = if pool != LEX_POOL && self.chance(3) { self.any_pool() } else { pool };
        format!("{pool}:{}", self.rng.u8(..KEYS_PER_POOL))
    }

    fn any_pool(&mut self) -> &'static str {
        KEY_POOLS[self.rng.usize(..KEY_POOLS.len())]
    }

    fn value(&mut self, draft: &Draft, arg: &Arg) -> String {
        let by_group = match draft.command.group.as_str() {
            "stream" => self.stream_value(draft, &arg.name),
            "sorted-set" => self.sorted_set_value(draft, &arg.name),
            "bitmap" => self.bitmap_value(draft, &arg.name),
            "geo" => self.geo_value(draft, &arg.name),
            "string" => self.string_value(draft, &arg.name),
            "array" => self.array_value(&arg.name),
            _ => None,
        };
        by_group.unwrap_or_else(|| self.common_value(draft, &arg.name))
    }

    fn common_value(&mut self, draft: &Draft, name: &str) -> String {
        match name {
            "numkeys" => draft.count("key").to_string(),
            "numfields" => draft.count("field").to_string(),
            "numids" => draft.count("id").to_string(),
            "seconds" | "milliseconds" if self.chance(5) => self.pick("0 -1").into(),
            "seconds" => self.far_seconds().to_string(),
            "milliseconds" => (self.far_seconds() * 1000).to_string(),
            "unix-time-seconds" | "unix-time-milliseconds" if self.chance(5) => "1".into(),
            "unix-time-seconds" => (FAR_FUTURE_SECONDS + self.rng.u64(..4)).to_string(),
            "unix-time-milliseconds" => {
                (FAR_FUTURE_SECONDS * 1000 + self.rng.u64(..4000)).to_string()
            }
            "timeout" => self.pick("0 1 0.01").into(),
            "db" | "destination-db" => self.pick("0 1 1").into(),
            "cursor" => "0".into(),
            "type" => self.pick("string list hash set zset stream array").into(),
            "pattern" => self.pick("* *1* ? m? [a-m]* *:[^0] s*t* \\m1 *[").into(),
            "by-pattern" | "get-pattern" => self.pick("# string:* hash:*->m1 nosort").into(),
            "offset" => self.rng.u8(..6).to_string(),
            "count" | "limit" | "len" | "num-matches" if self.chance(80) => {
                self.pick("1 1 2 3 5 10 1000").into()
            }
            "increment" if draft.command.name.ends_with("float") => self.double(),
            "count" | "limit" | "len" | "num-matches" | "min-match-len" | "start" | "stop"
            | "end" | "index" | "rank" | "increment" | "decrement" => self.integer(),
            _ => self.element(draft.slots.len() > 50),
        }
    }

    fn string_value(&mut self, draft: &Draft, name: &str) -> Option<String> {
        Some(match name {
            // Those of the strings 0, 1 and 2.
            "ifdeq-digest" | "ifdne-digest" => {
                self.pick("1982e3a7bb241055 65cd25028f98f158 fb95a7322f5da314").into()
            }
            "float" => self.double(),
            "lowerbound" | "upperbound" if draft.has_token("BYFLOAT") => self.double(),
            "integer" | "lowerbound" | "upperbound" => self.integer(),
            _ => return None,
        })
    }

    fn array_value(&mut self, name: &str) -> Option<String> {
        Some(match name {
            "index" | "start" | "end" if self.chance(5) => {
                self.pick("4095 4096 70000 99999999999").into()
            }
            "index" | "start" | "end" => self.rng.u8(..24).to_string(),
            "size" => self.pick("1 3 8 8 200").into(),
            "pattern" if self.chance(50) => self.pick("^m [0-3]$ M. m1|m2 ^-?[0-9]+$").into(),
            _ => return None,
        })
    }

    fn stream_value(&mut self, draft: &Draft, name: &str) -> Option<String> {
        Some(match (name, draft.command.name.as_str()) {
            ("group", _) => self.pick("g0 g0 g0 g1").into(),
            ("producer-id" | "pid", _) => self.pick("p0 p1").into(),
            ("idempotent-id" | "iid", _) => self.rng.u8(..6).to_string(),
            ("idmp-duration", _) => self.pick("100 100 5000 0").into(),
            ("idmp-maxsize", _) => self.pick("100 3 3 10001").into(),
            ("consumer", _) => self.pick("c0 c1 c2").into(),
            // Whether an entry has been idle for long enough must not depend on the test's pace.
            ("min-idle-time", _) => self.pick("0 0 0 5000000").into(),
            ("ms", _) => self.pick("0 10000000").into(),
            ("unix-time-milliseconds", _) => self.pick("1000000000000 9000000000000").into(),
            ("threshold", _) if draft.has_token("MAXLEN") => self.pick("0 3 10 50 150 999").into(),
            ("id", "xadd") | ("last-id", _) if self.chance(90) => self.next_stream_id(),
            ("id", "xreadgroup") if self.chance(70) => ">".into(),
            ("id", "xread") if self.chance(20) => self.pick("$ +").into(),
            ("id", "xread" | "xreadgroup" | "xgroup|create") if self.chance(40) => "0".into(),
            ("start", _) if self.chance(60) => "-".into(),
            ("end", _) if self.chance(60) => "+".into(),
            ("start" | "end", _) if self.chance(30) => format!("({}", self.recent_stream_id()),
            ("start" | "end" | "threshold", _) => self.recent_stream_id(),
            _ if name.starts_with("entries") => self.integer(),
            _ if name.ends_with("id") => self.recent_stream_id(),
            _ => return None,
        })
    }

    fn next_stream_id(&mut self) -> String {
        let (step, leaves_seq_open, seq) =
            (self.rng.u64(..=1), self.rng.bool(), self.rng.u8(..3) / 2);
        let clock = self.stream_clock();
        *clock += step;
        if leaves_seq_open {
            return format!("{clock}-*");
        }
        *clock += 1;
        format!("{clock}-{seq}")
    }

    fn stream_clock(&mut self) -> &mut u64 {
        let start = if runs_ahead(&self.key) { FUTURE_STREAM_MS } else { 0 };
        self.stream_clocks.entry(self.key.clone()).or_insert(start)
    }

    fn recent_stream_id(&mut self) -> String {
        let clock = *self.stream_clock();
        let time = (clock + 1).saturating_sub(self.rng.u64(..10));
        if self.chance(30) { time.to_string() } else { format!("{time}{}", self.pick("-0 -0 -1")) }
    }

    fn sorted_set_value(&mut self, draft: &Draft, name: &str) -> Option<String> {
        let is_bound = matches!(name, "min" | "max" | "start" | "stop");
        Some(match name {
            _ if is_bound && draft.is_by_lex() && self.chance(40) => self.pick("- +").into(),
            _ if is_bound && draft.is_by_lex() => {
                self.pick("[ (").to_owned() + &self.element(false)
            }
            _ if is_bound && draft.is_by_score() && self.chance(40) => {
                self.pick("-inf +inf").into()
            }
            _ if is_bound && draft.is_by_score() && self.chance(30) => {
                format!("({}", self.double())
            }
            _ if is_bound && draft.is_by_score() => self.double(),
            _ if is_bound => self.integer(),
            "score" | "increment" => self.double(),
            "weight" => self.pick("1 2 -1 0.5 0").into(),
            _ => return None,
        })
    }

    fn bitmap_value(&mut self, draft: &Draft, name: &str) -> Option<String> {
        let is_bitfield = draft.command.name.starts_with("bitfield");
        Some(match name {
            "encoding" => self.pick("u1 u4 u8 u13 u32 u63 i1 i5 i8 i16 i63 i64").into(),
            "offset" if is_bitfield && self.chance(30) => format!("#{}", self.rng.u8(..8)),
            "offset" if self.chance(3) => self.rng.u16(..5000).to_string(),
            "offset" => self.rng.u8(..100).to_string(),
            "bit" | "value" if !is_bitfield => self.pick("0 1").into(),
            "value" => self.integer(),
            _ => return None,
        })
    }

    /// Places are all different, since the order of equally distant ones is open.
    fn geo_value(&mut self, draft: &Draft, name: &str) -> Option<String> {
        let spread = if self.chance(80) { 1.0 } else { 80.0 };
        let offset = (self.rng.f64() * 2.0 - 1.0) * spread;
        Some(match name {
            "longitude" => format!("{:.6}", 13.0 + 2.0 * offset),
            "latitude" => format!("{:.6}", 4.0 + offset),
            "num-vertices" => draft.count("longitude").to_string(),
            "radius" | "width" | "height" => self.pick("0 50 150.5 3000 200000 1e7").into(),
            _ => return None,
        })
    }

    /// Far enough never to pass, and so varied that `GT` and `LT` never come down to the clock.
    fn far_seconds(&mut self) -> u64 {
        self.rng.u64(1000..4_000_000) * 1000
    }

    fn integer(&mut self) -> String {
        match self.rng.u8(..100) {
            0..3 => self.pick("9223372036854775807 -9223372036854775808 4294967296").into(),
            3..15 => self.rng.i32(-300..300).to_string(),
            15..35 => self.pick("0 -1").into(),
            _ => self.rng.i32(-4..8).to_string(),
        }
    }

    fn double(&mut self) -> String {
        match self.rng.u8(..100) {
            0..3 => self.pick("inf -inf 1e21 0.1 -1e-7 9007199254740993").into(),
            3..40 => (f64::from(self.rng.i32(-40..40)) / 4.0).to_string(),
            _ => self.rng.i32(-3..8).to_string(),
        }
    }

    /// A value, field or member. The first key of each pool gets only integers, so that it can be
    /// an intset or be sorted, and only the last gets elements too long for a listpack.
    fn element(&mut self, is_bulk: bool) -> String {
        let number = self.rng.u16(..if is_bulk { 2000 } else { 8 });
        match self.rng.u8(..100) {
            0..2 => self.pick("-1 70000 -5000000000 9223372036854775807").into(),
            _ if self.key.ends_with('0') => number.to_string(),
            2..5 if self.key.ends_with('3') => "long".repeat(self.rng.usize(15..19)),
            5..9 => ["", "a b", "é\r\n", "007", "1.5", "-0"][self.rng.usize(..6)].into(),
            9..40 => number.to_string(),
            _ => format!("m{number}"),
        }
    }

    fn pick(&mut self, words: &'static str) -> &'static str {
        words.split(' ').nth(self.rng.usize(..words.split(' ').count())).expect("a word")
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }
}

fn is_read_position(draft: &Draft, arg: &Arg) -> bool {
    arg.name == "id" && draft.has_token("STREAMS")
}
