//! The `FUNCTION` commands of a log. They keep the libraries' sources right, and run nothing.

use crate::base::words;
use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::rdb::Loader;
use crate::resp::{Args, Error};

/// The version and checksum that end a payload.
const TRAILER_BYTES: usize = 10;

/// `args` follow the word `FUNCTION`. The server that logged them has accepted them.
pub fn replay_function(keyspace: &mut Keyspace, config: &Config, args: Args) -> Result<(), Error> {
    let libraries = &mut keyspace.libraries;
    let words: Vec<&[u8]> = args.iter().collect();
    match (&args.get(0).unwrap_or_default().to_ascii_uppercase()[..], &words[..]) {
        (b"LOAD", [_, .., source]) => add(libraries, source)?,
        (b"DELETE", [_, name]) => {
            libraries.retain(|source| name_of(source).as_deref() != Some(name))
        }
        (b"FLUSH", _) => libraries.clear(),
        (b"RESTORE", [_, payload, policy @ ..]) => {
            let sources =
                unpack(payload, config).ok_or(Error::new("ERR The payload is damaged"))?;
            if policy.iter().any(|word| word.eq_ignore_ascii_case(b"FLUSH")) {
                libraries.clear();
            }
            sources.iter().try_for_each(|source| add(libraries, source))?;
        }
        _ => return Err(Error::new("ERR Unknown form of FUNCTION")),
    }
    Ok(())
}

fn add(libraries: &mut Vec<Box<[u8]>>, source: &[u8]) -> Result<(), Error> {
    let name = name_of(source).ok_or(Error::new("ERR Library name was not given"))?;
    libraries.retain(|other| name_of(other).as_ref() != Some(&name));
    libraries.push(source.into());
    Ok(())
}

/// From a first line such as `#!lua name=mine`.
fn name_of(source: &[u8]) -> Option<Vec<u8>> {
    let line = source.strip_prefix(b"#!")?.split(|&byte| byte == b'\n').next()?;
    words::split(line).ok()?.into_iter().find_map(|word| {
        let (key, name) = word.split_at_checked("name=".len())?;
        key.eq_ignore_ascii_case(b"name=").then(|| name.to_vec())
    })
}

/// A payload is the middle of a snapshot that has nothing but libraries.
fn unpack(payload: &[u8], config: &Config) -> Option<Vec<Box<[u8]>>> {
    let records = payload.get(..payload.len().checked_sub(TRAILER_BYTES)?)?;
    let snapshot = [b"REDIS0011", records, b"\xFF\0\0\0\0\0\0\0\0"].concat();
    let mut keyspace = Keyspace::new(config);
    let mut loader = Loader::new(&snapshot[..], snapshot.len() as u64, config, true).ok()?;
    loader.step(&mut keyspace, config, None).ok()?;
    Some(keyspace.libraries)
}
