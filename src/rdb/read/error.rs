//! Why a snapshot cannot be read, and what its owner can do about that.

use std::{fmt, io};

use crate::base::user_data::UserData;
use crate::rdb::valkey_bloom;

/// How much of a key a message repeats.
const SHOWN_KEY_BYTES: usize = 256;

#[derive(Debug)]
pub enum Cause {
    Io(io::Error),
    NoSignature,
    CutOff,
    Damaged(&'static str),
    WrongChecksum,
    /// The format is newer than any known, and nothing proves that it was read as it was meant.
    NewerWithoutChecksum,
    UnknownType(u8),
    /// With the name of the module's type.
    ModuleValue(String),
    NoSuchDatabase(u64),
    NoRoom,
}

/// `Ok` if what must hold does.
#[inline]
pub fn ensure(holds: bool, otherwise: &'static str) -> Result<(), Cause> {
    if holds { Ok(()) } else { Err(Cause::Damaged(otherwise)) }
}

impl Cause {
    fn way_out(&self) -> &'static str {
        match self {
            Self::Io(_) => "Check the file's permissions and the disk",
            Self::NoSignature | Self::CutOff | Self::Damaged(_) | Self::WrongChecksum => {
                "Restore the file from a backup, or move it away to start without its data"
            }
            Self::NewerWithoutChecksum => "Save it again with 'rdbchecksum yes'",
            Self::ModuleValue(name) if name == valkey_bloom::TYPE_NAME => valkey_bloom::WAY_ACROSS,
            Self::UnknownType(_) | Self::ModuleValue(_) => {
                "Open the file with the server that wrote it, delete such keys, and save it again"
            }
            Self::NoSuchDatabase(_) => "Set 'databases' to more than that number",
            Self::NoRoom => "Raise 'maxmemory'",
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Io(error) => error.fmt(f),
            Self::NoSignature => f.write_str("it does not begin as an RDB file does"),
            Self::CutOff => f.write_str("the data ends too early"),
            Self::Damaged(what) => write!(f, "an integrity check failed, as {what}"),
            Self::WrongChecksum => f.write_str("the checksum does not match (RDB CRC error)"),
            Self::NewerWithoutChecksum => f.write_str("its format is new, and it has no checksum"),
            Self::UnknownType(code) => write!(f, "type {code} is unknown to Spindle"),
            Self::ModuleValue(name) => write!(f, "the value is of the module type '{name}'"),
            Self::NoSuchDatabase(number) => write!(f, "there is no database {number}"),
            Self::NoRoom => f.write_str("the value would not fit into 'maxmemory'"),
        }
    }
}

impl From<io::Error> for Cause {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

/// It reads as a sentence after the file's name.
#[derive(Debug)]
pub struct LoadError {
    pub(super) offset: u64,
    pub(super) key: Option<Vec<u8>>,
    pub(super) cause: Cause,
}

impl From<io::Error> for LoadError {
    fn from(error: io::Error) -> Self {
        Self { offset: 0, key: None, cause: error.into() }
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "at offset {}", self.offset)?;
        if let Some(key) = &self.key {
            let shown = String::from_utf8_lossy(&key[..key.len().min(SHOWN_KEY_BYTES)]);
            write!(f, ", in key {}", UserData(format_args!("{shown:?}")))?;
        }
        write!(f, ": {}. {}.", self.cause, self.cause.way_out())
    }
}

impl std::error::Error for LoadError {}
