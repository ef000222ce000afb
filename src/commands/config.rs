//! `CONFIG`: the settings of the running server.

use std::path::Path;

use super::prelude::*;
use crate::cluster;
use crate::config::{Config, RewriteError, SetError, SlotStats};
use crate::monitoring::stats::Stats;
use crate::net::Tls;
use crate::rdb::Audience;

pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler| {
        Command::new(name, arity, handler).flags(ADMIN | NO_SCRIPT | LOADING | STALE)
    };
    vec![
        Command::container("config")
            .doc("2.0.0", "", "Reads and changes the settings.")
            .subcommands([
                row("get", -3, get).doc(
                    "2.0.0",
                    "parameter...",
                    "Shows the directives that match, with their values.",
                ),
                row("set", -4, set).secrets(Secrets::DirectiveValues).tips(EVERY_NODE).doc(
                    "2.0.0",
                    "<parameter value>...",
                    "Changes directives: all of them, or none.",
                ),
                row("rewrite", 2, |ctx, _| rewrite(ctx, Config::rewrite)).tips(EVERY_NODE).doc(
                    "2.8.0",
                    "",
                    "Writes the settings to the config file, keeping its comments.",
                ),
                row("resetstat", 2, resetstat).tips(EVERY_NODE).doc(
                    "2.0.0",
                    "",
                    "Sets the counters of INFO to zero.",
                ),
            ]),
    ]
}

fn get(ctx: &mut Ctx, args: Args) -> CommandResult {
    let found = ctx.node.config.get(&args.iter().collect::<Vec<_>>());
    ctx.reply.map(found.len());
    for (name, value) in found {
        ctx.reply.bulk(name);
        ctx.reply.bulk(value);
    }
    Ok(Done)
}

fn set(ctx: &mut Ctx, args: Args) -> CommandResult {
    args.check_pairs()?;
    let (config, pairs) = (&ctx.node.config, args.pairs().collect::<Vec<_>>());
    // A load looks for its files in `dir`.
    if (ctx.node.persistence.is_loading() || ctx.node.replication.is_loading_aside())
        && pairs.iter().any(|(name, _)| name.eq_ignore_ascii_case(b"dir"))
    {
        return Err(errors::STILL_LOADING);
    }
    let changed = config.with_changes(&pairs, ctx.session.has(config.enable_protected_configs));
    let names: Vec<_> = pairs.iter().map(|&(name, _)| name).collect();
    let old = config.clone();
    changed
        .and_then(|new| check_against_data(&new, ctx).map(|()| new))
        .and_then(|new| adopt(ctx, new, &names))
        .map_err(|error| format!("ERR {error}"))?;
    if let Err(refusal) = follow_with_aof(ctx) {
        if let Err(error) = adopt(ctx, old, &names).and_then(|()| follow_with_aof(ctx)) {
            tracing::warn!("Could not go back to the settings from before: {error}");
        }
        return Err(format!("ERR {refusal}").into());
    }
    // It comes last, since the passwords that it replaces could not be put back.
    if ctx.node.config.requirepass != old.requirepass {
        ctx.node.acl.require_password(&ctx.node.config.requirepass);
    }
    ctx.ok()
}

fn adopt(ctx: &mut Ctx, new: Config, names: &[&[u8]]) -> Result<(), SetError> {
    ctx.node.reconfigure(new, names)?;
    ctx.db.configure(&ctx.node.config);
    ctx.node.choose_expiry(ctx.db);
    ctx.node.upkeep.schedule_eviction();
    Ok(())
}

/// Turns the AOF on or off, or moves it, as the settings now ask.
fn follow_with_aof(ctx: &mut Ctx) -> Result<(), SetError> {
    let may_start = ctx.stands_alone();
    let outcome = ctx.node.persistence.reconfigure_aof(ctx.db, &mut ctx.node.config, may_start);
    outcome.map_err(|_| {
        SetError::not_applied("appendonly", "Unable to turn on AOF. Check server logs.")
    })
}

/// Refuses settings that the keys in memory rule out.
fn check_against_data(new: &Config, ctx: &Ctx) -> Result<(), SetError> {
    const TOO_LATE: &str = "memory tracking cannot be enabled at runtime";
    let old = &ctx.node.config;
    if new.key_memory_histograms && !old.key_memory_histograms {
        return Err(SetError::not_applied("key-memory-histograms", TOO_LATE));
    }
    if new.cluster_enabled
        && (new.cluster_slot_stats - old.cluster_slot_stats).contains(SlotStats::MEM)
    {
        return Err(SetError::not_applied("cluster-slot-stats-enabled", TOO_LATE));
    }
    let is_changed = (new.rdb_version, new.rdb_dialect) != (old.rdb_version, old.rdb_dialect);
    match Audience::of_files(new).version_for(ctx.db.newest_feature()) {
        Err(unfit) if is_changed && unfit.is_guarded() => {
            Err(SetError::not_applied(unfit.directive(), unfit))
        }
        _ => Ok(()),
    }
}

pub(super) fn rewrite(
    ctx: &mut Ctx,
    write: fn(&Config) -> Result<(), RewriteError>,
) -> CommandResult {
    ctx.node.config.users = ctx.node.acl.to_statements(&ctx.node.config);
    let mut config = ctx.node.config.clone();
    // A node's master stands in `nodes.conf`. A config file that named it would stop the next start.
    config.replicaof.take_if(|_| ctx.node.cluster.is_some());
    if config.file.is_some() {
        check_start(&config).map_err(|cause| format!("ERR Rewriting config file: {cause}"))?;
    }
    write(&config).map_err(|error| format!("ERR {error}"))?;
    tracing::info!("CONFIG REWRITE executed with success.");
    ctx.ok()
}

/// A running server can pass through settings with which none starts, as on its way from one port to another.
fn check_start(config: &Config) -> Result<(), String> {
    if !config.listens() {
        return Err("Configured to not listen anywhere".into());
    }
    if config.cluster_enabled {
        cluster::check(config)?;
    }
    check_relative_paths(config)
}

/// A relative path leads elsewhere once `dir` has changed.
fn check_relative_paths(config: &Config) -> Result<(), String> {
    let is_lost = |path: &Path| path.is_relative() && !config.dir.join(path).exists();
    // The start creates these files, but not their folders.
    let folders = config.logfile.iter().chain(&config.unixsocket).filter_map(|path| path.parent());
    if let Some(path) = folders.chain(config.aclfile.as_deref()).find(|path| is_lost(path)) {
        return Err(format!("{} is not in dir", path.display()));
    }
    // Which of these the start needs depends on the other TLS directives.
    if config.tls_paths().any(|path| is_lost(path)) {
        Tls::load(config)?;
    }
    Ok(())
}

fn resetstat(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.node.stats = Stats::new(super::all().len());
    ctx.node.net.reset_stats();
    ctx.node.replication.reset_stats();
    ctx.node.cluster.iter_mut().for_each(|cluster| cluster.bus_mut().reset_stats());
    ctx.node.persistence.reset_stats();
    ctx.db.stats = Default::default();
    ctx.db.lazy_free.reset_stats();
    ctx.node.scripts.cache_mut().reset_stats();
    ctx.ok()
}
