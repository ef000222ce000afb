//! What `DUMP` gives and `RESTORE` takes: a value's type and encoding, the format's version, and a checksum.

use super::audience::{Audience, first_version_with};
use super::format::{code, field, new_checksum, opcode};
use super::read::{Cause, Decoder, Input, Version, ensure};
use super::write::{Compressing, Output, encode};
use crate::base::lzf::Compressor;
use crate::collections::record::Payload;
use crate::config::Config;
use crate::keyspace::{Feature, KeyView, Libraries};
use crate::value::Value;
use crate::value::registered::{Field, ModuleId};

/// The type, the version and the checksum.
const FRAME_BYTES: usize = 1 + 2 + 8;

/// A payload is for one reader who can refuse it, so a value that the chosen format cannot hold gets another.
pub fn dump(view: KeyView, config: &Config) -> Vec<u8> {
    dump_for(Audience::of_files(config), view, config)
}

/// The other keys that the value names are left out, since they will not be where it goes.
pub fn dump_for(audience: Audience, view: KeyView, config: &Config) -> Vec<u8> {
    let unlinked = view.value().and_then(Value::unlinked);
    dump_value(audience, view, unlinked.as_ref().or(view.value()), config)
}

/// As [`dump`], for a log, whose reader has the same keys.
pub fn dump_with_links(view: KeyView, config: &Config) -> Vec<u8> {
    dump_value(Audience::of_files(config), view, view.value(), config)
}

fn dump_value(
    audience: Audience,
    view: KeyView,
    value: Option<&Value>,
    config: &Config,
) -> Vec<u8> {
    let outline = view.outline();
    let version = audience.version_for(view.feature());
    let version = version.unwrap_or_else(|unfit| unfit.fallback());
    frame(version, config.rdb_compression, |out| {
        if let Some(Value::Set(set)) = value
            && let Some(ints) = set.ints()
        {
            return encode::intset(out, ints);
        }
        out.raw(&[encode::type_code(outline, version)]);
        match value {
            Some(value) => encode::value(out, value, version),
            None => out.string(view.string().as_deref().unwrap_or_default()),
        }
    })
}

/// For `FUNCTION DUMP`.
pub fn dump_libraries(libraries: &Libraries, config: &Config) -> Vec<u8> {
    frame(
        config.rdb_version.max(first_version_with(Feature::Libraries)),
        config.rdb_compression,
        |out| {
            for (_, source) in libraries.iter() {
                out.raw(&[opcode::FUNCTION]);
                out.string(source);
            }
        },
    )
}

/// The payload of a module's value that has these fields, for where no commands can rebuild it.
pub fn of_module_fields(id: ModuleId, fields: impl FnOnce(&mut dyn FnMut(Field))) -> Vec<u8> {
    /// That of Redis 5, which all later servers read.
    const VERSION: u8 = 9;
    frame(VERSION, true, |out| {
        out.raw(&[code::MODULE]);
        out.length(id.0);
        fields(&mut |it| encode::tagged_field(out, it));
        out.length(field::END);
    })
}

fn frame(version: u8, compresses: bool, body: impl FnOnce(&mut Compressing<Vec<u8>>)) -> Vec<u8> {
    let (mut out, mut compressor) = (Vec::with_capacity(1024), compresses.then(Compressor::new));
    body(&mut Compressing { out: &mut out, compressor: compressor.as_mut() });
    out.raw(&u16::from(version).to_le_bytes());
    let mut checksum = new_checksum();
    checksum.update(&out);
    out.raw(&checksum.finalize().to_le_bytes());
    out
}

/// The version in a payload's frame; `None` if it is none that Spindle writes.
pub fn version_of(payload: &[u8]) -> Option<u8> {
    let (summed, _checksum) = payload.split_last_chunk::<8>()?;
    u16::from_le_bytes(*summed.last_chunk()?).try_into().ok()
}

/// The size of the value alone, as a snapshot would hold it.
pub fn value_bytes(view: KeyView, config: &Config) -> usize {
    dump(view, config).len() - FRAME_BYTES
}

/// A payload whose frame is in order.
pub struct Reader<'a>(Decoder<&'a [u8]>);

impl<'a> Reader<'a> {
    pub fn new(payload: &'a [u8], verifies: bool) -> Option<Self> {
        let (summed, &saved) = payload.split_last_chunk()?;
        let (body, &version) = summed.split_last_chunk()?;
        let mut checksum = new_checksum();
        checksum.update(summed);
        let version = Version::of_payload(u16::from_le_bytes(version));
        // As in a file, 0 stands for no checksum.
        (!verifies || [0, checksum.finalize()].contains(&u64::from_le_bytes(saved)))
            .then(|| Self(Decoder::new(Input::new(body, body.len() as u64), version)))
    }

    /// Bounds the arrays of sketches, which a payload can hold in a ninetieth of their size.
    pub fn limit_to(&mut self, room_bytes: Option<usize>) {
        self.0.input.room_bytes = room_bytes.unwrap_or(usize::MAX);
    }

    /// The sources in a payload of `FUNCTION DUMP`.
    pub fn libraries(&mut self) -> Result<Vec<Vec<u8>>, Cause> {
        let (input, mut sources) = (&mut self.0.input, Vec::new());
        while input.remaining_bytes() > 0 {
            ensure(input.byte()? == opcode::FUNCTION, "the record is not a library")?;
            sources.push(input.string(&mut Vec::new())?.to_vec());
        }
        Ok(sources)
    }

    pub fn value(&mut self, config: &Config) -> Result<Payload<&[u8], Value>, Cause> {
        let code = self.0.input.byte()?;
        let payload = self.0.value(code, config)?;
        let is_void = matches!(&payload, Payload::Object(value) if value.is_void());
        ensure(!is_void, "the value is empty").map(|()| payload)
    }
}
