//! The first rounds of a run beside a module, kept so that they can be played without it.
//!
//! A line is a request's name, its words, and the module's normalized reply as [`Frame`](crate::harness::Frame)
//! prints it. The reply is `null` where the two are known to differ. An empty line ends a round.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::{Exchange, Family, start_round};
use crate::differential::request::{Request, Role};
use crate::harness::Server;

/// One in each protocol.
pub const ROUNDS: usize = 2;

impl Family {
    pub fn check_sample(&self) {
        let (text, mut client) =
            (fs::read_to_string(self.sample()).unwrap(), Server::start().client());
        let mut compared = 0;
        for (index, round) in text.split("\n\n").enumerate() {
            start_round(&mut client, 2 + index % 2);
            for line in round.lines() {
                let (name, words, expected): (_, _, Option<String>) =
                    serde_json::from_str(line).unwrap();
                let batch = [Request { name, words, role: Role::Read }];
                let reply = self.ask("Spindle", &mut client, &batch).remove(0);
                let Some(expected) = expected else { continue };
                assert_eq!(format!("{reply:?}"), expected, "{}", batch[0]);
                compared += 1;
            }
        }
        assert!(compared > 1000, "the sample has only {compared} replies");
    }

    pub(super) fn record_sample(&self, rounds: &[Vec<Exchange>]) {
        let line = |(request, reply): &Exchange| {
            let reply = reply.as_ref().map(|reply| format!("{reply:?}"));
            format!("{}\n", json!([request.name, request.words, reply]))
        };
        let rounds: Vec<String> =
            rounds[..ROUNDS].iter().map(|round| round.iter().map(line).collect()).collect();
        fs::write(self.sample(), rounds.join("\n")).unwrap();
    }

    fn sample(&self) -> PathBuf {
        Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/samples/{}.jsonl", self.name))
    }
}
