//! Turns the commands' syntax trees into a seeded stream of requests, most valid and some spoiled.

use fastrand::Rng;

use super::catalog::{Arg, Command, Kind};
use super::leeway;
use super::request::{Request, Role};
use super::values::{Draft, FUTURE_STREAM_MS, Slot, Values, runs_ahead};

/// Chosen more often than the rest, so that there is data to work on.
const BUILDERS: &str =
    "set rpush hset sadd zadd xadd xgroup|create xreadgroup geoadd pfadd setbit arset";
/// From their first option on, these take their arguments in any order.
const UNORDERED: &str = "hexpire hexpireat hpexpire hpexpireat hgetex hsetex increx xnack";

/// A number here is small or refused as a size: none may ask for gigabytes of value or reply.
const JUNK: &[&str] = &[
    "",
    " 1",
    "x",
    "0",
    "1",
    "-1",
    "-0",
    "+1",
    "01",
    "1.5",
    "1e2",
    "inf",
    "-inf",
    "nan",
    "(",
    "(1",
    "[",
    "0-0",
    "1-",
    "4294967296",
    "9223372036854775807",
    "9223372036854775808",
    "-9223372036854775808",
    "18446744073709551615-18446744073709551615",
];

pub struct Generator<'a> {
    commands: &'a [Command],
    builders: Vec<&'a Command>,
    /// Whether the arguments of the [`UNORDERED`] commands are shuffled.
    pub shuffles: bool,
    rng: Rng,
    values: Values,
}

impl<'a> Generator<'a> {
    pub fn new(commands: &'a [Command], seed: u64) -> Self {
        let is_builder = |command: &&Command| BUILDERS.split(' ').any(|name| name == command.name);
        let mut rng = Rng::with_seed(seed);
        let values = Values::new(rng.fork());
        Self {
            commands,
            builders: commands.iter().filter(is_builder).collect(),
            shuffles: true,
            rng,
            values,
        }
    }

    pub fn covers(&self, name: &str) -> bool {
        self.commands.iter().any(|command| command.name == name)
    }

    /// Tells the generator that the dataset is empty again.
    pub fn restart(&mut self) {
        self.values = Values::new(self.rng.fork());
    }

    /// Appends one command, or one whole transaction.
    pub fn extend(&mut self, batch: &mut Vec<Request>) {
        let command = self.pick();
        if command.may_block {
            // Inside a transaction a blocking command answers at once.
            batch.push(Request::bare("multi", Role::Write));
            self.push(command, batch);
            batch.push(Request::bare("exec", Role::Write));
        } else if command.name == "multi" {
            self.push_transaction(batch);
        } else {
            self.push(command, batch);
        }
    }

    fn pick(&mut self) -> &'a Command {
        match self.rng.choice(&self.builders) {
            Some(builder) if self.rng.u8(..100) < 20 => builder,
            _ => &self.commands[self.rng.usize(..self.commands.len())],
        }
    }

    fn push_transaction(&mut self, batch: &mut Vec<Request>) {
        batch.push(Request::bare("multi", Role::Write));
        for _ in 0..self.rng.usize(..6) {
            let command = self.pick();
            if !matches!(command.name.as_str(), "exec" | "discard") {
                self.push(command, batch);
            }
        }
        let end = if self.rng.u8(..4) == 0 { "discard" } else { "exec" };
        batch.push(Request::bare(end, Role::Write));
    }

    fn push(&mut self, command: &Command, batch: &mut Vec<Request>) {
        let mut draft = Draft { command, slots: Vec::new() };
        let is_bulk = self.rng.u8(..100) < 3;
        let mut order: Vec<&Arg> = command.args.iter().collect();
        if self.shuffles && UNORDERED.split(' ').any(|name| name == command.name) && self.rng.bool()
        {
            let fixed =
                order.iter().take_while(|arg| !arg.is_optional && arg.token.is_none()).count();
            self.rng.shuffle(&mut order[fixed..]);
        }
        order.into_iter().for_each(|arg| self.expand(arg, is_bulk, &mut draft.slots));
        if command.name == "zadd" && self.rng.u8(..5) == 0 {
            return batch.push(Request::new("zadd", &self.values.lex_members(), Role::Write));
        }
        let mut args = self.values.fill(&draft);
        let is_spoiled = self.rng.u8(..100) < 15;
        if is_spoiled {
            self.spoil(&draft, &mut args);
        } else if (draft.has_token("IDMP") || draft.has_token("IDMPAUTO")) && runs_ahead(&args[0]) {
            // A producer must leave the id to the server, which then counts on from one that the clock is far from.
            let ahead = [&args[0], &FUTURE_STREAM_MS.to_string(), "f", "v"];
            batch.push(Request::new("xadd", &ahead, Role::Upkeep));
            args[draft.place_of("id")] = "*".into();
        }
        let role = if command.is_read_only { Role::Read } else { Role::Write };
        let request = Request::new(&command.name, &args, role);
        if leeway::is_beyond_comparison(&request) {
            return;
        }
        // A spoiled command may set an expiry so near that the servers see it pass at different times.
        let must_delete = is_spoiled && draft.has_relative_expiry();
        let cleanup = (must_delete || leeway::lets_data_differ(&request))
            .then(|| Request::new("del", &args, Role::Upkeep));
        let repairs = leeway::repairs(&request);
        batch.push(request);
        batch.extend(cleanup.into_iter().chain(repairs));
    }

    fn expand<'c>(&mut self, arg: &'c Arg, is_bulk: bool, slots: &mut Vec<Slot<'c>>) {
        if arg.is_optional && self.rng.u8(..100) < 60 {
            return;
        }
        let repeats = match arg.kind {
            _ if !arg.is_multiple => 1,
            Kind::Key => self.rng.usize(1..=3),
            _ if is_bulk && arg.token.is_none() => self.rng.usize(100..700),
            _ => self.rng.usize(1..=4),
        };
        for index in 0..repeats {
            if index == 0 || arg.repeats_token {
                slots.extend(arg.token.as_deref().map(Slot::Token));
            }
            // Only one level repeats in bulk.
            let is_bulk = is_bulk && !arg.is_multiple;
            match &arg.kind {
                Kind::PureToken => {}
                Kind::Block(parts) => {
                    parts.iter().for_each(|part| self.expand(part, is_bulk, slots))
                }
                Kind::OneOf(choices) => {
                    let choice = &choices[self.rng.usize(..choices.len())];
                    self.expand(choice, is_bulk, slots);
                }
                _ => slots.push(Slot::Value(arg)),
            }
        }
    }

    fn spoil(&mut self, draft: &Draft, args: &mut Vec<String>) {
        let junk = JUNK[self.rng.usize(..JUNK.len())].to_owned();
        if args.is_empty() {
            return args.push(junk);
        }
        let (at, other) = (self.rng.usize(..args.len()), self.rng.usize(..args.len()));
        match self.rng.u8(..10) {
            0 => drop(args.remove(at)),
            1 => args.truncate(at),
            2 => args.insert(at, args[at].clone()),
            3 => args.swap(at, other),
            4 => args.push(junk),
            5 => self.add_option(draft.command, args),
            6 => args[at].make_ascii_lowercase(),
            _ if draft.slots.get(at).is_some_and(Slot::is_key) => args.extend_from_within(at..),
            _ => args[at] = junk,
        }
    }

    /// Appends one of the command's options, which may repeat or contradict an earlier one.
    fn add_option(&mut self, command: &Command, args: &mut Vec<String>) {
        let mut extra = Draft { command, slots: Vec::new() };
        for option in command.args.iter().filter(|arg| arg.is_optional) {
            self.expand(option, false, &mut extra.slots);
        }
        // A range by text is only defined on the keys that were chosen for it.
        if !extra.has_token("BYLEX") {
            args.extend(self.values.fill(&extra));
        }
    }
}
