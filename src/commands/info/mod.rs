//! `INFO`: the server's figures, in sections.

mod activity;
mod key_sizes;
mod persistence;
mod process;
mod replication;
mod report;
mod sentinel;
mod timing;

use self::Shown::*;
pub(super) use self::report::Report;
use super::prelude::*;
use crate::config::MODULES;
use crate::keyspace::{INDEXED_DATABASE, Keyspace};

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
    ("Modules", ByDefault, modules),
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

fn modules(report: &mut Report, _: &Ctx) {
    for module in MODULES {
        let (name, version) = (module.name, module.version());
        let rest = "api=1,filters=0,usedby=[],using=[],options=[]";
        report.field("module", format_args!("name={name},ver={version},{rest}"));
    }
}

fn info(ctx: &mut Ctx, args: Args) -> CommandResult {
    let is_named = |name: &str| args.iter().any(|word| word.eq_ignore_ascii_case(name.as_bytes()));
    let (wants_all, wants_default) =
        (is_named("all") || is_named("everything"), args.is_empty() || is_named("default"));
    ctx.node.scripts.functions_mut().follow(&ctx.db.libraries);
    ctx.node.stats.note_memory(ctx.node.clock.now());
    let mut report = Report(String::with_capacity(8192));
    let sections = if ctx.node.config.is_sentinel { SENTINEL_SECTIONS } else { SECTIONS };
    for &(title, shown, write) in sections {
        let is_implied = match shown {
            ByDefault => wants_all || wants_default,
            WithAll => wants_all,
            Never => false,
        };
        if is_implied || is_named(title) {
            report.begin(title);
            write(&mut report, ctx);
        }
    }
    let wants_modules = ["everything", "modules", "search"].into_iter().any(is_named);
    let may_name_part = args.iter().any(|word| word.contains(&b'_'));
    if (wants_modules || may_name_part) && !ctx.node.config.is_sentinel {
        ctx.db.in_database(INDEXED_DATABASE, Keyspace::update_indexes);
        search(&mut report, ctx, |title| wants_modules || is_named(title));
    }
    ctx.reply.verbatim(report.0);
    Ok(Done)
}

fn search(report: &mut Report, ctx: &Ctx, is_wanted: impl Fn(&str) -> bool) {
    for (title, fields) in crate::types::info_sections(ctx.db, &ctx.node.config) {
        let title = format!("search_{title}");
        if is_wanted(&title) {
            report.begin(&title);
            fields.iter().for_each(|(name, value)| {
                report.field(format_args!("search_{name}"), value.as_str())
            });
        }
    }
}
