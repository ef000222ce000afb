//! The two forms of a snapshot, RDB and commands, behind one set of calls.

use super::commands::{self, command};
use super::encode;
use super::options::SaveOptions;
use super::output::Output;
use crate::base::alloc;
use crate::base::decimal::Decimal;
use crate::config::{REDIS_VERSION, VALKEY_VERSION};
use crate::keyspace::{KeyView, Keyspace, SlotCensus, UsageReader, Used};
use crate::rdb::auxiliary;
use crate::rdb::format::{
    AUX_HIDDEN_SLOTS, AUX_MODULE_DATA, AUX_SLOT_INFO, FIRST_VERSION_WITH_SLOT_INFO, Position,
    VERSION_OF_VALKEY, field, opcode,
};
use crate::value::registered::Field;
use crate::value::{Part, PartOrder};

/// The number of a database's keys and of those that expire, and the same for each slot.
pub type Sizes = ([usize; 2], Vec<SlotCensus>);

#[derive(Clone, Copy)]
pub enum Form {
    Rdb { version: u8, usage: Option<UsageReader> },
    Commands,
}

impl Form {
    /// All that comes before the first key.
    pub fn preface(self, out: &mut impl Output, keyspace: &Keyspace, options: &SaveOptions) {
        let Self::Rdb { version, .. } = self else {
            return preface_of_commands(out, keyspace, options);
        };
        if version == VERSION_OF_VALKEY {
            out.raw(format!("VALKEY{version:03}").as_bytes());
            aux(out, "valkey-ver", VALKEY_VERSION.as_bytes());
        } else {
            out.raw(format!("REDIS{version:04}").as_bytes());
            aux(out, "redis-ver", REDIS_VERSION.as_bytes());
        }
        aux(out, "spindle-ver", env!("CARGO_PKG_VERSION").as_bytes());
        aux(out, "redis-bits", &Decimal::new(usize::BITS));
        aux(out, "ctime", &Decimal::new(keyspace.now().secs()));
        aux(out, "used-mem", &Decimal::new(alloc::used_bytes()));
        aux(out, "aof-base", &Decimal::new(u8::from(options.is_aof_base)));
        if let Some(Position { id, offset, database }) = options.position {
            aux(out, "repl-stream-db", &Decimal::new(database));
            aux(out, "repl-id", &id.0);
            aux(out, "repl-offset", &Decimal::new(offset));
        }
        if !keyspace.hidden_slots().is_empty() {
            aux(out, AUX_HIDDEN_SLOTS, keyspace.hidden_slots().to_string().as_bytes());
        }
        for (_, code) in keyspace.libraries.iter() {
            out.raw(&[opcode::FUNCTION]);
            out.string(code);
        }
        auxiliary_data(out, keyspace, options.audience.has_modules());
    }

    pub fn select(self, out: &mut impl Output, database: usize) {
        match self {
            Self::Rdb { .. } => {
                out.raw(&[opcode::SELECT_DB]);
                out.length(database as u64);
            }
            Self::Commands => command(out, &[b"SELECT", &Decimal::new(database)]),
        }
    }

    /// Lets a reader make room for a database's keys, and for those of them that expire. In a cluster the sizes of
    /// all slots follow, since the keys of one need not stand together.
    pub fn announce_sizes(self, out: &mut impl Output, (sizes, slots): &Sizes) {
        let Self::Rdb { version, .. } = self else { return };
        out.raw(&[opcode::RESIZE_DB]);
        sizes.iter().for_each(|&len| out.length(len as u64));
        for &SlotCensus { slot, keys, expiring_keys } in slots {
            if (FIRST_VERSION_WITH_SLOT_INFO..VERSION_OF_VALKEY).contains(&version) {
                out.raw(&[opcode::SLOT_INFO]);
                [slot.index(), keys, expiring_keys]
                    .into_iter()
                    .for_each(|it| out.length(it as u64));
            } else {
                aux(out, AUX_SLOT_INFO, format!("{slot},{keys},{expiring_keys}").as_bytes());
            }
        }
    }

    #[inline]
    pub fn whole_key(self, out: &mut impl Output, view: KeyView) {
        self.before_value(out, view);
        let string = || view.string().map(|string| string.as_bytes()).unwrap_or_default();
        match (self, view.value()) {
            (Self::Rdb { .. }, None) => out.string(string()),
            (Self::Rdb { version, .. }, Some(value)) => encode::value(out, value, version),
            (Self::Commands, None) => command(out, &[b"SET", view.key(), string()]),
            (Self::Commands, Some(value)) => commands::value(out, view.key(), value),
        }
        self.after_value(out, view);
    }

    #[inline]
    pub fn before_value(self, out: &mut impl Output, view: KeyView) {
        let Self::Rdb { version, usage } = self else { return };
        if let Some(deadline) = view.deadline() {
            out.prefixed(opcode::DEADLINE_MS, &deadline.0.to_le_bytes());
        }
        match usage.map(|usage| view.used(usage)) {
            Some(Used::Times(frequency)) => out.raw(&[opcode::FREQUENCY, frequency]),
            Some(Used::SecsAgo(secs)) => {
                out.raw(&[opcode::IDLE]);
                out.length(secs.into());
            }
            None => {}
        }
        out.raw(&[encode::type_code(view.outline(), version)]);
        out.string(view.key());
    }

    #[inline]
    pub fn after_value(self, out: &mut impl Output, view: KeyView) {
        if let Self::Commands = self {
            commands::deadline(out, view.key(), view.deadline());
        }
    }

    pub fn part_order(self) -> PartOrder {
        if let Self::Commands = self { PartOrder::GroupsFirst } else { PartOrder::GroupsLast }
    }

    pub fn part(self, out: &mut impl Output, key: &[u8], part: &Part) {
        match self {
            Self::Rdb { version, .. } => encode::part(out, part, version),
            Self::Commands => commands::part(out, key, part),
        }
    }
}

/// Another node may have the libraries already, and has its own hidden slots.
fn preface_of_commands(out: &mut impl Output, keyspace: &Keyspace, options: &SaveOptions) {
    if options.has_timestamp {
        out.raw(format!("#TS:{}\r\n", keyspace.now().secs()).as_bytes());
    }
    for (_, code) in keyspace.libraries.iter() {
        match options.slots {
            Some(_) => command(out, &[b"FUNCTION", b"LOAD", b"REPLACE", code]),
            None => command(out, &[b"FUNCTION", b"LOAD", code]),
        }
    }
    for kind in auxiliary::kinds() {
        (kind.rewrite)(keyspace, &mut |words| command(out, words));
    }
    if options.slots.is_none() && !keyspace.hidden_slots().is_empty() {
        let slots = keyspace.hidden_slots().to_string();
        command(out, &[b"CLUSTER", b"SYNCSLOTS", b"CONF", b"HIDE", slots.as_bytes()]);
    }
}

/// A server without the module refuses a file with its data. For such a reader it goes into a field that only
/// Spindle looks at.
fn auxiliary_data(out: &mut impl Output, keyspace: &Keyspace, reader_has_modules: bool) {
    for kind in auxiliary::kinds() {
        let Some(version) = (kind.version_for)(keyspace) else { continue };
        let mut record = Vec::new();
        record.length(kind.id.with_version(version).0);
        encode::tagged_field(&mut record, Field::Unsigned(kind.stage as u64));
        (kind.save)(keyspace, version, &mut |it| encode::tagged_field(&mut record, it));
        record.length(field::END);
        match reader_has_modules {
            true => out.prefixed(opcode::MODULE_AUX, &record),
            false => aux(out, AUX_MODULE_DATA, &record),
        }
    }
}

fn aux(out: &mut impl Output, name: &str, value: &[u8]) {
    out.raw(&[opcode::AUX]);
    out.string(name.as_bytes());
    out.string(value);
}
