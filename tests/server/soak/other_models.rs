//! The models of the types beyond Redis's core six.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::model::{Model, Step, array, bulk, bulk_or_null, int, ok, step, unordered, value};
use crate::harness::Frame;

pub const OTHER_MODELS: [fn() -> Box<dyn Model>; 10] = [
    || Box::new(Json::default()),
    || Box::new(SparseArray::default()),
    || Box::new(Series::default()),
    || Box::new(Vectors::default()),
    || Box::new(Suggestions::default()),
    || Box::new(Tally::of(&BLOOM)),
    || Box::new(Tally::of(&CUCKOO)),
    || Box::new(Tally::of(&COUNT_MIN)),
    || Box::new(Tally::of(&TOP_K)),
    || Box::new(Tally::of(&T_DIGEST)),
];

/// An array of strings.
#[derive(Default)]
struct Json(Option<Vec<String>>);

impl Model for Json {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        let Some(items) = &mut self.0 else {
            self.0 = Some(Vec::new());
            return step("JSON.SET K $ []", ok());
        };
        let (index, new) = (rng.usize(..size), format!("{:?}", value(rng, 3000)));
        match (rng.u8(..3), index < items.len()) {
            (_, false) => {
                let index = index % (items.len() + 1);
                items.insert(index, new.clone());
                step(format!("JSON.ARRINSERT K . {index} {new}"), int(items.len()))
            }
            (0, true) => step(format!("JSON.ARRPOP K . {index}"), bulk(items.remove(index))),
            (1, true) => {
                items[index].clone_from(&new);
                step(format!("JSON.SET K $[{index}] {new}"), ok())
            }
            _ => step(format!("JSON.GET K $[{index}]"), bulk(format!("[{}]", items[index]))),
        }
    }

    fn read_all(&self) -> Step {
        step(
            "JSON.GET K",
            bulk_or_null(self.0.as_ref().map(|items| format!("[{}]", items.join(",")))),
        )
    }

    fn exists(&self) -> bool {
        self.0.is_some()
    }
}

#[derive(Default)]
struct SparseArray(BTreeMap<usize, String>);

impl Model for SparseArray {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        let (index, new) = (rng.usize(..size).pow(2), value(rng, 300));
        match rng.u8(..4) {
            0 | 1 => {
                step(format!("ARSET K {index} {new}"), int(self.0.insert(index, new).is_none()))
            }
            2 => step(format!("ARDEL K {index}"), int(self.0.remove(&index).is_some())),
            _ => step(format!("ARGET K {index}"), bulk_or_null(self.0.get(&index))),
        }
    }

    fn read_all(&self) -> Step {
        let pair = |(&index, text)| Frame::Array(vec![int(index), bulk(text)]);
        step("ARSCAN K 0 1000000000", Frame::Array(self.0.iter().map(pair).collect()))
    }

    fn exists(&self) -> bool {
        !self.0.is_empty()
    }
}

/// Its samples come in any order.
#[derive(Default)]
struct Series(Option<BTreeMap<usize, u16>>);

impl Model for Series {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        let (at, number) = (10 * rng.usize(..size), rng.u16(..1000));
        match &mut self.0 {
            Some(samples) if rng.u8(..4) == 0 => {
                step(format!("TS.DEL K {at} {at}"), int(samples.remove(&at).is_some()))
            }
            samples => {
                samples.get_or_insert_default().insert(at, number);
                step(format!("TS.ADD K {at} {number} ON_DUPLICATE last LABELS kind soak"), int(at))
            }
        }
    }

    fn read_all(&self) -> Step {
        let Some(samples) = &self.0 else { return absent() };
        let sample = |(&at, number): (_, &u16)| {
            Frame::Array(vec![int(at), Frame::Simple(number.to_string().into())])
        };
        step("TS.RANGE K - +", Frame::Array(samples.iter().map(sample).collect()))
    }

    fn exists(&self) -> bool {
        self.0.is_some()
    }
}

fn absent() -> Step {
    step("EXISTS K", int(0))
}

#[derive(Default)]
struct Vectors(BTreeSet<usize>);

impl Model for Vectors {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        let (name, [x, y, z]) = (rng.usize(..size), [(); 3].map(|()| rng.i8(..)));
        match rng.u8(..4) {
            0 | 1 => step(
                format!("VADD K VALUES 4 1 {x} {y} {z} {name} EF 16"),
                int(self.0.insert(name)),
            ),
            2 => step(format!("VREM K {name}"), int(self.0.remove(&name))),
            _ => step(format!("VISMEMBER K {name}"), int(self.0.contains(&name))),
        }
    }

    fn read_all(&self) -> Step {
        unordered("VSIM K VALUES 4 1 0 0 0 COUNT 100000 TRUTH", array(&self.0))
    }

    fn exists(&self) -> bool {
        !self.0.is_empty()
    }
}

#[derive(Default)]
struct Suggestions(BTreeSet<String>);

impl Model for Suggestions {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        let word = format!("w{}", rng.usize(..size));
        if rng.u8(..3) == 0 {
            return step(format!("FT.SUGDEL K {word}"), int(self.0.remove(&word)));
        }
        self.0.insert(word.clone());
        step(format!("FT.SUGADD K {word} {}", rng.u8(1..)), int(self.0.len()))
    }

    fn read_all(&self) -> Step {
        step("FT.SUGLEN K", int(self.0.len()))
    }

    fn exists(&self) -> bool {
        !self.0.is_empty()
    }
}

/// How a sketch is made and fed the numbers from 1 on, and an answer that is exact once it has had so many.
struct Sketch {
    create: &'static str,
    add: fn(usize) -> Step,
    check: fn(usize) -> Step,
}

/// No error rate rules out false positives, but this filter has none among as many of these items as a key gets.
const BLOOM: Sketch = Sketch {
    create: "BF.RESERVE K 1e-18 100",
    add: |count| step(format!("BF.ADD K n{count}"), int(1)),
    check: |count| step("BF.CARD K", int(count)),
};
const CUCKOO: Sketch = Sketch {
    create: "CF.RESERVE K 64 EXPANSION 2",
    add: |count| step(format!("CF.ADD K {count}"), int(1)),
    check: |count| step(format!("CF.EXISTS K {}", count.div_ceil(2)), int(count > 0)),
};
const COUNT_MIN: Sketch = Sketch {
    create: "CMS.INITBYDIM K 2000 3",
    add: |count| step("CMS.INCRBY K item 1", Frame::Array(vec![int(count)])),
    check: |count| step("CMS.QUERY K item", Frame::Array(vec![int(count)])),
};
const TOP_K: Sketch = Sketch {
    create: "TOPK.RESERVE K 3",
    add: |_| step("TOPK.ADD K item", Frame::Array(vec![Frame::NullBulk])),
    check: |count| step("TOPK.COUNT K item", Frame::Array(vec![int(count)])),
};
const T_DIGEST: Sketch = Sketch {
    create: "TDIGEST.CREATE K",
    add: |count| step(format!("TDIGEST.ADD K {count}"), ok()),
    check: |count| step("TDIGEST.MAX K", if count == 0 { bulk("nan") } else { bulk(count) }),
};

struct Tally {
    sketch: &'static Sketch,
    /// `None` until it is made.
    count: Option<usize>,
}

impl Tally {
    fn of(sketch: &'static Sketch) -> Self {
        Self { sketch, count: None }
    }
}

impl Model for Tally {
    fn step(&mut self, rng: &mut Rng, size: usize) -> Step {
        match self.count {
            None => {
                self.count = Some(0);
                step(self.sketch.create, ok())
            }
            Some(count) if count < size && rng.bool() => {
                (self.sketch.add)(*self.count.insert(count + 1))
            }
            Some(_) => self.read_all(),
        }
    }

    fn read_all(&self) -> Step {
        self.count.map_or_else(absent, self.sketch.check)
    }

    fn exists(&self) -> bool {
        self.count.is_some()
    }
}
