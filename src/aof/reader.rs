//! Reads logged commands, far more strictly than a client's, and a transaction only as a whole.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use crate::base::number::parse_i64;
use crate::rdb::LoadError;
use crate::resp::Request;

/// More than any header or annotation has.
const MAX_LINE_BYTES: u64 = 1024;

/// A command, and the offset at which it begins.
pub type Logged = (u64, Request);

pub enum Unit {
    /// One command, or those between `MULTI` and `EXEC`.
    Commands(Vec<Logged>),
    /// In Unix seconds.
    Timestamp(i64),
    End,
}

#[derive(Debug)]
pub enum Flaw {
    /// The file ends within a command or transaction.
    CutOff,
    Malformed(&'static str),
    /// A command is whole, but cannot stand there.
    Misplaced(&'static str),
    Unreadable(io::Error),
    InPreamble(LoadError),
}

impl From<io::Error> for Flaw {
    fn from(error: io::Error) -> Self {
        Self::Unreadable(error)
    }
}

pub struct Reader<R> {
    source: R,
    size_bytes: u64,
    /// Of the next byte.
    pub offset: u64,
    /// Where the unit that was last asked for begins. All before it is sound.
    pub sound_bytes: u64,
    /// The number of the line that was last read.
    pub line_number: u64,
    line: Vec<u8>,
    text: Vec<u8>,
    words: Vec<Range<usize>>,
}

impl<R: BufRead> Reader<R> {
    /// `source` stands at `offset` in a file of `size_bytes`.
    pub fn new(source: R, offset: u64, size_bytes: u64) -> Self {
        let (line, text, words) = Default::default();
        Self { source, size_bytes, offset, sound_bytes: offset, line_number: 0, line, text, words }
    }

    pub fn next_unit(&mut self) -> Result<Unit, Flaw> {
        self.sound_bytes = self.offset;
        let mut transaction: Option<Vec<Logged>> = None;
        loop {
            let offset = self.offset;
            match self.source.fill_buf()?.first() {
                None => return transaction.map_or(Ok(Unit::End), |_| Err(Flaw::CutOff)),
                Some(b'#') => {
                    let secs = self.read_line(b'#')?.strip_prefix(b"TS:").and_then(parse_i64);
                    match (secs, &transaction) {
                        (Some(secs), None) => return Ok(Unit::Timestamp(secs)),
                        _ => continue,
                    }
                }
                Some(_) => {}
            }
            let request = self.read_command()?;
            let is = |name: &[u8]| self.text[self.words[0].clone()].eq_ignore_ascii_case(name);
            match &mut transaction {
                None if is(b"multi") => transaction = Some(Vec::new()),
                None if is(b"exec") => return Err(Flaw::Misplaced("EXEC without MULTI")),
                None => return Ok(Unit::Commands(vec![(offset, request)])),
                Some(_) if is(b"multi") => return Err(Flaw::Misplaced("MULTI within MULTI")),
                Some(commands) if is(b"exec") => {
                    return Ok(Unit::Commands(std::mem::take(commands)));
                }
                Some(commands) => commands.push((offset, request)),
            }
        }
    }

    fn read_command(&mut self) -> Result<Request, Flaw> {
        self.text.clear();
        self.words.clear();
        for _ in 0..self.read_number(b'*')? {
            let (len, start) = (self.read_number(b'$')?, self.text.len());
            if len + 2 > self.size_bytes.saturating_sub(self.offset) {
                return Err(Flaw::CutOff);
            }
            self.text.resize(start + len as usize + 2, 0);
            self.source.read_exact(&mut self.text[start..])?;
            (self.offset, self.line_number) = (self.offset + len + 2, self.line_number + 1);
            if !self.text.ends_with(b"\r\n") {
                return Err(Flaw::Malformed("a word is longer than announced"));
            }
            self.words.push(start..start + len as usize);
        }
        match self.words.is_empty() {
            true => Err(Flaw::Malformed("a command has no words")),
            false => Ok(self.words.iter().map(|word| &self.text[word.clone()]).collect()),
        }
    }

    fn read_number(&mut self, mark: u8) -> Result<u64, Flaw> {
        let number = parse_i64(self.read_line(mark)?).and_then(|number| u32::try_from(number).ok());
        number.map(u64::from).ok_or(Flaw::Malformed("a length is not valid"))
    }

    /// What lies between `mark` and the end of the line.
    fn read_line(&mut self, mark: u8) -> Result<&[u8], Flaw> {
        self.line.clear();
        let len = (&mut self.source).take(MAX_LINE_BYTES).read_until(b'\n', &mut self.line)? as u64;
        (self.offset, self.line_number) = (self.offset + len, self.line_number + 1);
        match &self.line[..] {
            [first, ..] if *first != mark => Err(Flaw::Malformed("this is not a command")),
            [_, content @ .., b'\r', b'\n'] => Ok(content),
            line if len < MAX_LINE_BYTES && !line.ends_with(b"\n") => Err(Flaw::CutOff),
            _ => Err(Flaw::Malformed("a line does not end as it should")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const UNITS: [&[u8]; 4] = [
        b"*2\r\n$3\r\nDEL\r\n$4\r\na\r\nb\r\n",
        b"#TS:17\r\n",
        b"*1\r\n$5\r\nMULTI\r\n*2\r\n$4\r\nINCR\r\n$0\r\n\r\n#x\r\n*1\r\n$4\r\nexec\r\n",
        b"*1\r\n$8\r\nFLUSHALL\r\n",
    ];

    fn read_all(bytes: &[u8]) -> (u64, Result<(), Flaw>) {
        let mut reader = Reader::new(bytes, 0, bytes.len() as u64);
        loop {
            match reader.next_unit() {
                Ok(Unit::End) => return (reader.sound_bytes, Ok(())),
                Ok(_) => {}
                Err(flaw) => return (reader.sound_bytes, Err(flaw)),
            }
        }
    }

    #[test]
    fn a_file_cut_anywhere_is_sound_up_to_its_last_whole_unit() {
        let mut start = 0;
        for unit in UNITS {
            assert!(matches!(read_all(&UNITS.concat()[..start]), (_, Ok(()))));
            for len in start + 1..start + unit.len() {
                let (sound_bytes, outcome) = read_all(&UNITS.concat()[..len]);
                assert!(matches!(outcome, Err(Flaw::CutOff)), "{len}: {outcome:?}");
                assert_eq!(sound_bytes, start as u64);
            }
            start += unit.len();
        }
    }

    #[test]
    fn what_is_called_sound_in_a_damaged_file_reads_without_a_flaw() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut bytes = UNITS.concat();
            let at = rng.usize(..bytes.len());
            bytes[at] = rng.choice(*b"*$#\r\n09-\0x").unwrap();
            assert!(read_all(&bytes[..read_all(&bytes).0 as usize]).1.is_ok());
        }
    }
}
