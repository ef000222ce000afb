//! Puts fragments in order. The one that the file needs next goes there at once, and any other waits in a spool.
//!
//! So a fragment's memory is freed as soon as it arrives, even while a large value has the file to itself.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Write};
use std::ops::Range;

use super::encode::joined;
use super::form::Form;
use super::options::SaveOptions;
use super::output::{Compressing, Output, Writer};
use super::queue::{Content, Fragment};
use super::spool::Spool;
use crate::base::exempt::{Exemption, Reason};
use crate::base::lzf::{self, Compressor};
use crate::rdb::format::opcode;
use crate::value::Part;

/// The most that is moved from the spool at once. Pages come in smaller runs.
const MOVE_BYTES: u64 = 256 * 1024;
/// A compressor that a huge member has made larger than this is replaced.
const COMPRESSOR_BYTES: usize = 1 << 20;

/// A unit, and a place in it.
type Place = (u64, u64);

pub struct Assembler<W: Write> {
    form: Form,
    compressor: Option<Compressor>,
    file: Writer<W>,
    /// What the file needs next, if it is within a unit.
    next: Option<Place>,
    /// The one that the file has selected.
    database: Option<usize>,
    /// The units whose start has come, and waits in the spool.
    begun: VecDeque<u64>,
    spool: Spool,
    spooled: BTreeMap<Place, Spooled>,
    scratch: [Vec<u8>; 2],
    exemption: Exemption,
}

/// A fragment in the spool.
struct Spooled {
    bytes: Range<u64>,
    /// The place that follows it.
    end: u64,
    is_last: bool,
    databases: Option<[usize; 2]>,
    state: State,
}

/// A string is compressed as a whole or not at all, which is only decided when all of its pages have come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Final,
    PlainPages,
    /// With their length before the compression.
    CompressedPages(usize),
}

impl<W: Write> Assembler<W> {
    pub fn new(file: W, form: Form, options: &SaveOptions) -> Self {
        Self {
            form,
            compressor: (options.compresses && !options.as_commands).then(Compressor::new),
            file: Writer::new(file),
            next: None,
            database: None,
            begun: VecDeque::new(),
            spool: Spool::new(options.spool_folder.clone()),
            spooled: BTreeMap::new(),
            scratch: Default::default(),
            exemption: Exemption::new(Reason::SnapshotBuffer, 0),
        }
    }

    pub fn accept(&mut self, fragment: Fragment) -> io::Result<()> {
        let Fragment { unit, span, is_last, databases, mut content } = fragment;
        let place = (unit, span.start);
        match self.next {
            _ if span.start > 0 => {}
            Some(_) => self.begun.push_back(unit),
            None => self.next = Some(place),
        }
        if let Content::StringHead(head) = &mut content {
            self.settle_string(unit, head);
        }
        if self.next == Some(place) {
            self.select(databases);
            encode(&content, self.form, &mut self.file, self.compressor.as_mut());
            self.pass(unit, span.end, is_last);
        } else {
            let start = self.spool.len();
            let state = encode(&content, self.form, &mut self.spool, self.compressor.as_mut());
            let bytes = start..self.spool.len();
            self.spooled.insert(place, Spooled { bytes, end: span.end, is_last, databases, state });
        }
        self.check()
    }

    /// Whether the file can go on with something from the spool.
    pub fn can_catch_up(&self) -> bool {
        self.next.is_some_and(|next| self.spooled.contains_key(&next))
    }

    /// Moves a bounded amount from the spool to the file.
    pub fn catch_up(&mut self) -> io::Result<()> {
        let Some((place, mut spooled)) =
            self.next.and_then(|next| self.spooled.remove_entry(&next))
        else {
            return Ok(());
        };
        self.select(spooled.databases.take());
        let Range { start, end } = spooled.bytes;
        spooled.bytes.start = end.min(start + MOVE_BYTES);
        let [bytes, converted] = &mut self.scratch;
        self.spool.read(start..spooled.bytes.start, bytes)?;
        converted.clear();
        match spooled.state {
            State::Final => {}
            State::PlainPages => lzf::push_literals(bytes, converted),
            State::CompressedPages(len) => {
                lzf::decompress(bytes, len, converted).ok_or(io::ErrorKind::InvalidData)?;
            }
        }
        self.file.raw(if spooled.state == State::Final { bytes } else { converted });
        match spooled.bytes.is_empty() {
            true => self.pass(place.0, spooled.end, spooled.is_last),
            false => _ = self.spooled.insert(place, spooled),
        }
        if self.spooled.is_empty() {
            self.spool.clear();
        }
        self.check()
    }

    pub fn finish(mut self, with_checksum: bool) -> io::Result<W> {
        while self.can_catch_up() {
            self.catch_up()?;
        }
        if self.next.is_some() || !self.spooled.is_empty() {
            return Err(io::Error::other("a value is incomplete"));
        }
        if let Form::Commands = self.form {
            return self.file.finish_bare();
        }
        self.file.raw(&[opcode::END]);
        self.file.finish(with_checksum)
    }

    /// Gives a string its lengths, and leaves only those pages unfinished that must change their form.
    fn settle_string(&mut self, unit: u64, head: &mut impl Output) {
        let (mut len, mut compressed_len) = (0, 0);
        for (_, pages) in self.spooled.range((unit, 0)..(unit + 1, 0)) {
            let stored_len = (pages.bytes.end - pages.bytes.start) as usize;
            let [plain, compressed] = match pages.state {
                State::CompressedPages(plain_len) => [plain_len, stored_len],
                _ => [stored_len, lzf::literals_len(stored_len)],
            };
            (len, compressed_len) = (len + plain, compressed_len + compressed);
        }
        let is_compressed = compressed_len < len;
        match is_compressed {
            true => head.compressed_lengths(compressed_len, len),
            false => head.length(len as u64),
        }
        let all_pages = self.spooled.range_mut((unit, 0)..(unit + 1, 0)).map(|(_, pages)| pages);
        all_pages
            .filter(|pages| matches!(pages.state, State::CompressedPages(_)) == is_compressed)
            .for_each(|pages| pages.state = State::Final);
    }

    fn select(&mut self, databases: Option<[usize; 2]>) {
        if let Some([first, last]) = databases
            && self.database.replace(last) != Some(first)
        {
            self.form.select(&mut self.file, first);
        }
    }

    /// Notes that the file has a unit up to `end`.
    fn pass(&mut self, unit: u64, end: u64, is_last: bool) {
        self.next =
            if is_last { self.begun.pop_front().map(|unit| (unit, 0)) } else { Some((unit, end)) };
    }

    fn check(&mut self) -> io::Result<()> {
        let compressor_bytes = self.compressor.as_ref().map_or(0, Compressor::memory_bytes);
        if compressor_bytes > COMPRESSOR_BYTES {
            self.compressor = Some(Compressor::new());
        }
        // The nodes of a B-tree are about half full.
        let index_bytes = self.spooled.len() * 2 * size_of::<(Place, Spooled)>();
        let buffer_bytes =
            self.file.memory_bytes() + self.scratch.iter().map(Vec::capacity).sum::<usize>();
        self.exemption.set(compressor_bytes.min(COMPRESSOR_BYTES) + index_bytes + buffer_bytes);
        self.spool.note_memory();
        self.file.check()
    }
}

fn encode(
    content: &Content,
    form: Form,
    out: &mut impl Output,
    compressor: Option<&mut Compressor>,
) -> State {
    match content {
        Content::Chunk(chunk) | Content::StringHead(chunk) => {
            chunk.write_to(&mut Compressing { out, compressor })
        }
        Content::Parts(key, parts) => {
            if let (Form::Rdb { version, .. }, [Part::Piece(_), ..]) = (form, &parts[..]) {
                return encode_pages(&joined(parts, version), out, compressor);
            }
            let out = &mut Compressing { out, compressor };
            parts.iter().for_each(|part| form.part(out, key, part));
        }
        Content::Pages(bytes) if matches!(form, Form::Commands) => out.raw(bytes),
        Content::Pages(bytes) => return encode_pages(bytes, out, compressor),
    }
    State::Final
}

/// Compressed pages may have to be expanded again, so they must leave the spool in one move.
fn encode_pages(bytes: &[u8], out: &mut impl Output, compressor: Option<&mut Compressor>) -> State {
    let compressor = compressor.filter(|_| bytes.len() <= COMPRESSOR_BYTES);
    let compressed =
        compressor.and_then(|lzf| lzf.compress(bytes)).filter(|it| it.len() as u64 <= MOVE_BYTES);
    out.raw(compressed.unwrap_or(bytes));
    if compressed.is_some() { State::CompressedPages(bytes.len()) } else { State::PlainPages }
}
