//! The subcommands of `SENTINEL` that read and change settings.

use super::{machine, save};
use crate::base::glob;
use crate::commands::prelude::*;
use crate::monitoring::logging;
use crate::sentinel::{Fault, Options, can_run};

const LOG_LEVEL: &str = "loglevel";
const SCRIPTS_DENIED: Error = Error::new(
    "ERR Reconfiguration of scripts path is denied for security reasons. Check the deny-scripts-reconfig \
     configuration directive in your Sentinel configuration",
);

pub fn rows() -> Vec<Command> {
    vec![
        Command::new("set", -5, set).secrets(Secrets::After(&[("AUTH-PASS", 1)])).doc(
            "2.8.4",
            "master-name <option value>...",
            "Changes the settings of a master.",
        ),
        Command::new("config", -4, config).secrets(Secrets::After(&[("SENTINEL-PASS", 1)])).doc(
            "6.2.0",
            "<GET parameter... | SET <parameter value>...>",
            "Reads or changes the Sentinel's own settings.",
        ),
        Command::new("debug", -2, debug).doc(
            "7.0.0",
            "[<parameter value>...]",
            "Reads or changes the periods of the protocol, until a restart.",
        ),
    ]
}

/// The options before a bad one stay changed, and are saved at the end of the turn.
fn set(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (name, machine) = (args.bytes()?, machine(ctx.node)?);
    machine.master_address(name)?;
    while let Some(word) = args.next_word() {
        let option = String::from_utf8_lossy(word).to_lowercase();
        let count = if option == "rename-command" { 2 } else { 1 };
        let values: Vec<_> = args.iter().take(count).collect();
        args = args.skip(values.len());
        let is_script = matches!(&*option, "notification-script" | "client-reconfig-script");
        if is_script && !values.is_empty() && !machine.options().allows_scripts_reconfig {
            return Err(SCRIPTS_DENIED);
        }
        machine
            .set(name, &option, &values, can_run)
            .map_err(|fault| refuse(fault, "SET", word, &values))?;
    }
    save(ctx)
}

fn debug(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let machine = machine(ctx.node)?;
    if args.is_empty() {
        let periods = machine.periods().list();
        ctx.reply.map(periods.len());
        for (name, period_ms) in periods {
            ctx.reply.bulk(name);
            ctx.reply.bulk(period_ms.to_string());
        }
        return Ok(Done);
    }
    while let Some(name) = args.next_word() {
        let value = args.next_word().ok_or_else(|| refuse(Fault::Unknown, "DEBUG", name, &[]))?;
        machine
            .periods_mut()
            .set(name, value)
            .map_err(|fault| refuse(fault, "DEBUG", name, &[value]))?;
    }
    ctx.ok()
}

fn refuse(fault: Fault, subcommand: &str, option: &[u8], values: &[&[u8]]) -> Error {
    let option = String::from_utf8_lossy(option);
    Error::from(match fault {
        Fault::Unknown => format!(
            "ERR Unknown option or number of arguments for SENTINEL {subcommand} '{option}'"
        ),
        Fault::Invalid(index) => {
            let value = String::from_utf8_lossy(values[index]);
            format!("ERR Invalid argument '{value}' for SENTINEL {subcommand} '{option}'")
        }
        Fault::ControlCharacters => {
            let what = if values.len() > 1 { " arguments" } else { "" };
            format!("ERR {}{what} must not contain control characters", option.to_lowercase())
        }
        Fault::NotExecutable(kind) => {
            format!("ERR {kind} script seems non existing or non executable")
        }
    })
}

fn config(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    match args.keyword().as_deref() {
        Some(b"GET") => config_get(ctx, args),
        Some(b"SET") if args.len() > 1 => config_set(ctx, args),
        _ => Err(Error::new(
            "ERR Only SENTINEL CONFIG GET <param> [<param> <param> ...] / SET <param> <value> [<param> <value> ...] \
             are supported.",
        )),
    }
}

fn config_get(ctx: &mut Ctx, args: Args) -> CommandResult {
    let mut left = Vec::from(machine(ctx.node)?.options().list());
    left.extend(ctx.node.config.get(&[LOG_LEVEL.as_bytes()]));
    let mut found = Vec::new();
    for pattern in args.iter() {
        found.extend(
            left.extract_if(.., |(name, _)| glob::matches_ignoring_case(pattern, name.as_bytes())),
        );
    }
    ctx.reply.map(found.len());
    for (name, value) in found {
        ctx.reply.bulk(name);
        ctx.reply.bulk(value);
    }
    Ok(Done)
}

/// Changes all of them, or none.
fn config_set(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (mut options, mut log_level) =
        (machine(ctx.node)?.options().clone(), ctx.node.config.loglevel);
    let (known, mut seen) = (Options::default().list().map(|(name, _)| name), Vec::new());
    while let Some(word) = args.next_word() {
        let spelled = String::from_utf8_lossy(word);
        let name =
            known.into_iter().chain([LOG_LEVEL]).find(|name| spelled.eq_ignore_ascii_case(name));
        let name =
            name.ok_or_else(|| format!("ERR Invalid argument '{spelled}' to SENTINEL CONFIG SET"))?;
        if seen.contains(&name) {
            return Err(format!("ERR Duplicate argument '{spelled}' to SENTINEL CONFIG SET").into());
        }
        seen.push(name);
        let value =
            args.next_word().ok_or_else(|| format!("ERR Missing argument '{spelled}' value"))?;
        let outcome = match name {
            LOG_LEVEL => {
                let changed = ctx.node.config.with_changes(&[(word, value)], false);
                changed.map(|config| log_level = config.loglevel).or(Err(Fault::Invalid(0)))
            }
            _ => options.set(name, value),
        };
        outcome.map_err(|fault| match fault {
            Fault::ControlCharacters => {
                format!("ERR '{spelled}' must not contain control characters")
            }
            _ => format!(
                "ERR Invalid value '{}' to SENTINEL CONFIG SET '{spelled}'",
                String::from_utf8_lossy(value)
            ),
        })?;
    }
    machine(ctx.node)?.set_options(options);
    ctx.node.config.loglevel = log_level;
    logging::configure(&ctx.node.config);
    save(ctx)
}
