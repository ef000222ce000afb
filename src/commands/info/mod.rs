//! `INFO`: the server's figures, in sections.

mod activity;
mod key_sizes;
mod persistence;
mod process;
mod replication;
mod sentinel;
mod timing;

use std::fmt::{self, Display, Write};

use self::Shown::*;
use super::prelude::*;

pub fn commands() -> Vec<Command> {
    vec![Command::new("info", -1, info).flags(LOADING | STALE).dangerous().tips(SHARD_REPORTS).doc(
        "1.0.0",
        "[section...]",
        "Reports the server's state and counters.",
    )]
}

/// When a section is shown without being named.
#[derive(Clone, Copy)]
enum Shown {
    ByDefault,
    WithAll,
    Never,
}

/// Title, when it is shown, and what writes it.
type Section = (&'static str, Shown, fn(&mut Report, &Ctx));

const SECTIONS: &[Section] = &[
    ("Server", ByDefault, process::server),
    ("TLS", WithAll, process::tls),
    ("Clients", ByDefault, activity::clients),
    ("Memory", ByDefault, process::memory),
    ("Persistence", ByDefault, persistence::persistence),
    ("Threads", ByDefault, process::threads),
    ("Stats", ByDefault, activity::stats),
    ("Replication", ByDefault, replication::replication),
    ("CPU", ByDefault, process::cpu),
    ("Hotkeys", ByDefault, timing::hot_keys),
    ("Modules", ByDefault, |_, _| {}),
    ("Commandstats", WithAll, activity::commands),
    ("Errorstats", ByDefault, activity::errors),
    ("Latencystats", WithAll, timing::percentiles),
    ("Cluster", ByDefault, |report, ctx| {
        report.field("cluster_enabled", u8::from(ctx.node.cluster.is_some()))
    }),
    ("Keyspace", ByDefault, activity::keyspace),
    ("Keysizes", ByDefault, key_sizes::key_sizes),
    ("Debug", Never, timing::debug),
];

const SENTINEL_SECTIONS: &[Section] = &[
    ("Server", ByDefault, process::server),
    ("Clients", ByDefault, activity::clients),
    ("Stats", ByDefault, activity::stats),
    ("CPU", ByDefault, process::cpu),
    ("Sentinel", ByDefault, sentinel::sentinel),
];

struct Report(String);

/// A number that is not negative, with two places. `{:.2}` takes five times as long.
struct Hundredths(f64);

impl Display for Hundredths {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let hundredths = (self.0 * 100.0).round() as u64;
        write!(out, "{}.{:02}", hundredths / 100, hundredths % 100)
    }
}

impl Report {
    /// A line break in a value, such as a path, would forge a field.
    fn field(&mut self, name: impl Display, value: impl Display) {
        let start = self.0.len();
        _ = write!(self.0, "{name}:{value}");
        if memchr::memchr2(b'\r', b'\n', &self.0.as_bytes()[start..]).is_some() {
            let line = self.0.split_off(start).replace(['\r', '\n'], " ");
            self.0.push_str(&line);
        }
        self.0.push_str("\r\n");
    }

    /// Counts of things that Spindle never has or does, for the dashboards that ask.
    fn zeros(&mut self, names: &[&str]) {
        names.iter().for_each(|name| self.field(name, 0));
    }

    /// How far one size lies above another, as a ratio and in bytes.
    fn excess(&mut self, name: &str, bytes: usize, base_bytes: usize) {
        let ratio = bytes as f64 / base_bytes.max(1) as f64;
        self.field(format_args!("{name}_ratio"), Hundredths(ratio));
        self.field(format_args!("{name}_bytes"), bytes as i64 - base_bytes as i64);
    }

    /// A size, and the same in the largest unit that fits.
    fn size(&mut self, name: &str, bytes: usize) {
        self.field(name, bytes);
        let name = format_args!("{name}_human");
        match bytes.checked_ilog2().unwrap_or(0) as usize / 10 {
            0 => self.field(name, format_args!("{bytes}B")),
            unit => {
                let count = Hundredths(bytes as f64 / (1u64 << (10 * unit)) as f64);
                self.field(name, format_args!("{count}{}", &"BKMGTPE"[unit..=unit]));
            }
        }
    }
}

fn info(ctx: &mut Ctx, args: Args) -> CommandResult {
    let is_named = |name: &str| args.iter().any(|word| word.eq_ignore_ascii_case(name.as_bytes()));
    let (wants_all, wants_default) =
        (is_named("all") || is_named("everything"), args.is_empty() || is_named("default"));
    let mut report = Report(String::with_capacity(8192));
    ctx.node.scripts.functions_mut().follow(&ctx.db.libraries);
    ctx.node.stats.note_memory(ctx.node.clock.now());
    let sections = if ctx.node.config.is_sentinel { SENTINEL_SECTIONS } else { SECTIONS };
    for &(title, shown, write) in sections {
        let is_implied = match shown {
            ByDefault => wants_all || wants_default,
            WithAll => wants_all,
            Never => false,
        };
        if is_implied || is_named(title) {
            let gap = if report.0.is_empty() { "" } else { "\r\n" };
            _ = write!(report.0, "{gap}# {title}\r\n");
            write(&mut report, ctx);
        }
    }
    ctx.reply.verbatim(report.0);
    Ok(Done)
}
