//! Drives both servers through rounds that start from an empty dataset, in pipelined batches.

use std::mem;
use std::ops::ControlFlow;

use super::generator::Generator;
use super::known::{self, Difference};
use super::leeway::replies_agree;
use super::report::Report;
use super::request::{Request, Role};
use crate::harness::wire::encode_command;
use crate::harness::{Client, Frame};

const BATCH_LEN: usize = 250;
const BATCHES_PER_AUDIT: usize = 10;
const AUDITS_PER_ROUND: usize = 4;

/// Each with its default, and a value at which nearly every collection has its large form.
const LIMITS: &[[&str; 3]] = &[
    ["hash-max-listpack-entries", "512", "4"],
    ["set-max-listpack-entries", "128", "4"],
    ["set-max-intset-entries", "512", "4"],
    ["zset-max-listpack-entries", "128", "4"],
    ["list-max-listpack-size", "-2", "4"],
    ["stream-node-max-entries", "100", "4"],
    ["hll-sparse-max-bytes", "3000", "40"],
];

/// `Break` once the datasets may differ, after which further differences would say nothing.
type Progress<T = ()> = ControlFlow<(), T>;

pub struct Session {
    spindle: Client,
    peer: Client,
    /// The requests of the open transaction, whose replies come with `EXEC`.
    queued: Vec<Request>,
    known: &'static [Difference],
    report: Report,
}

impl Session {
    pub fn new(spindle: Client, peer: Client, known: &'static [Difference]) -> Self {
        Self { spindle, peer, queued: Vec::new(), known, report: Report::default() }
    }

    pub fn run(mut self, generator: &mut Generator, count: u64) -> Report {
        for round in 0.. {
            if self.report.compared() >= count {
                break;
            }
            self.reset(if round % 2 == 0 { "2" } else { "3" }, round % 4 >= 2);
            generator.restart();
            let _ = self.run_round(generator);
        }
        self.report
    }

    fn reset(&mut self, protocol: &str, has_small_limits: bool) {
        for client in [&mut self.spindle, &mut self.peer] {
            client.check("RESET", "+RESET");
            client.check("FLUSHALL", "+OK");
            assert!(!client.call(&format!("HELLO {protocol}")).is_error());
            for [name, default, small] in LIMITS {
                let value = if has_small_limits { small } else { default };
                client.check(&format!("CONFIG SET {name} {value}"), "+OK");
            }
        }
        let limits = if has_small_limits { "small" } else { "default" };
        self.report.start_round(format!("RESP{protocol}, {limits} limits"));
    }

    fn run_round(&mut self, generator: &mut Generator) -> Progress {
        for _ in 0..AUDITS_PER_ROUND {
            for _ in 0..BATCHES_PER_AUDIT {
                let mut batch = Vec::new();
                while batch.len() < BATCH_LEN {
                    generator.extend(&mut batch);
                }
                self.exchange(batch)?;
            }
            for database in ["1", "0"] {
                self.audit(database, generator.covers("hpexpiretime"))?;
            }
        }
        ControlFlow::Continue(())
    }

    /// Compares every key of one database.
    fn audit(&mut self, database: &str, has_field_expiry: bool) -> Progress {
        let select = Request::new("select", &[database], Role::Audit);
        let keys = self.exchange(vec![select, Request::new("keys", &["*"], Role::Audit)])?;
        let keys = keys[1].sorted_texts();
        let types = keys.iter().map(|key| Request::new("type", &[key], Role::Audit)).collect();
        let mut batch = Vec::new();
        for (key, kind) in keys.iter().zip(self.exchange(types)?) {
            let mut read = |name, options: &str| {
                let args: Vec<_> = [&**key].into_iter().chain(options.split_whitespace()).collect();
                batch.push(Request::new(name, &args, Role::Audit));
            };
            read("pexpiretime", "");
            match kind.text().as_str() {
                "list" => read("lrange", "0 -1"),
                "hash" => read("hgetall", ""),
                "set" => read("smembers", ""),
                "zset" => read("zrange", "0 -1 WITHSCORES"),
                "stream" => read("xinfo|stream", "FULL COUNT 0"),
                "array" => {
                    read("arscan", "0 18446744073709551614");
                    read("arnext", "");
                }
                _ => read("get", ""),
            }
            if has_field_expiry && kind.bytes() == b"hash" {
                read("hpexpiretime", "FIELDS 8 0 1 2 3 m0 m1 m2 m3");
            }
        }
        self.exchange(batch).map_continue(drop)
    }

    /// Returns the peer's replies.
    fn exchange(&mut self, batch: Vec<Request>) -> Progress<Vec<Frame>> {
        let mut bytes = Vec::new();
        batch.iter().for_each(|request| encode_command(&request.words, &mut bytes));
        self.spindle.send_raw(&bytes);
        self.peer.send_raw(&bytes);
        let ours = read_replies("Spindle", &mut self.spindle, &batch);
        let theirs = read_replies("the peer", &mut self.peer, &batch);
        for (request, (ours, theirs)) in batch.into_iter().zip(ours.iter().zip(&theirs)) {
            self.follow(request, ours, theirs)?;
        }
        ControlFlow::Continue(theirs)
    }

    /// Judges a reply, matching those inside a transaction's to the requests that were queued.
    fn follow(&mut self, request: Request, ours: &Frame, theirs: &Frame) -> Progress {
        match (request.name.as_str(), ours, theirs) {
            (_, _, Frame::Simple(text)) if text == b"QUEUED" && ours == theirs => {
                self.queued.push(request);
                return ControlFlow::Continue(());
            }
            ("multi", _, Frame::Simple(_)) => self.queued.clear(),
            ("exec", Frame::Array(ours), Frame::Array(theirs)) if ours.len() == theirs.len() => {
                let replies = ours.iter().zip(theirs);
                for (queued, (ours, theirs)) in mem::take(&mut self.queued).into_iter().zip(replies)
                {
                    self.judge(queued, ours, theirs)?;
                }
                self.report.record(request, true);
                return ControlFlow::Continue(());
            }
            _ => {}
        }
        self.judge(request, ours, theirs)
    }

    fn judge(&mut self, request: Request, ours: &Frame, theirs: &Frame) -> Progress {
        let agree = replies_agree(&request, ours, theirs);
        if !agree {
            match known::explain(self.known, &request, ours, theirs) {
                Some(difference) => self.report.record_known(difference.title),
                None => self.report.record_difference(&request, ours, theirs),
            }
        }
        let is_in_step =
            agree || request.role == Role::Read || (ours.is_error() && theirs.is_error());
        self.report.record(request, !ours.is_error());
        if is_in_step { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}

pub fn read_replies(server: &str, client: &mut Client, batch: &[Request]) -> Vec<Frame> {
    let replies = (0..batch.len()).map(|index| {
        client.try_read().unwrap_or_else(|error| {
            // A server that crashes loses the replies that it had not sent yet.
            let unanswered: String = batch[index..].iter().map(|r| format!("\n  {r}")).collect();
            panic!("{server} stopped answering ({error}) at one of:{unanswered}")
        })
    });
    replies.collect()
}
