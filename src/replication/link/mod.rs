//! A replica's side of the protocol, as a state machine: bytes go in, and bytes and events come out.

mod stream;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use bytes::{Buf, Bytes, BytesMut};

pub use self::stream::Stream;
use crate::base::decimal::Decimal;
use crate::base::ids::ReplicationId;
use crate::base::number::parse_u64;
use crate::resp::{Frame, Reply, auth_words};

const MAX_LINE_BYTES: usize = 4096;
/// A snapshot of unknown length ends with a mark of this many bytes, which its header has named.
pub const MARK_BYTES: usize = 40;
/// Valkey sends its own format, which alone has room for fields that expire, to this version and later ones.
const VALKEY_VERSION: &[u8] = b"9.0.0";
/// Spindle's own option of `REPLCONF`: with 0 in the handshake, and with 1 in place of an acknowledgement.
const DIVERGED: &str = "spindle-diverged";

/// What a replica tells its master about itself.
#[derive(Clone, Default)]
pub struct Greeting {
    /// Each is empty if there is none.
    pub user: Vec<u8>,
    pub password: Vec<u8>,
    pub address: Vec<u8>,
    pub port: u16,
    /// The stream that the replica has followed, and how much of it it has.
    pub known: Option<(ReplicationId, u64)>,
    /// It asks the other server, so far its replica, to become the master.
    pub hands_over: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Event {
    /// The stream goes on from where the replica is, perhaps under a new id.
    Continues(Option<ReplicationId>),
    /// A snapshot will come, and then this stream from this offset.
    StartsOver(ReplicationId, u64),
    /// With its size, if the master knows it.
    SnapshotBegins(Option<u64>),
    SnapshotBytes(Bytes),
    SnapshotEnds,
}

/// A request whose answer has not come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Question {
    Ping,
    Auth,
    /// A master may refuse an option that it does not know.
    Option,
    /// Whether the master knows [`DIVERGED`].
    Divergence,
    Sync,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Connecting,
    Handshake,
    AwaitingSnapshot,
    /// So many bytes of the snapshot are left.
    SizedSnapshot(u64),
    MarkedSnapshot([u8; MARK_BYTES]),
    Streaming,
}

pub struct Link {
    phase: Phase,
    greeting: Greeting,
    questions: VecDeque<Question>,
    input: BytesMut,
    pub stream: Stream,
    pub can_report_divergence: bool,
}

/// After an error, which says why, the link is of no more use.
type Step = Result<Option<Event>, String>;

impl Link {
    pub fn open(greeting: Greeting, output: &mut Reply) -> Self {
        output.bulks(["PING"]);
        let (input, stream) = (BytesMut::new(), Stream::default());
        Self {
            phase: Phase::Connecting,
            greeting,
            questions: [Question::Ping].into(),
            input,
            stream,
            can_report_divergence: false,
        }
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub fn receive(&mut self, bytes: Bytes) {
        match self.phase {
            Phase::Streaming => self.stream.feed(bytes),
            _ => self.input.extend_from_slice(&bytes),
        }
    }

    /// `Ok(None)` if more bytes are needed, or all that is left are the commands in `stream`.
    pub fn next_event(&mut self, output: &mut Reply) -> Step {
        loop {
            let event = match self.phase {
                Phase::Streaming => return Ok(None),
                Phase::SizedSnapshot(left_bytes) => return Ok(self.sized_snapshot(left_bytes)),
                Phase::MarkedSnapshot(mark) => return Ok(self.marked_snapshot(&mark)),
                Phase::Connecting | Phase::Handshake | Phase::AwaitingSnapshot => {
                    let Some(line) = self.line()? else { return Ok(None) };
                    match self.questions.pop_front() {
                        Some(question) => self.answer(question, &line, output)?,
                        None => self.snapshot_header(&line)?,
                    }
                }
            };
            if event.is_some() {
                return Ok(event);
            }
        }
    }

    /// Tells the master how much of the stream has been applied, and how much of it is safe in the AOF.
    pub fn acknowledge(offset: u64, synced_offset: Option<u64>, output: &mut Reply) {
        let (offset, synced_offset) = (Decimal::new(offset), synced_offset.map(Decimal::new));
        let synced = synced_offset.iter().flat_map(|offset| [&b"FACK"[..], offset]);
        output.bulks([&b"REPLCONF"[..], b"ACK", &offset].into_iter().chain(synced));
    }

    pub fn report_divergence(output: &mut Reply) {
        output.bulks(["REPLCONF", DIVERGED, "1"]);
    }

    /// Either side sends empty lines to show that it is alive.
    fn line(&mut self) -> Result<Option<Bytes>, String> {
        let blank = self.input.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
        self.input.advance(blank);
        let Some(end) = memchr::memchr(b'\n', &self.input) else {
            return match self.input.len() > MAX_LINE_BYTES {
                true => Err("Bad protocol from MASTER: a line has no end".into()),
                false => Ok(None),
            };
        };
        let line = self.input.split_to(end + 1).freeze();
        Ok(Some(line.slice(..line.trim_ascii_end().len())))
    }

    fn answer(&mut self, question: Question, line: &[u8], output: &mut Reply) -> Step {
        let frame = Frame::of_line(line);
        let is_ok = matches!(frame, Some(Frame::Status(_)));
        let is_refused_with = |codes: &[&str]| matches!(frame, Some(Frame::Error(text)) if codes.iter().any(|code| text.starts_with(code.as_bytes())));
        match question {
            Question::Ping if is_ok || is_refused_with(&["NOAUTH", "NOPERM"]) => {
                self.introduce(output)
            }
            Question::Ping => return Err(about("Error reply to PING from master", line)),
            Question::Auth if !is_ok => {
                // A master that has renamed the command repeats the password.
                let end = memchr::memmem::find(line, b", with args").unwrap_or(line.len());
                return Err(about("Unable to AUTH to MASTER", &line[..end]));
            }
            Question::Divergence => {
                self.can_report_divergence = is_ok;
                self.ask_for_sync(output)
            }
            Question::Auth | Question::Option => {}
            Question::Sync if is_refused_with(&["NOMASTERLINK", "LOADING"]) => {
                return Err(about("Master is currently unable to PSYNC", line));
            }
            Question::Sync => {
                let event = self.sync_answer(line);
                return event
                    .map(Some)
                    .ok_or_else(|| about("Unexpected reply to PSYNC from master", line));
            }
        }
        Ok(None)
    }

    fn introduce(&mut self, output: &mut Reply) {
        self.phase = Phase::Handshake;
        let Greeting { user, password, address, port, .. } = &self.greeting;
        if let Some(words) = auth_words(user, password) {
            output.bulks(words);
            self.questions.push_back(Question::Auth);
        }
        let options: [&[&[u8]]; 4] = [
            &[b"listening-port", &Decimal::new(*port)],
            &[b"ip-address", address],
            &[b"capa", b"eof", b"capa", b"psync2"],
            &[b"version", VALKEY_VERSION],
        ];
        for words in options.into_iter().filter(|words| !words[1].is_empty()) {
            output.bulks([&b"REPLCONF"[..]].iter().chain(words));
            self.questions.push_back(Question::Option);
        }
        output.bulks(["REPLCONF", DIVERGED, "0"]);
        self.questions.push_back(Question::Divergence);
    }

    /// The protocol names the first byte that is wanted, and counts from 1.
    fn ask_for_sync(&mut self, output: &mut Reply) {
        let (id, offset) = match self.greeting.known {
            Some((id, offset)) => (id.to_string(), (offset + 1).to_string()),
            None => ("?".into(), "-1".into()),
        };
        let failover = self.greeting.hands_over.then_some("FAILOVER");
        output.bulks(["PSYNC", &id, &offset].into_iter().chain(failover));
        self.questions.push_back(Question::Sync);
    }

    fn sync_answer(&mut self, line: &[u8]) -> Option<Event> {
        let words: Vec<_> = line.split(|&byte| byte == b' ').collect();
        match words[..] {
            [b"+FULLRESYNC", id, offset] => {
                self.phase = Phase::AwaitingSnapshot;
                Some(Event::StartsOver(ReplicationId::parse(id)?, parse_offset(offset)?))
            }
            [b"+CONTINUE", ref id @ ..] if self.greeting.known.is_some() => {
                self.begin_streaming();
                Some(Event::Continues(id.first().and_then(|id| ReplicationId::parse(id))))
            }
            _ => None,
        }
    }

    fn snapshot_header(&mut self, line: &[u8]) -> Step {
        let mark = line.strip_prefix(b"$EOF:").and_then(|mark| mark.try_into().ok());
        let size_bytes = line.strip_prefix(b"$").and_then(parse_u64);
        let phase = mark.map(Phase::MarkedSnapshot).or(size_bytes.map(Phase::SizedSnapshot));
        self.phase =
            phase.ok_or_else(|| about("MASTER aborted replication with an error", line))?;
        Ok(Some(Event::SnapshotBegins(size_bytes)))
    }

    fn sized_snapshot(&mut self, left_bytes: u64) -> Option<Event> {
        if left_bytes == 0 {
            self.begin_streaming();
            return Some(Event::SnapshotEnds);
        }
        let len = left_bytes.min(self.input.len() as u64);
        self.phase = Phase::SizedSnapshot(left_bytes - len);
        self.snapshot_bytes(len as usize)
    }

    fn marked_snapshot(&mut self, mark: &[u8]) -> Option<Event> {
        match memchr::memmem::find(&self.input, mark) {
            Some(0) => {
                self.input.advance(MARK_BYTES);
                self.begin_streaming();
                Some(Event::SnapshotEnds)
            }
            Some(len) => self.snapshot_bytes(len),
            // The last bytes may be the start of the mark.
            None => self.snapshot_bytes(self.input.len().saturating_sub(MARK_BYTES - 1)),
        }
    }

    fn snapshot_bytes(&mut self, len: usize) -> Option<Event> {
        (len > 0).then(|| Event::SnapshotBytes(self.input.split_to(len).freeze()))
    }

    fn begin_streaming(&mut self) {
        self.phase = Phase::Streaming;
        self.stream.feed(std::mem::take(&mut self.input).freeze());
    }
}

/// Offsets are signed in the protocol, which leaves room to count on.
fn parse_offset(text: &[u8]) -> Option<u64> {
    parse_u64(text).filter(|&offset| i64::try_from(offset).is_ok())
}

fn about(what: &str, line: &[u8]) -> String {
    format!("{what}: '{}'", line.escape_ascii())
}
