//! The command line: `spindle-server [--check-config] [FILE|-] [--directive value ...]`.
//!
//! clap answers `--help` and `--version`. The other flags are lines of a config file in another
//! spelling, with Redis's rules for where one ends.

use std::ffi::{OsStr, OsString};
use std::io::{self, Read};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

use crate::base::words;
use crate::config::{Config, LoadError, REDIS_VERSION, Reader, VALKEY_VERSION};

const CHECK_CONFIG: &str = "check-config";
const SENTINEL: &[u8] = b"--sentinel";
const COMMAND_LINE: &str = "the command line";
const STANDARD_INPUT: &str = "standard input";

const EXAMPLES: &str = "\
Examples:
  spindle-server
  spindle-server redis.conf --port 7000
  spindle-server --io-threads auto --maxmemory 1gb --save \"\"
  spindle-server --check-config redis.conf
  spindle-server sentinel.conf --sentinel
  echo 'loglevel verbose' | spindle-server -";

pub enum Task {
    Serve,
    Check,
}

/// What the process's arguments ask for. `--help` and `--version` exit here.
pub fn load() -> Result<(Task, Config), LoadError> {
    let matches = command().try_get_matches().unwrap_or_else(|error| {
        if error.kind() == ErrorKind::DisplayVersion {
            print!("{}", version_as(&program_name()));
        }
        error.exit()
    });
    let (task, arguments) = take_task(matches);
    let mut arguments: Vec<_> = arguments.iter().map(Vec::as_slice).collect();
    if program_name().ends_with("-sentinel") {
        arguments.insert(0, SENTINEL);
    }
    let mut config = load_from(&arguments, io::stdin())?;
    config.is_named_valkey = program_name().starts_with("valkey");
    Ok((task, config))
}

fn program_name() -> String {
    let program = std::env::args_os().next().unwrap_or_default();
    Path::new(&program).file_name().unwrap_or_default().to_string_lossy().into()
}

/// What `--version` prints ahead of Spindle's own. Launchers look for `server v=` in what those two print.
fn version_as(program: &str) -> String {
    let (name, version) = match program.split('-').next() {
        Some("redis") => ("Redis", REDIS_VERSION),
        Some("valkey") => ("Valkey", VALKEY_VERSION),
        _ => return String::new(),
    };
    let source = concat!(env!("GIT_SHA1"), ":", env!("GIT_DIRTY"));
    let (bits, build) = (usize::BITS, env!("BUILD_ID"));
    format!("{name} server v={version} sha={source} malloc=jemalloc bits={bits} build={build} ")
}

/// clap sees `--check-config` only in front. It may come last too, as when it is added to a service's command.
fn take_task(mut matches: ArgMatches) -> (Task, Vec<Vec<u8>>) {
    let arguments = matches.remove_many::<OsString>("arguments").into_iter().flatten();
    let (checks, arguments): (Vec<_>, Vec<_>) = arguments
        .map(OsString::into_vec)
        .partition(|argument| argument.strip_prefix(b"--") == Some(CHECK_CONFIG.as_bytes()));
    let is_check = matches.get_flag(CHECK_CONFIG) || !checks.is_empty();
    (if is_check { Task::Check } else { Task::Serve }, arguments)
}

fn command() -> Command {
    let arguments = Arg::new("arguments")
        .value_name("ARGUMENT")
        .help("A config file, or - for standard input; then directives that override it")
        .value_parser(value_parser!(OsString))
        .num_args(1..)
        .allow_hyphen_values(true)
        .trailing_var_arg(true);
    let check = Arg::new(CHECK_CONFIG)
        .long(CHECK_CONFIG)
        .help("Validate the configuration, print what differs from the defaults, and exit")
        .action(ArgAction::SetTrue);
    let version = Arg::new("version")
        .short('v')
        .long("version")
        .help("Print version")
        .action(ArgAction::Version);
    Command::new(env!("CARGO_PKG_NAME"))
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .override_usage("spindle-server [--check-config] [FILE|-] [--directive value ...]")
        .after_help(EXAMPLES)
        .disable_version_flag(true)
        .args([arguments, check, version])
}

pub fn load_from(mut arguments: &[&[u8]], mut stdin: impl Read) -> Result<Config, LoadError> {
    let mut reader = Reader::default();
    if arguments.iter().any(|argument| argument.eq_ignore_ascii_case(SENTINEL)) {
        reader.expect_sentinel();
    }
    // In front it names the mode, and the file follows. Elsewhere it may begin a `sentinel` line.
    while let [SENTINEL, rest @ ..] = arguments {
        arguments = rest;
    }
    if let [file, rest @ ..] = arguments
        && !file.starts_with(b"-")
    {
        reader.read_file(Path::new(OsStr::from_bytes(file)))?;
        arguments = rest;
    }
    if let [b"-", rest @ ..] | [rest @ .., b"-"] = arguments {
        let mut text = Vec::new();
        stdin.read_to_end(&mut text).map_err(|error| LoadError::new(STANDARD_INPUT, error))?;
        reader.read_text(STANDARD_INPUT, &text)?;
        arguments = rest;
    }
    for line in flags_as_lines(arguments) {
        reader.read_line(COMMAND_LINE.into(), line)?;
    }
    reader.finish()
}

/// Each `--name` starts a line, unless the name before it still lacks a value.
fn flags_as_lines(arguments: &[&[u8]]) -> Vec<Vec<u8>> {
    let mut lines: Vec<Vec<u8>> = Vec::new();
    let mut lacks_value = false;
    for argument in arguments {
        match (argument.strip_prefix(b"--"), lines.last_mut()) {
            (Some(flag), _) if !lacks_value => {
                // `--save` and `--sentinel` need no value, and a flag may bring its own: `"--port 7000"`.
                lacks_value = !flag.eq_ignore_ascii_case(b"save")
                    && !argument.eq_ignore_ascii_case(SENTINEL)
                    && words::split(flag).is_ok_and(|words| words.len() == 1);
                lines.push(flag.into());
            }
            (_, Some(line)) => {
                line.push(b' ');
                line.extend(words::quote(argument).bytes());
                lacks_value = false;
            }
            (_, None) => lines.push(words::quote(argument).into()),
        }
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Loads from a command line that is split as a shell would.
    fn load(command_line: &str, stdin: &str) -> Result<Config, LoadError> {
        let arguments = words::split(command_line.as_bytes()).unwrap();
        load_from(&arguments.iter().map(Vec::as_slice).collect::<Vec<_>>(), stdin.as_bytes())
    }

    #[test]
    fn flags_take_every_form_that_redis_knows() {
        for (command_line, name, value) in [
            ("--save 60 1 --loglevel warning", "save", "60 1"),
            ("--save '60 1' --save 5 6", "save", "60 1 5 6"),
            ("--save '' --port 1", "save", ""),
            ("--save --port 1", "save", ""),
            ("--save 60 1 --save", "save", ""),
            ("'--maxmemory 10mb' --port 1", "maxmemory", "10485760"),
            ("loglevel verbose \"--maxmemory '1k'\"", "loglevel", "verbose"),
            ("--requirepass --save --save ''", "requirepass", "--save"),
            (r#"--requirepass "a \"b\"\nport 1""#, "requirepass", "a \"b\"\nport 1"),
            ("--requirepass ''", "requirepass", ""),
            ("--bind 127.0.0.1 -::1", "bind", "127.0.0.1 -::1"),
        ] {
            let config = load(&format!("- {command_line}"), "").unwrap();
            assert_eq!(config.get(&[name.as_bytes()]), [(name, value.into())], "{command_line}");
        }
    }

    #[test]
    fn a_mistake_shows_the_flag_and_the_cause() {
        for (command_line, expected) in [
            ("--invalid", "'invalid'\nBad directive or wrong number of arguments"),
            ("--port=1", "Did you mean 'port'?"),
            ("--requirepass", "'requirepass'\nwrong number of arguments"),
            ("--requirepass --maxmemory-policy noeviction", "wrong number of arguments"),
            ("--port 1 2", "'port \"1\" \"2\"'\nwrong number of arguments"),
            ("--port --bla --hz 1", "'port \"--bla\"'\nargument couldn't be parsed"),
            ("--shutdown-on-sigint", "argument(s) must be one of the following"),
            ("--replicaof --host abc", "'replicaof \"--host\" \"abc\"'\nInvalid master port"),
            ("/missing/redis.conf", "can't open config file '/missing/redis.conf'"),
        ] {
            let error = load(command_line, "").unwrap_err().to_string();
            assert!(error.contains(expected), "{command_line}: {error}");
        }
    }

    #[test]
    fn flags_override_standard_input_which_overrides_the_file() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "port 1\nhz 1\ntimeout 1\nappendonly yes").unwrap();
        let command_line = format!("{} --port 3 --appendonly no -", file.path().display());
        let config = load(&command_line, "port 2\nhz 2").unwrap();
        assert_eq!((config.port, config.hz, config.timeout_secs), (3, 2, 1));
        assert_eq!(config.file.as_deref(), Some(file.path()));
    }

    #[test]
    fn clap_takes_only_help_and_version() {
        use clap::error::ErrorKind::{DisplayHelp, DisplayVersion};
        for (flag, kind) in [("--help", DisplayHelp), ("-v", DisplayVersion)] {
            assert_eq!(command().try_get_matches_from(["", flag]).unwrap_err().kind(), kind);
        }
        let arguments = ["", "--requirepass", "-h", "--save", ""];
        let matches = command().try_get_matches_from(arguments).unwrap();
        assert_eq!(matches.get_raw("arguments").unwrap().collect::<Vec<_>>(), arguments[1..]);
    }
}
