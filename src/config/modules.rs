//! The modules of Redis 8 whose features are built in: what clients and `loadmodule` lines call them.

use super::search;
use super::syntax::{Arity, Cause, Syntax, WRONG_ARGUMENT_COUNT, as_path};
use super::values::Statement;

/// The one module that is compiled into Redis. Its commands have no prefix.
const VECTOR_SETS: &str = "vectorset";

pub struct Module {
    pub name: &'static str,
    /// How the names of its commands and directives begin, before a dot or a dash.
    prefixes: &'static [&'static str],
    /// The names of its file in Redis's images and packages, without `.so`.
    files: &'static [&'static str],
    /// Its older arguments, each with the directive that it sets, or none if it only tunes the module's insides.
    arguments: &'static [(&'static str, Option<&'static str>)],
}

pub const MODULES: &[Module] = &[
    Module {
        name: "ReJSON",
        prefixes: &["json"],
        files: &["rejson", "librejson", "redisjson"],
        arguments: &[],
    },
    Module {
        name: "bf",
        prefixes: &["bf", "cf", "cms", "topk", "tdigest"],
        files: &["redisbloom", "rebloom"],
        arguments: &[
            ("ERROR_RATE", Some("bf-error-rate")),
            ("INITIAL_SIZE", Some("bf-initial-size")),
            ("CF_MAX_EXPANSIONS", Some("cf-max-expansions")),
        ],
    },
    Module {
        name: "timeseries",
        prefixes: &["ts"],
        files: &["redistimeseries"],
        arguments: &[
            ("CHUNK_SIZE_BYTES", Some("ts-chunk-size-bytes")),
            ("CHUNK_TYPE", Some("ts-encoding")),
            ("COMPACTION_POLICY", Some("ts-compaction-policy")),
            ("DUPLICATE_POLICY", Some("ts-duplicate-policy")),
            ("ENCODING", Some("ts-encoding")),
            ("IGNORE_MAX_TIME_DIFF", Some("ts-ignore-max-time-diff")),
            ("IGNORE_MAX_VAL_DIFF", Some("ts-ignore-max-val-diff")),
            ("RETENTION_POLICY", Some("ts-retention-policy")),
            ("LIBMR_PROTOCOL", None),
            ("NUM_THREADS", None),
            ("OSS_GLOBAL_PASSWORD", None),
        ],
    },
    Module {
        name: "search",
        prefixes: &["ft", "_ft", "search"],
        files: &["redisearch", "module-oss"],
        arguments: search::OLDER_NAMES,
    },
    Module { name: VECTOR_SETS, prefixes: &["vset"], files: &["vset"], arguments: &[] },
];

impl Module {
    /// As `MODULE LIST` gives it in Redis 8.8.0.
    pub fn version(&self) -> u32 {
        if self.name == VECTOR_SETS { 1 } else { 80_800 }
    }

    /// The one that has this command in Redis, where no other command begins with a `v`.
    pub fn of_command(name: &str) -> Option<&'static Self> {
        let prefix = if name.starts_with('v') { "vset" } else { name.split_once('.')?.0 };
        MODULES.iter().find(|module| module.prefixes.contains(&prefix))
    }

    /// The one that a `loadmodule` line means. A download has its platform and version after the first dot.
    fn in_file(path: &[u8]) -> Result<&'static Self, Cause> {
        let file = as_path(path).file_name().unwrap_or_default().to_string_lossy();
        let stem = file.split('.').next().unwrap_or_default();
        MODULES.iter().find(|module| module.files.contains(&stem)).ok_or_else(|| {
            let names: Vec<_> = MODULES.iter().map(|it| format!("{}.so", it.files[0])).collect();
            format!(
                "Spindle cannot load the module '{}'. Only these are built in: {}",
                file.escape_debug(),
                names.join(", ")
            )
        })
    }

    /// An argument is an older name, or that of one of the module's directives.
    fn directive_for(&self, argument: &[u8]) -> Result<Option<String>, Cause> {
        let name = String::from_utf8_lossy(argument).to_ascii_lowercase();
        let older = self.arguments.iter().find(|(older, _)| older.eq_ignore_ascii_case(&name));
        match (older, name.split_once('-')) {
            (Some((_, directive)), _) => Ok(directive.map(String::from)),
            (_, Some((prefix, _))) if self.prefixes.contains(&prefix) => Ok(Some(name)),
            _ => Err(format!("The module {} has no argument '{}'", self.name, name.escape_debug())),
        }
    }
}

/// The directives that the words of a `loadmodule` line set, with their values.
pub(super) fn settings(line: &[Vec<u8>]) -> Result<Vec<(String, Vec<u8>)>, Cause> {
    let (path, arguments) = line.split_first().ok_or(WRONG_ARGUMENT_COUNT)?;
    let module = Module::in_file(path)?;
    let (mut words, mut settings) = (arguments.iter().map(Vec::as_slice), Vec::new());
    while let Some(name) = words.next() {
        let is_switch = search::SWITCHES.iter().any(|it| it.as_bytes().eq_ignore_ascii_case(name));
        let value = if is_switch { Some(&b"yes"[..]) } else { words.next() };
        let value = value
            .ok_or_else(|| format!("An argument of the module {} lacks its value", module.name))?;
        if let Some(directive) = module.directive_for(name)? {
            let value = search::newer_value(&directive, value);
            settings.push((directive, value));
        }
    }
    Ok(settings)
}

/// Each line is the path of a module, and its arguments.
pub(super) struct ModuleLines;

impl Syntax for ModuleLines {
    type Value = Vec<Statement>;
    const ARITY: Arity = Arity::Many;

    fn parse(&self, words: &[&[u8]], value: &mut Self::Value) -> Result<(), Cause> {
        let line: Statement = words.iter().map(|word| word.to_vec()).collect();
        settings(&line)?;
        value.push(line);
        Ok(())
    }

    fn show(&self, value: &Self::Value) -> Vec<u8> {
        value.concat().join(&b' ')
    }
}
