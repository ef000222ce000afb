//! Append-only files: a single one, or a manifest, a base and an increment. What replays must bear a save.

use std::fs;

use super::guard::{self, SCRIPTS};
use super::instance::{Instance, SINGLE_FILE};
use super::scratch::Scratch;
use super::{DIVIDER, Target, divide, drain, encode};
use crate::aof::{Manifest, Replay, Replayed};
use crate::config::Config;
use crate::keyspace::Keyspace;

pub const AOF: Target = Target { run, seeds };

fn run(input: &[u8]) {
    let scratch = Scratch::new();
    match divide(input, DIVIDER) {
        (file, []) => _ = scratch.write(SINGLE_FILE, file),
        (text, files) => {
            if let Ok(manifest) = Manifest::parse(text)
                && let Ok(written) = manifest.to_text()
            {
                assert_eq!(Manifest::parse(written.as_bytes()), Ok(manifest));
            }
            let (base, increment) = divide(files, DIVIDER);
            fs::create_dir(scratch.path.join("appendonlydir")).unwrap();
            scratch.write("appendonlydir/appendonly.aof.manifest", text);
            scratch.write("appendonlydir/base", base);
            scratch.write("appendonlydir/increment", increment);
        }
    }
    let mut instance = Instance::new(&scratch);
    if is_admitted(&instance.state.node.config) && instance.replay().is_ok() {
        instance.assert_survives_saving();
    }
}

/// Reads the files as far as a replay could, and runs nothing.
fn is_admitted(config: &Config) -> bool {
    let Ok(Some(mut replay)) = Replay::open(config) else { return false };
    let mut keyspace = Keyspace::new(config);
    loop {
        match replay.advance(&mut keyspace, config, None) {
            Ok(Replayed::Commands(commands)) => {
                if !commands.iter().all(|(_, request)| guard::admits_logged(request.args())) {
                    return false;
                }
            }
            Ok(Replayed::Other | Replayed::EndOfFile) => {}
            Ok(Replayed::All) | Err(_) => return true,
        }
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let mut instance = Instance::new(&Scratch::new());
    instance.state.keyspace.journal.aof.start();
    instance.add_sample_data();
    let journal = drain(instance.state.keyspace.journal.aof.unread().unwrap());
    let script = encode(&["EVAL", SCRIPTS[0], "0", "INCR", "k"]);
    let unit = [b"#TS:1\r\n".into(), encode(&["MULTI"]), script, encode(&["EXEC"])].concat();
    let preamble = b"REDIS0011\xfe\x01\x00\x01k\x011\xff\0\0\0\0\0\0\0\0";
    let manifest = b"# Files\nfile base seq 1 type b\nfile \"o\\x20d\" seq 1 type h\nfile increment seq 2 type i\n";
    vec![
        [&preamble[..], &unit, b"*2\r\n$3\r\nDEL"].concat(),
        [manifest, &preamble[..], &unit].join(DIVIDER),
        [&manifest[..], &unit, &encode(&["RPUSH", "list", "a", "1"])].join(DIVIDER),
        journal,
        unit,
    ]
}
