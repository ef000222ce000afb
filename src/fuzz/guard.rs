//! Keeps out the requests that reach beyond the server's memory, or that rightly have no end.

use crate::commands;
use crate::rdb::payload;
use crate::resp::Args;
use crate::spec::Flags;

/// The only scripts that run. The first calls the command that its arguments spell.
pub const SCRIPTS: &[&str] = &[
    "return redis.pcall(unpack(ARGV))",
    "redis.setresp(3) return {redis.call(unpack(ARGV)), KEYS}",
    "#!lua flags=no-writes\nreturn cjson.encode(redis.call(unpack(ARGV)))",
    "return {{double = tonumber(ARGV[1])}, {map = KEYS}, {set = ARGV}, {err = ARGV[2]}}",
];

pub const LIBRARY: &str = "#!lua name=library
    redis.register_function('call', function(keys, args) return redis.pcall(unpack(args)) end)";

/// The only directives that `CONFIG SET` changes.
pub const DIRECTIVES: &[&str] = &[
    "hash-max-listpack-entries",
    "hash-max-listpack-value",
    "list-max-listpack-size",
    "set-max-intset-entries",
    "set-max-listpack-entries",
    "set-max-listpack-value",
    "zset-max-listpack-entries",
    "zset-max-listpack-value",
    "stream-node-max-bytes",
    "stream-node-max-entries",
    "maxmemory",
    "maxmemory-policy",
    "lfu-log-factor",
    "lfu-decay-time",
    "lazyfree-lazy-server-del",
    "notify-keyspace-events",
    "slowlog-log-slower-than",
    "slowlog-max-len",
    "tracking-table-max-keys",
];

/// The only administrators' commands that run, by the start of their names.
const ADMINISTRATIVE: &str = "acl|deluser acl|dryrun acl|getuser acl|list acl|log acl|setuser acl|users \
    client| config|get config|resetstat latency| monitor pfdebug slowlog|";

/// Whether a client may send this.
pub fn admits(request: Args) -> bool {
    let Some(command) = commands::find_for(request) else { return true };
    let is_script = |index| request.get(index).is_some_and(|word| is_among(word, SCRIPTS));
    let is_library = |source: &[u8]| source == LIBRARY.as_bytes();
    let calls_safely = || !request.iter().any(|word| is_among(word, &["migrate"]));
    match &*command.spec.name {
        "migrate" => false,
        "config|set" => request.skip(2).iter().step_by(2).all(|name| is_among(name, DIRECTIVES)),
        "eval" | "eval_ro" => is_script(1) && calls_safely(),
        "script|load" => is_script(2),
        "function|load" => request.iter().next_back().is_some_and(is_library),
        "function|restore" => (request.get(2))
            .and_then(|dump| payload::Reader::new(dump, false)?.libraries().ok())
            .is_none_or(|sources| sources.iter().all(|source| is_library(source))),
        _ if command.spec.flags.contains(Flags::RUNS_SCRIPT) => calls_safely(),
        name if command.spec.flags.contains(Flags::ADMIN) => {
            ADMINISTRATIVE.split(' ').any(|start| name.starts_with(start))
        }
        _ => true,
    }
}

/// Whether a log may hold this. Its snapshot can bring any function.
pub fn admits_logged(request: Args) -> bool {
    let name = request.get(0).unwrap_or_default();
    admits(request) && !is_among(name, &["fcall", "fcall_ro"])
}

fn is_among(word: &[u8], names: &[&str]) -> bool {
    names.iter().any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
}
