//! What a run found: counts for each command, and the first difference of each with its history.

use std::collections::BTreeMap;

use super::request::{Request, Role};
use crate::harness::Frame;

const HISTORY_LEN: usize = 12;
const MAX_LINE_CHARS: usize = 400;

#[derive(Default)]
pub struct Report {
    tallies: BTreeMap<String, Tally>,
    differences: BTreeMap<String, String>,
    /// How often each known difference has been met.
    known: BTreeMap<&'static str, u64>,
    round_settings: String,
    round_writes: Vec<Request>,
}

#[derive(Default, Clone, Copy)]
struct Tally {
    successes: u64,
    errors: u64,
}

impl Report {
    pub fn compared(&self) -> u64 {
        self.tallies.values().map(|tally| tally.successes + tally.errors).sum()
    }

    pub fn start_round(&mut self, settings: String) {
        self.round_settings = settings;
        self.round_writes.clear();
    }

    pub fn record(&mut self, request: Request, succeeded: bool) {
        if matches!(request.role, Role::Read | Role::Write) {
            let tally = self.tallies.entry(request.name.clone()).or_default();
            *if succeeded { &mut tally.successes } else { &mut tally.errors } += 1;
        }
        if succeeded && matches!(request.role, Role::Write | Role::Upkeep) {
            self.round_writes.push(request);
        }
    }

    pub fn record_known(&mut self, title: &'static str) {
        *self.known.entry(title).or_default() += 1;
    }

    pub fn record_difference(&mut self, request: &Request, ours: &Frame, theirs: &Frame) {
        let occasion = if request.role == Role::Audit { " (comparing the datasets)" } else { "" };
        let title = format!("{}{occasion}", request.name);
        if self.differences.contains_key(&title) {
            return;
        }
        let keys: Vec<_> = request.args().iter().filter(|arg| arg.contains(':')).collect();
        let related = self.round_writes.iter().rev();
        let related = related.filter(|write| write.args().iter().any(|arg| keys.contains(&arg)));
        let (ours, theirs) = (format!("{ours:?}"), format!("{theirs:?}"));
        let common = ours.chars().zip(theirs.chars()).take_while(|(a, b)| a == b).count();
        let skip = common.saturating_sub(MAX_LINE_CHARS / 2);
        let mut lines = vec![
            format!("=== {title}: {}, command {}", self.round_settings, self.compared()),
            format!("request: {}", excerpt(&request.to_string(), 0)),
            format!("Spindle: {}", excerpt(&ours, skip)),
            format!("peer:    {}", excerpt(&theirs, skip)),
            "writes to those keys, newest first:".to_owned(),
        ];
        lines.extend(related.take(HISTORY_LEN).map(|write| excerpt(&format!("  {write}"), 0)));
        self.differences.insert(title, lines.join("\n"));
    }

    /// Prints the findings, and fails on a difference or on a command that never succeeded.
    pub fn conclude<'a>(&self, commands: impl IntoIterator<Item = &'a String>, seed: u64) {
        println!("{:<24}{:>10}{:>10}", "command", "successes", "errors");
        let mut never_succeeded = Vec::new();
        for name in commands {
            let Tally { successes, errors } = self.tallies.get(name).copied().unwrap_or_default();
            println!("{name:<24}{successes:>10}{errors:>10}");
            if successes == 0 {
                never_succeeded.push(name);
            }
        }
        println!("{} commands compared", self.compared());
        self.known.iter().for_each(|(title, count)| println!("known, {count} times: {title}"));
        self.differences.values().for_each(|difference| println!("\n{difference}"));
        let differing: Vec<_> = self.differences.keys().collect();
        assert!(differing.is_empty(), "with seed {seed}, replies differ for {differing:?}");
        assert!(never_succeeded.is_empty(), "with seed {seed}, no success: {never_succeeded:?}");
    }
}

fn excerpt(text: &str, skip: usize) -> String {
    let mut rest = text.chars().skip(skip);
    let shown: String = rest.by_ref().take(MAX_LINE_CHARS).collect();
    let ellipsis = |is_cut| if is_cut { "..." } else { "" };
    format!("{}{shown}{}", ellipsis(skip > 0), ellipsis(rest.next().is_some()))
}
