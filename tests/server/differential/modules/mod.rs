//! Compares the types that Redis has as modules with those modules, which are no part of the project.
//!
//! Each family has a file with its generator and its tests. Those named `beside_the_module` need the module's path in the
//! family's variable, and are the only tests that CI leaves out. What CI does run is a sample of the module's
//! replies, which `SPINDLE_RECORD_SAMPLES=1` makes such a test write anew.

mod copies;
mod json;
mod probabilistic;
mod sample;
mod search;
mod suggestions;
mod time_series;
mod vector_sets;

use std::env;
use std::ops::ControlFlow;

use fastrand::Rng;

use super::REDIS;
use super::report::Report;
use super::request::{Request, Role};
use super::session::read_replies;
use crate::harness::wire::encode_command;
use crate::harness::{Client, Frame, Server, number_from_env};

const BATCH_LEN: usize = 100;
const BATCHES_PER_ROUND: usize = 10;
/// The `variable` of a module that Redis has without loading it. The family's name is then the module's.
const BUILT_IN: &str = "";

pub struct Family {
    /// That of its sample in `tests/samples`.
    pub name: &'static str,
    /// It holds the path of the module, after those of any that it needs.
    pub variable: &'static str,
    /// Every command in these ACL categories must succeed at least once.
    pub categories: &'static [&'static str],
    /// The next request. Keys must have a colon, by which a report knows them.
    pub generate: fn(&mut Rng) -> Request,
    /// The reads that show all of a key, given its name and its `TYPE`.
    pub questions: fn(&str, &str) -> Vec<Request>,
    /// Takes out of a reply what may differ, such as an order or a size in memory.
    pub normalize: fn(&Request, Frame) -> Frame,
    /// The title of the row in `docs/compatibility.md` that accounts for Spindle's reply and the module's.
    pub excuse: fn(&Request, &Frame, &Frame) -> Option<&'static str>,
}

/// A request, with the module's reply unless Spindle is excused from giving it.
type Exchange = (Request, Option<Frame>);

impl Family {
    /// Sends both servers `SPINDLE_DIFFERENTIAL_COMMANDS` commands, and fails on any difference.
    pub fn compare_replies(&self) {
        let (mut spindle, mut redis) = (Server::start().client(), self.start_redis(&[]).client());
        let names =
            self.categories.iter().flat_map(|it| spindle.call(&format!("ACL CAT {it}")).texts());
        let mut names: Vec<_> = names.collect();
        if self.variable == BUILT_IN {
            names = spindle.call(&format!("COMMAND LIST FILTERBY MODULE {}", self.name)).texts();
        }
        let commands = if self.variable == BUILT_IN { 20_000 } else { 300_000 };
        let containers: Vec<_> =
            names.iter().filter_map(|name| Some(name.split_once('|')?.0.to_owned())).collect();
        names.retain(|name| !containers.contains(name));

        let (mut rng, mut report, mut rounds) = (seeded_rng(), Report::default(), Vec::new());
        while report.compared() < number_from_env("SPINDLE_DIFFERENTIAL_COMMANDS", commands) {
            let (protocol, mut exchanges) = (2 + rounds.len() % 2, Vec::new());
            [&mut spindle, &mut redis].into_iter().for_each(|client| start_round(client, protocol));
            report.start_round(format!("RESP{protocol}"));
            let mut judge = |batch, redis: &mut Client| {
                self.judge(batch, [&mut spindle, redis], &mut report, &mut exchanges)
            };
            let batches =
                (0..BATCHES_PER_ROUND).try_for_each(|_| judge(self.batch(&mut rng), &mut redis));
            if batches.is_continue() {
                let _ = judge(self.audit(&mut redis), &mut redis);
            }
            rounds.push(if rounds.len() < sample::ROUNDS { exchanges } else { Vec::new() });
        }
        report.conclude(&names, seed());
        if env::var_os("SPINDLE_RECORD_SAMPLES").is_some() {
            self.record_sample(&rounds);
        }
    }

    /// `Break` once the datasets may differ.
    fn judge(
        &self,
        batch: Vec<Request>,
        [spindle, redis]: [&mut Client; 2],
        report: &mut Report,
        exchanges: &mut Vec<Exchange>,
    ) -> ControlFlow<()> {
        let replies =
            self.ask("Spindle", spindle, &batch).into_iter().zip(self.ask("Redis", redis, &batch));
        for (request, (ours, theirs)) in batch.into_iter().zip(replies) {
            let agree = ours == theirs;
            if !agree {
                match (self.excuse)(&request, &ours, &theirs) {
                    Some(title) => report.record_known(title),
                    None => report.record_difference(&request, &ours, &theirs),
                }
            }
            let is_in_step =
                agree || request.role != Role::Write || (ours.is_error() && theirs.is_error());
            report.record(request.clone(), !ours.is_error());
            if !is_in_step {
                return ControlFlow::Break(());
            }
            exchanges.push((request, agree.then_some(theirs)));
        }
        ControlFlow::Continue(())
    }

    fn start_redis(&self, args: &[&str]) -> Server {
        let own = ["--repl-diskless-sync-delay", "0"];
        if self.variable == BUILT_IN {
            return REDIS.start(&[args, &own].concat());
        }
        let Ok(path) = env::var(self.variable) else {
            panic!("set {} to the path of the module", self.variable);
        };
        let modules: Vec<_> = path.split(':').flat_map(|path| ["--loadmodule", path]).collect();
        REDIS.start(&[args, &own, &modules].concat())
    }

    fn batch(&self, rng: &mut Rng) -> Vec<Request> {
        (0..BATCH_LEN).map(|_| (self.generate)(rng)).collect()
    }

    /// The questions about every key that the server has.
    fn audit(&self, client: &mut Client) -> Vec<Request> {
        let mut batch = vec![Request::bare("dbsize", Role::Audit)];
        for key in client.call("KEYS *").sorted_texts() {
            let kind = client.call_args(&[b"TYPE", key.as_bytes()]).text();
            batch.extend(
                ["type", "pexpiretime"].map(|name| Request::new(name, &[&key], Role::Audit)),
            );
            let questions = (self.questions)(&key, &kind).into_iter();
            batch.extend(questions.map(|question| Request { role: Role::Audit, ..question }));
        }
        batch
    }

    /// The normalized replies.
    fn ask(&self, server: &str, client: &mut Client, batch: &[Request]) -> Vec<Frame> {
        let mut bytes = Vec::new();
        batch.iter().for_each(|request| encode_command(&request.words, &mut bytes));
        client.send_raw(&bytes);
        let replies = batch.iter().zip(read_replies(server, client, batch));
        replies.map(|(request, reply)| (self.normalize)(request, reply)).collect()
    }
}

fn start_round(client: &mut Client, protocol: usize) {
    client.check("FLUSHALL", "+OK");
    assert!(!client.call(&format!("HELLO {protocol}")).is_error());
}

fn seed() -> u64 {
    number_from_env("SPINDLE_DIFFERENTIAL_SEED", 1)
}

fn seeded_rng() -> Rng {
    Rng::with_seed(seed())
}
