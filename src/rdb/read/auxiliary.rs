//! What a module has saved about itself rather than about a key.
//!
//! A record is read whole before it is looked at, so that the load goes on if it cannot be understood.

use std::collections::VecDeque;
use std::io::BufRead;

use tracing::{info, warn};

use super::error::Cause;
use super::input::Input;
use super::registered::read_field;
use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::rdb::auxiliary::kinds;
use crate::value::registered::{Field, ModuleId, ReadFields, Unreadable};

const UNEXPECTED: Unreadable = Unreadable("a field is missing, or of the wrong kind");

/// Reads one record, after its opcode.
pub fn load_auxiliary_data(
    input: &mut Input<impl BufRead>,
    keyspace: &mut Keyspace,
    config: &Config,
) -> Result<(), Cause> {
    let (id, mut text) = (ModuleId(input.length()?), Vec::new());
    let (name, version, mut record) = (id.name(), id.version(), Record::default());
    let Some(kind) = kinds().iter().find(|kind| kind.id.with_version(version) == id) else {
        info!("Skipping the auxiliary data of the module type '{name}'");
        while read_field(input, &mut text)?.is_some() {}
        return Ok(());
    };
    while let Some(field) = read_field(input, &mut text)? {
        record.fields.push_back(match field {
            Field::Signed(number) => Held::Number(number.cast_unsigned()),
            Field::Unsigned(number) => Held::Number(number),
            Field::Double(number) => Held::Double(number),
            Field::String(bytes) => Held::String(bytes.into()),
            _ => Held::Other,
        });
    }
    let outcome = record.unsigned().and_then(|stage| match stage == kind.stage as u64 {
        false => Ok(()),
        true if version > kind.id.version() => Err(Unreadable("their format is too new")),
        true => (kind.load)(&mut record, version, keyspace, config),
    });
    if let Err(Unreadable(why)) = outcome {
        warn!("Some {} are not loaded ('{name}', version {version}): {why}", kind.description);
    }
    Ok(())
}

enum Held {
    Number(u64),
    Double(f64),
    String(Box<[u8]>),
    Other,
}

#[derive(Default)]
struct Record {
    fields: VecDeque<Held>,
    last_string: Box<[u8]>,
}

impl ReadFields for Record {
    fn signed(&mut self) -> Result<i64, Unreadable> {
        self.unsigned().map(u64::cast_signed)
    }

    fn unsigned(&mut self) -> Result<u64, Unreadable> {
        if let Some(Held::Number(it)) = self.fields.pop_front() { Ok(it) } else { Err(UNEXPECTED) }
    }

    fn double(&mut self) -> Result<f64, Unreadable> {
        if let Some(Held::Double(it)) = self.fields.pop_front() { Ok(it) } else { Err(UNEXPECTED) }
    }

    fn string(&mut self) -> Result<&[u8], Unreadable> {
        let Some(Held::String(bytes)) = self.fields.pop_front() else { return Err(UNEXPECTED) };
        self.last_string = bytes;
        Ok(&self.last_string)
    }
}
