//! Commands with extreme arguments, from two clients, on keys of every type and while a snapshot is taken.
//!
//! Every reply must be well-formed, and both a snapshot and the journal must bring the data back.

use std::time::Instant;

use super::generator::{Choices, Words};
use super::guard::{LIBRARY, SCRIPTS};
use super::instance::{Instance, SINGLE_FILE, Snapshot, assert_loads_as};
use super::scratch::Scratch;
use super::{Target, drain};
use crate::base::hash::Key;
use crate::exec;
use crate::rdb::payload;

pub const COMMANDS: Target = Target { run, seeds };

const MAX_STEPS: usize = 100;
/// The last is enough to split a table's segment, and to give a tree three levels.
const BULK_SIZES: [usize; 8] = [5, 10, 20, 40, 70, 130, 300, 3000];
/// The members that the bulk changes of one run may name in all.
const BULK_BUDGET: usize = 6500;

/// The words before the members, and those for each. `#` is its number. A change follows the one that it undoes.
const BULK_CHANGES: &[(&str, &str)] = &[
    ("MSET", "k# #"),
    ("UNLINK", "k#"),
    ("SADD members", "#"),
    ("SREM members", "#"),
    ("HSET fields", "# #"),
    ("HDEL fields", "#"),
    ("ZADD tree", "# m#"),
    ("ZREM tree", "m#"),
    ("RPUSH deque", "# a"),
    ("LPUSH deque", "item#"),
    ("", "XADD stream 20-* a #"),
    ("", "XDEL stream 20-#"),
    ("", "HPEXPIRE fields #1 FIELDS 1 #"),
];

/// The first byte of a step. Any other stands for a plain request.
mod step {
    pub const BULK: u8 = 0;
    pub const START_SNAPSHOT: u8 = 1;
    pub const ADVANCE_SNAPSHOT: u8 = 2;
    pub const SWEEP: u8 = 3;
    pub const RESTORE: u8 = 4;
    pub const TRANSACTION: u8 = 5;
    pub const RESP3: u8 = 6;
    pub const FUNCTION: u8 = 7;
    pub const FIRST_SCRIPT: u8 = 8;
    pub const LAST_SCRIPT: u8 = 23;
    /// From here on, the second client sends it.
    pub const SECOND_CLIENT: u8 = 192;
}

struct Run<'a> {
    instance: Instance,
    choices: Choices<'a>,
    snapshot: Option<Snapshot>,
    bulk_budget: usize,
}

fn run(input: &[u8]) {
    let scratch = Scratch::new();
    let (instance, choices) = (Instance::new(&scratch), Choices(input));
    let mut run = Run { instance, choices, snapshot: None, bulk_budget: BULK_BUDGET };
    run.instance.state.keyspace.rng.seed(0);
    run.instance.state.keyspace.journal.aof.start();
    run.instance.add_sample_data();
    for _ in 0..MAX_STEPS {
        if !run.choices.0.is_empty() {
            run.step();
        }
    }
    let Run { mut instance, snapshot, .. } = run;
    match snapshot {
        Some(snapshot) => snapshot.assert_loads(&mut instance.state.keyspace),
        None => instance.assert_survives_saving(),
    }
    scratch.write(SINGLE_FILE, &drain(instance.state.keyspace.journal.aof.unread().unwrap()));
    assert_loads_as(&scratch, &instance.digest(), "the journal");
}

impl Run<'_> {
    fn step(&mut self) {
        match self.choices.below(256) as u8 {
            step::BULK => self.change_in_bulk(),
            step::START_SNAPSHOT if self.snapshot.is_none() => {
                self.snapshot =
                    Some(Snapshot::start(&mut self.instance, self.choices.below(2) == 1));
            }
            step::ADVANCE_SNAPSHOT => {
                let keyspace = &mut self.instance.state.keyspace;
                self.snapshot =
                    self.snapshot.take().and_then(|snapshot| snapshot.advance(keyspace));
            }
            step::SWEEP => _ = exec::sweep(&mut self.instance.state, Instant::now()),
            step::RESTORE => self.restore(),
            step::TRANSACTION => {
                self.send(0, vec!["MULTI".into()]);
                (0..3).for_each(|_| self.send_request(0, &[]));
                self.send(0, vec!["EXEC".into()]);
            }
            step::RESP3 => self.send(0, vec!["HELLO".into(), "3".into()]),
            step::FUNCTION => {
                self.send(0, vec!["FUNCTION".into(), "LOAD".into(), LIBRARY.into()]);
                self.send_request(0, &["FCALL", "call", "0"]);
            }
            code @ step::FIRST_SCRIPT..=step::LAST_SCRIPT => {
                self.send_request(0, &["EVAL", SCRIPTS[usize::from(code) % SCRIPTS.len()], "0"]);
            }
            code => self.send_request(usize::from(code >= step::SECOND_CLIENT), &[]),
        }
    }

    fn send_request(&mut self, client: usize, before: &[&str]) {
        let words = before.iter().map(|&word| word.into()).chain(self.choices.request()).collect();
        self.send(client, words);
    }

    /// An input is hard to read, so `SPINDLE_FUZZ_TRACE` shows what it stands for.
    fn send(&mut self, client: usize, words: Words) {
        let is_traced = std::env::var_os("SPINDLE_FUZZ_TRACE").is_some();
        if is_traced {
            eprintln!("{client}> {:.300}", words.join(&b' ').escape_ascii().to_string());
        }
        let output = self.instance.call_as(client, &words);
        if is_traced {
            eprintln!("   {:.100}", output.escape_ascii().to_string());
        }
    }

    fn change_in_bulk(&mut self) {
        let (head, each) = BULK_CHANGES[self.choices.below(BULK_CHANGES.len())];
        let count = BULK_SIZES[self.choices.below(BULK_SIZES.len())].min(self.bulk_budget);
        let stride = 1 + self.choices.below(3);
        self.bulk_budget -= count;
        let split = |line: &str| line.split(' ').map(Vec::from).collect::<Words>();
        let members =
            (0..count).map(|index| split(&each.replace('#', &(index * stride).to_string())));
        match head {
            "" => members.take(300).for_each(|words| self.send(0, words)),
            _ => self.send(0, split(head).into_iter().chain(members.flatten()).collect()),
        }
    }

    /// No choice of bytes would make a payload with the right checksum.
    fn restore(&mut self) {
        let (from, to, state) = (self.choices.key(""), self.choices.key(""), &self.instance.state);
        let Some(entry) = state.keyspace.peek(Key::new(&from)) else { return };
        let dump = payload::dump(entry, &state.node.config);
        let ttl = ["0", "1", "9223372036854775807"][self.choices.below(3)];
        self.send(0, vec!["RESTORE".into(), to, ttl.into(), dump, "REPLACE".into()]);
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut noise = |len| std::iter::repeat_with(|| rng.u8(..)).take(len).collect::<Vec<_>>();
    let mut seeds: Vec<_> = (0..40).map(|_| noise(400)).collect();
    for fill in (0..BULK_CHANGES.len() as u8 - 1).step_by(2) {
        let bulk = |change| [step::BULK, change, BULK_SIZES.len() as u8 - 1, 0];
        let snapshot = [step::START_SNAPSHOT, fill / 2, step::ADVANCE_SNAPSHOT];
        seeds.push([&bulk(fill)[..], &snapshot, &bulk(fill + 1), &noise(100)].concat());
    }
    seeds
}
