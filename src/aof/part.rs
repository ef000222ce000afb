//! One file of an AOF as it is read: a snapshot, commands, or the one followed by the other.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;
use std::time::Instant;

use super::reader::{Flaw, Reader, Unit};
use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::rdb::Loader;

const BUFFER_BYTES: usize = 256 * 1024;

enum Stage {
    Preamble(Box<Loader<BufReader<File>>>),
    Commands(Reader<BufReader<File>>),
}

pub struct PartFile {
    /// It is only missing while it is being changed.
    stage: Option<Stage>,
    pub size_bytes: u64,
}

impl PartFile {
    pub fn open(path: &Path, config: &Config) -> Result<Self, Flaw> {
        let mut source = BufReader::with_capacity(BUFFER_BYTES, File::open(path)?);
        let size_bytes = source.get_ref().metadata()?.len();
        let start = source.fill_buf()?;
        // A snapshot that has lost all its bytes must not pass for a file without commands.
        let is_emptied = start.is_empty() && path.to_string_lossy().ends_with(".base.rdb");
        let stage = if start.starts_with(b"REDIS") || start.starts_with(b"VALKEY") || is_emptied {
            let loader = Loader::new(source, size_bytes, config, true);
            Stage::Preamble(Box::new(loader.map_err(Flaw::InPreamble)?))
        } else {
            Stage::Commands(Reader::new(source, 0, size_bytes))
        };
        Ok(Self { stage: Some(stage), size_bytes })
    }

    /// `None` while the preamble is being read.
    pub fn reader(&self) -> Option<&Reader<BufReader<File>>> {
        if let Some(Stage::Commands(reader)) = &self.stage { Some(reader) } else { None }
    }

    /// The bytes that have been read without a flaw.
    pub fn sound_bytes(&self) -> u64 {
        match &self.stage {
            Some(Stage::Preamble(loader)) => loader.offset(),
            _ => self.reader().map_or(0, |reader| reader.sound_bytes),
        }
    }

    /// The next unit, or `None` after a step of loading the preamble's keys.
    pub fn advance(
        &mut self,
        keyspace: &mut Keyspace,
        config: &Config,
        until: Option<Instant>,
    ) -> Result<Option<Unit>, Flaw> {
        let is_past_preamble = match &mut self.stage {
            Some(Stage::Commands(reader)) => return reader.next_unit().map(Some),
            Some(Stage::Preamble(loader)) => {
                loader.step(keyspace, config, until).map_err(Flaw::InPreamble)?
            }
            None => false,
        };
        if let Some(Stage::Preamble(loader)) = self.stage.take_if(|_| is_past_preamble) {
            let offset = loader.offset();
            let reader = Reader::new(loader.into_inner(), offset, self.size_bytes);
            self.stage = Some(Stage::Commands(reader));
        }
        Ok(None)
    }
}

pub fn truncate(path: &Path, size_bytes: u64) -> io::Result<()> {
    let file = File::options().write(true).open(path)?;
    file.set_len(size_bytes)?;
    file.sync_all()
}
