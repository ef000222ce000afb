//! What each type of key should hold. A model picks a command, applies it to itself, and says what must be replied.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use fastrand::Rng;

use crate::harness::Frame;

pub struct Step {
    /// Words without spaces. `K` stands for the key.
    pub command: String,
    pub reply: Frame,
    pub is_unordered: bool,
}

pub trait Model: Send {
    /// The key is kept to about `size` items.
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step;
    fn read_all(&self) -> Step;
    fn exists(&self) -> bool;
}

pub const MODELS: [fn() -> Box<dyn Model>; 9] = [
    || Box::new(Text::default()),
    || Box::new(Hash::default()),
    || Box::new(List::default()),
    || Box::new(Set::default()),
    || Box::new(SortedSet::default()),
    || Box::new(Stream::default()),
    || Box::new(Bitmap::default()),
    || Box::new(Sketch::default()),
    || Box::new(Places::default()),
];

pub fn step(command: impl Into<String>, reply: Frame) -> Step {
    Step { command: command.into(), reply, is_unordered: false }
}

pub fn unordered(command: &str, reply: Frame) -> Step {
    Step { is_unordered: true, ..step(command, reply) }
}

pub fn int(number: impl TryInto<i64>) -> Frame {
    Frame::Int(number.try_into().ok().unwrap())
}

pub fn bulk(text: impl ToString) -> Frame {
    Frame::Bulk(text.to_string().into())
}

pub fn bulk_or_null(text: Option<impl ToString>) -> Frame {
    text.map_or(Frame::NullBulk, bulk)
}

pub fn array(texts: impl IntoIterator<Item = impl ToString>) -> Frame {
    Frame::Array(texts.into_iter().map(bulk).collect())
}

pub fn ok() -> Frame {
    Frame::Simple("OK".into())
}

/// Mostly short, and at times too long for a packed collection or for a key's own record.
pub fn value(rng: &mut Rng, longest: usize) -> String {
    let len = if rng.u8(..16) == 0 { rng.usize(..longest) } else { rng.usize(..20) };
    format!("{}{}", rng.u32(..), "v".repeat(len))
}

#[derive(Default)]
struct Text(Option<String>);

impl Model for Text {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        let new = value(rng, 40 * size);
        match rng.u8(..5) {
            0 => {
                let (command, text) = (format!("APPEND K {new}"), self.0.get_or_insert_default());
                text.push_str(&new);
                step(command, int(text.len()))
            }
            1 => step(format!("SET K {new} GET"), bulk_or_null(self.0.replace(new))),
            2 => step(format!("SET K {}", self.0.insert(new)), ok()),
            3 => step("STRLEN K", int(self.0.as_ref().map_or(0, String::len))),
            _ => self.read_all(),
        }
    }

    fn read_all(&self) -> Step {
        step("GET K", bulk_or_null(self.0.as_ref()))
    }

    fn exists(&self) -> bool {
        self.0.is_some()
    }
}

#[derive(Default)]
struct Hash(BTreeMap<usize, String>);

impl Model for Hash {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        let (field, new) = (rng.usize(..size), value(rng, 80));
        match rng.u8(..6) {
            0..3 => step(format!("HSET K {field} {new}"), int(self.0.insert(field, new).is_none())),
            3 => step(format!("HDEL K {field}"), int(self.0.remove(&field).is_some())),
            4 => step(
                format!("HEXPIRE K 100000 FIELDS 1 {field}"),
                Frame::Array(vec![int(if self.0.contains_key(&field) { 1 } else { -2 })]),
            ),
            _ => step(format!("HGET K {field}"), bulk_or_null(self.0.get(&field))),
        }
    }

    fn read_all(&self) -> Step {
        unordered("HVALS K", array(self.0.values()))
    }

    fn exists(&self) -> bool {
        !self.0.is_empty()
    }
}

#[derive(Default)]
struct List(VecDeque<String>);

impl Model for List {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        let (index, new) = (rng.usize(..size), value(rng, 300));
        match (rng.u8(..6), index < self.0.len()) {
            (0 | 1, false) => {
                self.0.push_back(new.clone());
                step(format!("RPUSH K {new}"), int(self.0.len()))
            }
            (2, false) => {
                self.0.push_front(new.clone());
                step(format!("LPUSH K {new}"), int(self.0.len()))
            }
            (0, true) => step("LPOP K", bulk_or_null(self.0.pop_front())),
            (1, true) => step("RPOP K", bulk_or_null(self.0.pop_back())),
            (2, true) => {
                self.0[index].clone_from(&new);
                step(format!("LSET K {index} {new}"), ok())
            }
            _ => step(
                format!("LRANGE K {index} {}", index + 4),
                array(self.0.iter().skip(index).take(5)),
            ),
        }
    }

    fn read_all(&self) -> Step {
        step("LRANGE K 0 -1", array(&self.0))
    }

    fn exists(&self) -> bool {
        !self.0.is_empty()
    }
}

#[derive(Default)]
struct Set(BTreeSet<usize>);

impl Model for Set {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        let member = rng.usize(..size);
        match rng.u8(..5) {
            0 | 1 => step(format!("SADD K {member}"), int(self.0.insert(member))),
            2 => step(format!("SREM K {member}"), int(self.0.remove(&member))),
            3 => step(format!("SISMEMBER K {member}"), int(self.0.contains(&member))),
            _ => step("SCARD K", int(self.0.len())),
        }
    }

    fn read_all(&self) -> Step {
        unordered("SMEMBERS K", array(&self.0))
    }

    fn exists(&self) -> bool {
        !self.0.is_empty()
    }
}

#[derive(Default)]
struct SortedSet {
    scores: BTreeMap<String, i32>,
    order: BTreeSet<(i32, String)>,
}

impl SortedSet {
    fn remove(&mut self, member: &str) -> bool {
        self.scores
            .remove_entry(member)
            .is_some_and(|(name, score)| self.order.remove(&(score, name)))
    }
}

impl Model for SortedSet {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        let (member, score) = (format!("m{}", rng.usize(..size)), rng.i32(-500..500));
        match rng.u8(..6) {
            0..3 => {
                let is_new = !self.remove(&member);
                self.scores.insert(member.clone(), score);
                self.order.insert((score, member.clone()));
                step(format!("ZADD K {score} {member}"), int(is_new))
            }
            3 => step(format!("ZREM K {member}"), int(self.remove(&member))),
            4 => step(format!("ZSCORE K {member}"), bulk_or_null(self.scores.get(&member))),
            _ => step(
                format!("ZRANGE K {score} +inf BYSCORE LIMIT 0 5"),
                array(self.order.range((score, String::new())..).take(5).map(|(_, name)| name)),
            ),
        }
    }

    fn read_all(&self) -> Step {
        let pairs = self.order.iter().flat_map(|(score, name)| [name.clone(), score.to_string()]);
        step("ZRANGE K 0 -1 WITHSCORES", array(pairs))
    }

    fn exists(&self) -> bool {
        !self.order.is_empty()
    }
}

#[derive(Default)]
struct Stream {
    entries: BTreeMap<usize, String>,
    last_id: usize,
}

pub fn stream_entries<'a>(entries: impl IntoIterator<Item = (&'a usize, &'a String)>) -> Frame {
    let entry = |(id, text): (_, &String)| vec![bulk(format!("{id}-0")), array(["f", text])];
    Frame::Array(entries.into_iter().map(entry).map(Frame::Array).collect())
}

impl Model for Stream {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        let id = self.last_id.saturating_sub(rng.usize(..size));
        match rng.u8(..5) {
            0..3 => {
                let (id, new) = (self.last_id + 1, value(rng, 300));
                let command = format!("XADD K MAXLEN {size} {id} f {new}");
                self.last_id = id;
                self.entries.insert(id, new);
                if self.entries.len() > size {
                    self.entries.pop_first();
                }
                step(command, bulk(format!("{id}-0")))
            }
            3 => step(format!("XDEL K {id}"), int(self.entries.remove(&id).is_some())),
            _ => step(
                format!("XRANGE K {id} + COUNT 3"),
                stream_entries(self.entries.range(id..).take(3)),
            ),
        }
    }

    fn read_all(&self) -> Step {
        step("XRANGE K - +", stream_entries(&self.entries))
    }

    fn exists(&self) -> bool {
        self.last_id > 0
    }
}

/// Each bit that has been written.
#[derive(Default)]
struct Bitmap(BTreeMap<usize, bool>);

impl Model for Bitmap {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        let (offset, bit) = (rng.usize(..size) * 37, rng.bool());
        let was_set = self.0.insert(offset, bit) == Some(true);
        step(format!("SETBIT K {offset} {}", u8::from(bit)), int(was_set))
    }

    fn read_all(&self) -> Step {
        step("BITCOUNT K", int(self.0.values().filter(|&&bit| bit).count()))
    }

    fn exists(&self) -> bool {
        !self.0.is_empty()
    }
}

/// A HyperLogLog of so few elements that its count is exact.
#[derive(Default)]
struct Sketch(BTreeSet<u8>);

impl Model for Sketch {
    fn step(&mut self, rng: &mut Rng, _: usize) -> Step {
        match rng.u8(..40) {
            element @ 0..20 => step(format!("PFADD K {element}"), int(self.0.insert(element))),
            _ => self.read_all(),
        }
    }

    fn read_all(&self) -> Step {
        step("PFCOUNT K", int(self.0.len()))
    }

    fn exists(&self) -> bool {
        !self.0.is_empty()
    }
}

#[derive(Default)]
struct Places(BTreeSet<usize>);

impl Model for Places {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        let (name, longitude, latitude) = (rng.usize(..size), rng.f64(), rng.f64());
        step(format!("GEOADD K {longitude} {latitude} {name}"), int(self.0.insert(name)))
    }

    fn read_all(&self) -> Step {
        unordered("GEOSEARCH K FROMLONLAT 0 0 BYRADIUS 200 km", array(&self.0))
    }

    fn exists(&self) -> bool {
        !self.0.is_empty()
    }
}
