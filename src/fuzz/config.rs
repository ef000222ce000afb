//! The config reader. The input is a file and later changes, which `CONFIG REWRITE` must bring into the file.

use std::path::Path;

use super::scratch::Scratch;
use super::{DIVIDER, Target, divide};
use crate::base::words;
use crate::config::{Config, LoadError, Reader, decode};

pub const CONFIG: Target = Target { run, seeds };

fn run(input: &[u8]) {
    let (text, changes) = divide(input, DIVIDER);
    if opens_paths(text) || opens_paths(changes) {
        return;
    }
    let scratch = Scratch::new();
    let path = scratch.write("redis.conf", text);
    let Ok(config) = read(&path, changes).map_err(|error| error.to_string()) else { return };
    config.warnings();
    config.rewrite().unwrap();
    let again = read(&path, b"").unwrap();
    for (before, after) in config.get(&[b"*"]).into_iter().zip(again.get(&[b"*"])) {
        assert_eq!(before, after);
    }
    assert!(config.users.iter().all(|user| again.users.contains(user)));
    assert_eq!(config.users.len(), again.users.len());
}

fn read(path: &Path, changes: &[u8]) -> Result<Config, LoadError> {
    let mut reader = Reader::default();
    reader.read_file(path)?;
    reader.read_text("the changes", changes)?;
    reader.finish()
}

/// Only `include` and `dir` make the reader look at a path. A rewrite may turn a carriage return into a line's end.
pub fn opens_paths(text: &[u8]) -> bool {
    let lines = decode(text).lines;
    let parts = lines.iter().flat_map(|line| line.split(|&byte| byte == b'\r').chain([&line[..]]));
    let names =
        parts.filter_map(|part| Some(words::split(part).ok()?.first()?.to_ascii_lowercase()));
    names.into_iter().any(|name| name.ends_with(b"include") || name.ends_with(b"dir"))
}

fn seeds() -> Vec<Vec<u8>> {
    let defaults = Config::default().get(&[b"*"]);
    let lines = defaults.iter().filter(|(name, _)| !name.ends_with("dir"));
    let lines: Vec<_> =
        lines.map(|(name, value)| format!("{name} {}\n", words::quote(value))).collect();
    let mut texts: Vec<_> =
        lines.chunks(8).map(|lines| format!("hz 5\n--\n{}", lines.concat())).collect();
    texts.extend(
        [
            "# A comment\r\nsave 1 2\r\nsave \"3 4\"\r\nmaxmemory 1gb\n--\nsave ''\nmaxmemory-clients 5%",
            "user a on >b ~* (+get)\nrename-command get ''\n--\nuser b off\nrequirepass \"a\\x00 b\"",
            "replicaof host 1\nbind a -b\n--\nslaveof no one\nnotify-keyspace-events KEA\nio-threads auto",
            "\u{feff}server-cpulist 0-3:2,5\n--\nclient-output-buffer-limit pubsub 1mb 1k 1\nunixsocketperm 700",
            "h\0z\0 \x001\0\n\0",
        ]
        .map(String::from),
    );
    texts.into_iter().map(Vec::from).collect()
}
