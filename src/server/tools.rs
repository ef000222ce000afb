//! The jobs that the binary does when it is called by the name of one of Redis's tools.

use std::ffi::OsString;
use std::mem::ManuallyDrop;
use std::path::Path;
use std::process::ExitCode;
use std::{env, io};

use super::{STACK_BYTES, cli, load_access};
use crate::aof::{self, Remedy};
use crate::base::clock::Clock;
use crate::base::number::parse_i64;
use crate::commands;
use crate::config::Config;
use crate::exec::TrialStart;
use crate::keyspace::Keyspace;
use crate::node::State;
use crate::rdb::{LoadError, Loader, Tally};

/// It gets the arguments after the program's name.
type Tool = fn(&[OsString]) -> ExitCode;

const TOOLS: &[(&str, Tool)] = &[("check-rdb", check_rdb), ("check-aof", check_aof)];

const ABOUT_SETTINGS: &str = "The file is judged as by a server with the default settings. That server's \
    config file and flags may follow its name, such as --databases 32.";

/// Runs the tool that the program's name ends with, as in `redis-check-rdb` or `valkey-check-rdb`.
pub fn run_if_called_as_one() -> Option<ExitCode> {
    let mut arguments = env::args_os();
    let program = arguments.next()?;
    let name = Path::new(&program).file_name()?.to_str()?;
    let (_, tool) = TOOLS.iter().find(|(ending, _)| name.ends_with(ending))?;
    Some(tool(&arguments.collect::<Vec<_>>()))
}

fn check_rdb(arguments: &[OsString]) -> ExitCode {
    let [path, settings @ ..] = arguments else {
        eprintln!(
            "Usage: redis-check-rdb <rdb-file-name> [<config-file>] [--<directive> <value> ...]"
        );
        return ExitCode::FAILURE;
    };
    let Some(config) = read_settings(settings) else { return ExitCode::FAILURE };
    println!("[offset 0] Checking RDB file {}", path.display());
    match read_rdb(Path::new(path), &config) {
        Ok((offset, Tally { keys_loaded, keys_expired, keys_empty, .. })) => {
            println!("[offset {offset}] \\o/ RDB looks OK! \\o/");
            println!("[info] {} keys read", keys_loaded + keys_expired + keys_empty);
            println!("[info] {keys_expired} already expired");
            ExitCode::SUCCESS
        }
        Err(error) => {
            println!("--- RDB ERROR DETECTED ---\n{} {error}", path.display());
            explain_failure(settings)
        }
    }
}

fn check_aof(arguments: &[OsString]) -> ExitCode {
    let request = match arguments {
        [flag, rest @ ..] if flag == "--fix" => Some((Remedy::Fix, rest)),
        [flag, secs, rest @ ..] if flag == "--truncate-to-timestamp" => {
            parse_i64(secs.as_encoded_bytes()).map(|secs| (Remedy::TruncateTo(secs), rest))
        }
        [flag, ..] if flag.as_encoded_bytes().starts_with(b"--") => None,
        rest => Some((Remedy::None, rest)),
    };
    let Some((remedy, [path, settings @ ..])) = request else {
        eprintln!(
            "Usage: redis-check-aof [--fix | --truncate-to-timestamp <unix-seconds>] <manifest-or-file> \
             [<config-file>] [--<directive> <value> ...]"
        );
        return ExitCode::FAILURE;
    };
    let Some(config) = read_settings(settings) else { return ExitCode::FAILURE };
    let outcome = stacker::grow(STACK_BYTES, || {
        // The system frees the keys much faster.
        let mut trial = ManuallyDrop::new(TrialStart::new(state_for_trial(config)?));
        aof::check(Path::new(path), remedy, &mut *trial)
    });
    outcome
        .inspect_err(|error| println!("{error}"))
        .map_or_else(|_| explain_failure(settings), |()| ExitCode::SUCCESS)
}

/// `None` after a mistake has been reported.
fn read_settings(arguments: &[OsString]) -> Option<Config> {
    let arguments: Vec<_> = arguments.iter().map(|argument| argument.as_encoded_bytes()).collect();
    cli::load_from(&arguments, io::stdin()).inspect_err(|error| eprintln!("{error}")).ok()
}

fn explain_failure(settings: &[OsString]) -> ExitCode {
    if settings.is_empty() {
        eprintln!("{ABOUT_SETTINGS}");
    }
    ExitCode::FAILURE
}

/// Only the data and the commands follow `config`, so that a check needs no users, certificates or threads.
fn state_for_trial(config: Config) -> io::Result<State> {
    let mut plain = Config::default();
    plain.renames = config.renames.clone();
    let acl = load_access(&plain)?;
    let mut state = State::new(plain, acl, commands::all().len())?;
    state.keyspace = Keyspace::new(&config);
    state.keyspace.follow_clock(&state.node.clock);
    state.node.config = config;
    Ok(state)
}

/// Returns the offset at which the snapshot ends, and what it holds.
fn read_rdb(path: &Path, config: &Config) -> Result<(u64, Tally), LoadError> {
    let (mut keyspace, mut loader) = (Keyspace::new(config), Loader::open(path, config)?);
    keyspace.follow_clock(&Clock::new());
    loader.only_check();
    loader.step(&mut keyspace, config, None)?;
    Ok((loader.offset(), loader.tally))
}
