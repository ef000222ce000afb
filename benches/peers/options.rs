//! The command line.

use std::path::PathBuf;

use clap::{Arg, ArgAction, Command, value_parser};

#[derive(Clone)]
pub struct Options {
    /// Spindle, then its peers.
    pub contenders: Vec<Contender>,
    pub rounds: u32,
    pub keys: u64,
    pub value_bytes: u32,
    pub writes_docs: bool,
    filters: Vec<String>,
}

#[derive(Clone)]
pub struct Contender {
    pub name: String,
    pub program: PathBuf,
}

impl Options {
    pub fn from_command_line() -> Self {
        let mut matches = command().get_matches();
        let own_build = || env!("CARGO_BIN_EXE_spindle-server").into();
        let program = matches.remove_one("spindle").unwrap_or_else(own_build);
        let mut contenders = vec![Contender { name: "Spindle".into(), program }];
        contenders.extend(matches.remove_many::<Contender>("peer").into_iter().flatten());
        Self {
            contenders,
            rounds: matches.remove_one("rounds").expect("a default"),
            keys: matches.remove_one("keys").expect("a default"),
            value_bytes: matches.remove_one("value-bytes").expect("a default"),
            writes_docs: matches.get_flag("write"),
            filters: matches.remove_many("filter").into_iter().flatten().collect(),
        }
    }

    /// A filter can also be the name of one of the measure's rows.
    pub fn selects(&self, measure: &str) -> bool {
        let names_a_row = |filter: &str| {
            filter.strip_prefix(measure).is_some_and(|it| it.starts_with(['/', ':']))
        };
        self.filters.is_empty()
            || self.filters.iter().any(|filter| measure.contains(filter) || names_a_row(filter))
    }
}

fn command() -> Command {
    let option =
        |name, value_name, help| Arg::new(name).long(name).value_name(value_name).help(help);
    Command::new("peers").about("Measures Spindle beside other servers").args([
        Arg::new("filter").action(ArgAction::Append).help(
            "Run only the measures whose name contains one of these, such as speed, sweep, sweep/hash/hget/, floor, latency, \
             memory, types/, vectors/, search/, burst, model, crowding, idle, scale, tenfold, limits, snapshot, mixed/, cluster/, eviction, failover or speed/get-16",
        ),
        option("peer", "NAME=PATH", "A server to compare with; may be repeated")
            .action(ArgAction::Append)
            .value_parser(parse_peer),
        option("spindle", "PATH", "Measure this build instead of the one just made")
            .value_parser(value_parser!(PathBuf)),
        option("rounds", "COUNT", "How often each server is measured")
            .value_parser(value_parser!(u32).range(1..))
            .default_value("3"),
        option("keys", "COUNT", "How many keys, documents or items of a collection; a tenth as many vectors")
            .value_parser(value_parser!(u64).range(100..=100_000_000))
            .default_value("1000000"),
        // A value is an argument of redis-benchmark, and Linux limits those to 128 KiB.
        option("value-bytes", "BYTES", "The size of a value")
            .value_parser(value_parser!(u32).range(1..128 * 1024))
            .default_value("32"),
        Arg::new("write").long("write").action(ArgAction::SetTrue).help("Put the results in the docs, and draw their chart"),
        Arg::new("bench").long("bench").action(ArgAction::Count).hide(true),
    ])
}

fn parse_peer(text: &str) -> Result<Contender, &'static str> {
    let (name, program) = text.split_once('=').ok_or("expected NAME=PATH")?;
    Ok(Contender { name: name.into(), program: program.into() })
}
