//! A socket with its input and output. Whichever thread holds the `Conn` may use it.

use std::io::{ErrorKind, IoSlice};
use std::os::fd::{AsRawFd, RawFd};
use std::time::Instant;

use mio::event::Event;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use rustix::buffer::spare_capacity;
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags};
use smallvec::SmallVec;
use socket2::Socket;

use super::tls::{Progress, Stream};
use crate::base::ids::ConnId;
use crate::config::{Config, OutputLimit, UserField};
use crate::resp::{ParseRules, Reply, Requests};

/// The most that one turn reads of pipelined requests, so that a fast sender cannot starve the rest.
pub const READ_BYTES: usize = 64 * 1024;
/// Likewise of one large word, which costs no more than its copy.
const WORD_READ_BYTES: usize = 1024 * 1024;
/// Enough for what usually comes before a large value: the command, its key and the length.
const HEADER_BYTES: usize = 512;
/// The most chunks of output that one turn writes, for the same reason.
const WRITE_CHUNKS: usize = 32;

/// The state of one direction. Events are edge-triggered, so `Ready` holds until the socket says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// Waiting for an event.
    Stalled,
    Ready,
    /// Ready, and on the pending list.
    Listed,
    /// Output that must not leave yet.
    Withheld,
    /// The peer has sent all that it will.
    Ended,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lifecycle {
    Open,
    /// To be closed once its output is sent.
    Draining,
    Closed,
}

/// Whose business a connection is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Client,
    /// Replication's, as the link to this server's master.
    Master,
    /// Replication's too, once a client has asked to be a replica.
    Replica,
    /// A Sentinel's link to a server, or to another Sentinel.
    Sentinel,
    /// The cluster's, as a link to another node.
    Bus,
    /// A migration's, to the port for clients of another node.
    Migration,
}

impl Owner {
    /// Whether its input is parsed and run as a client's. Any other owner takes the bytes as they are.
    pub(super) fn sends_requests(self) -> bool {
        match self {
            Self::Client | Self::Replica => true,
            Self::Master | Self::Sentinel | Self::Bus | Self::Migration => false,
        }
    }

    /// Whether the I/O threads may read and write it.
    pub(super) fn may_leave_main_thread(self) -> bool {
        match self {
            Self::Client => true,
            Self::Master | Self::Replica | Self::Sentinel | Self::Bus | Self::Migration => false,
        }
    }

    /// Whether a connection that is dialled for it is encrypted.
    pub(super) fn dials_with_tls(self, config: &Config) -> bool {
        match self {
            Self::Client | Self::Bus | Self::Migration => config.tls_cluster,
            Self::Master | Self::Replica | Self::Sentinel => config.tls_replication,
        }
    }

    /// As the log calls the other end.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Client => "client",
            Self::Master => "MASTER",
            Self::Replica => "REPLICA",
            Self::Sentinel => "instance",
            Self::Bus | Self::Migration => "node",
        }
    }
}

/// What has gone over one connection.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub reads: u64,
}

pub struct Conn {
    pub id: ConnId,
    pub requests: Requests,
    pub reply: Reply,
    /// Decides the limits by which requests are parsed.
    pub is_authenticated: bool,
    pub(super) owner: Owner,
    pub(super) input: Flow,
    pub(super) output: Flow,
    pub(super) lifecycle: Lifecycle,
    /// In this phase of the loop.
    pub(super) moved_bytes: usize,
    pub(super) traffic: Traffic,
    /// Whether any bytes have moved since [`take_activity`](Self::take_activity).
    is_active: bool,
    socket: Socket,
    tls: Option<Stream>,
    /// It is only waiting for the end of the handshake, to be told why it cannot stay.
    is_refused: bool,
    has_hung_up: bool,
    wants_writable: bool,
    output_limit: OutputLimit,
    over_soft_limit_since: Option<Instant>,
}

impl Conn {
    pub(super) fn new(id: ConnId, socket: Socket, is_authenticated: bool) -> Self {
        Self {
            id,
            requests: Requests::default(),
            reply: Reply::default(),
            is_authenticated,
            owner: Owner::Client,
            input: Flow::Stalled,
            output: Flow::Ready,
            lifecycle: Lifecycle::Open,
            moved_bytes: 0,
            traffic: Traffic::default(),
            is_active: false,
            socket,
            tls: None,
            is_refused: false,
            has_hung_up: false,
            wants_writable: false,
            output_limit: OutputLimit::default(),
            over_soft_limit_since: None,
        }
    }

    #[inline]
    pub fn traffic(&self) -> Traffic {
        self.traffic
    }

    /// Once the handshake is over, the names in this field of the peer's certificate, if it has shown one.
    pub fn certified_names(&self, field: UserField) -> Option<Vec<Vec<u8>>> {
        let tls = self.tls.as_ref().filter(|tls| !tls.is_handshaking())?;
        Some(tls.peer_certificate().map_or_else(Vec::new, |certificate| certificate.names(field)))
    }

    pub fn fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.lifecycle == Lifecycle::Open
    }

    pub fn is_closed(&self) -> bool {
        self.lifecycle == Lifecycle::Closed
    }

    /// Whether the peer has closed its side.
    #[inline]
    pub fn has_hung_up(&self) -> bool {
        self.has_hung_up
    }

    /// Whether all that the peer will ever send has been read.
    #[inline]
    pub fn has_ended(&self) -> bool {
        self.input == Flow::Ended
    }

    /// Whether it is closed, or its peer has left and nothing waits to be run or sent.
    pub fn is_finished(&self) -> bool {
        self.is_closed()
            || (self.has_hung_up && self.requests.front().is_none() && !self.has_output())
    }

    pub(super) fn wants_more_input(&self) -> bool {
        self.input == Flow::Ready
            && self.is_open()
            && self.requests.is_verbatim()
            && !self.requests.is_full()
    }

    /// Whether the socket may have room for output.
    pub fn can_write(&self) -> bool {
        matches!(self.output, Flow::Ready | Flow::Listed)
    }

    /// About how much output the system holds for this socket when it is full.
    pub fn send_buffer_bytes(&self) -> usize {
        self.socket.send_buffer_size().unwrap_or(0)
    }

    /// Likewise for input.
    pub fn receive_buffer_bytes(&self) -> usize {
        self.socket.recv_buffer_size().unwrap_or(0)
    }

    /// If it `delays`, `TCP_NODELAY` is turned off, so that small writes are sent together.
    pub fn hand_to(&mut self, owner: Owner, delays: bool) {
        if std::mem::replace(&mut self.owner, owner) != owner && delays {
            // A Unix socket has no such option.
            _ = self.socket.set_tcp_nodelay(false);
        }
    }

    pub fn close(&mut self) {
        self.lifecycle = Lifecycle::Closed;
    }

    pub fn close_after_reply(&mut self) {
        self.lifecycle = self.lifecycle.max(Lifecycle::Draining);
    }

    pub fn take_activity(&mut self) -> bool {
        std::mem::take(&mut self.is_active)
    }

    #[inline]
    pub fn set_output_limit(&mut self, limit: OutputLimit) {
        self.output_limit = limit;
        self.reply.limit_bytes = match limit.hard_bytes {
            0 => 0,
            bytes => bytes.max(OutputLimit::MIN_BYTES),
        };
    }

    #[inline]
    pub(super) fn has_broken_output_limit(&mut self) -> bool {
        self.output_limit.is_broken_by(self.reply.len(), &mut self.over_soft_limit_since)
            || self.reply.is_overflowed()
    }

    /// Returns whether the connection must join the pending reads, and the pending writes.
    #[inline]
    pub(super) fn note_event(&mut self, event: &Event) -> (bool, bool) {
        let is_broken = event.is_error() || event.is_write_closed();
        self.has_hung_up |= event.is_read_closed() || is_broken;
        let list = |flow: &mut Flow, is_ready: bool| {
            let joins = is_ready && *flow == Flow::Stalled;
            *flow = if joins { Flow::Listed } else { *flow };
            joins
        };
        let is_readable =
            self.lifecycle == Lifecycle::Open && (event.is_readable() || self.has_hung_up);
        (
            list(&mut self.input, is_readable),
            list(&mut self.output, event.is_writable() || is_broken),
        )
    }

    /// Asks for writable events only while output is stalled: each reply's acknowledgement would raise one.
    #[inline]
    pub(super) fn update_interest(&mut self, registry: &Registry) {
        let is_wanted = self.output == Flow::Stalled || (self.wants_writable && self.has_output());
        if std::mem::replace(&mut self.wants_writable, is_wanted) == is_wanted {
            return;
        }
        self.register_again(registry);
    }

    /// Makes up for lost events and places in the lists: registering anew repeats the events that still hold.
    pub(super) fn start_over(&mut self, registry: &Registry) {
        for flow in [&mut self.input, &mut self.output] {
            *flow = if *flow == Flow::Listed { Flow::Ready } else { *flow };
        }
        self.register_again(registry);
    }

    fn register_again(&mut self, registry: &Registry) {
        let interest = if self.wants_writable {
            Interest::READABLE | Interest::WRITABLE
        } else {
            Interest::READABLE
        };
        if registry.reregister(&mut SourceFd(&self.fd()), Token(self.id.0), interest).is_err() {
            self.close();
        }
    }

    /// Reads through the thread's `scratch` buffer, and parses what has come.
    #[inline]
    pub(super) fn read(&mut self, scratch: &mut [u8], rules: &ParseRules) {
        if self.tls.is_some() {
            return self.read_tls(scratch, rules);
        }
        // With its header read apart, a large word goes straight to where it will stay.
        if self.requests.expects_large_word() && !self.requests.is_within_large_word() {
            self.read_once(&mut scratch[..HEADER_BYTES], rules);
            if self.input != Flow::Ready {
                return;
            }
        }
        // Even after a short read more of such a word may be there, since that read has opened the window.
        while self.read_once(scratch, rules) > 0
            && self.requests.is_within_large_word()
            && self.moved_bytes < WORD_READ_BYTES
        {}
    }

    /// For a link that [wants more](Self::wants_more_input). It saves the copy from `scratch`.
    pub(super) fn read_on(&mut self, scratch: &mut [u8], rules: &ParseRules) {
        if self.tls.is_some() {
            return self.read_tls(scratch, rules);
        }
        let bytes = self.requests.verbatim_room();
        let room = bytes.capacity() - bytes.len();
        let outcome = rustix::net::recv(&self.socket, spare_capacity(bytes), RecvFlags::empty());
        let outcome = self.note_moved(outcome.map(|(len, _)| len));
        self.note_read(outcome, room);
    }

    /// Returns the bytes read.
    #[inline]
    fn read_once(&mut self, scratch: &mut [u8], rules: &ParseRules) -> usize {
        let (room, outcome) = match self.requests.arriving_word() {
            Some(word) => {
                let room = word.capacity() - word.len();
                (room, rustix::net::recv(&self.socket, spare_capacity(word), RecvFlags::empty()))
            }
            None => {
                let outcome = rustix::net::recv(&self.socket, &mut *scratch, RecvFlags::empty());
                (scratch.len(), outcome.inspect(|&(len, _)| self.requests.feed(&scratch[..len])))
            }
        };
        let outcome = self.note_moved(outcome.map(|(len, _)| len));
        self.note_read(outcome, room);
        self.requests.parse(rules, self.is_authenticated);
        outcome.unwrap_or(0)
    }

    #[inline]
    fn note_read(&mut self, outcome: Result<usize, Errno>, room: usize) {
        // A short read has drained the socket, which saves the read that would say so.
        self.input = match outcome {
            Ok(len) if len == room || (len > 0 && self.has_hung_up) => Flow::Ready,
            Ok(1..) | Err(Errno::AGAIN) => Flow::Stalled,
            Err(Errno::INTR) => Flow::Ready,
            Ok(0) | Err(_) => {
                self.has_hung_up = true;
                Flow::Ended
            }
        };
    }

    /// Whether a write could send anything.
    #[inline]
    pub(super) fn has_output(&self) -> bool {
        match &self.tls {
            None => !self.reply.is_empty(),
            Some(tls) => tls.has_output(&self.reply),
        }
    }

    /// Writes once.
    #[inline]
    pub(super) fn write(&mut self) {
        if self.tls.is_some() {
            return self.write_tls();
        }
        let (offered, outcome) = match self.reply.as_slice() {
            Some(bytes) => {
                (bytes.len(), rustix::net::send(&self.socket, bytes, SendFlags::empty()))
            }
            None => {
                let slices = self.reply.slices().take(WRITE_CHUNKS).map(IoSlice::new);
                let slices: SmallVec<[_; WRITE_CHUNKS]> = slices.collect();
                (
                    slices.iter().map(|slice| slice.len()).sum(),
                    rustix::io::writev(&self.socket, &slices),
                )
            }
        };
        self.output = Flow::Ready;
        match self.note_moved(outcome) {
            Ok(len) => {
                self.reply.advance(len);
                if len < offered {
                    self.output = Flow::Stalled;
                }
            }
            Err(Errno::AGAIN) => self.output = Flow::Stalled,
            Err(Errno::INTR) => {}
            Err(_) => self.close(),
        }
    }

    #[inline]
    fn note_moved(&mut self, outcome: Result<usize, Errno>) -> Result<usize, Errno> {
        self.moved_bytes += outcome.unwrap_or(0);
        self.is_active |= self.moved_bytes > 0;
        outcome
    }
}

/// With TLS. The bytes that count as moved are those of the plaintext.
impl Conn {
    /// It must come before any byte has moved.
    pub fn start_tls(&mut self, stream: Stream) {
        self.tls = Some(stream);
    }

    /// Sends these last words once the handshake is done, and takes no request.
    pub fn refuse_after_handshake(&mut self, text: &str) {
        self.reply.raw(text.as_bytes());
        self.is_refused = true;
    }

    #[inline(never)]
    fn read_tls(&mut self, scratch: &mut [u8], rules: &ParseRules) {
        let outcome = rustix::net::recv(&self.socket, &mut *scratch, RecvFlags::empty());
        self.note_read(outcome.map(|(len, _)| len), scratch.len());
        let (Some(tls), Ok((len, _))) = (&mut self.tls, outcome) else { return };
        let progress = tls.receive(&scratch[..len], |plaintext| {
            if !self.is_refused {
                self.moved_bytes += plaintext.len();
                self.requests.feed(plaintext);
                self.requests.parse(rules, self.is_authenticated);
            }
        });
        self.is_active |= self.moved_bytes > 0;
        match progress {
            Ok(Progress::Open) if self.is_refused => self.close_after_reply(),
            Ok(Progress::Handshaking | Progress::Open) => {}
            Ok(Progress::Ended) => (self.input, self.has_hung_up) = (Flow::Ended, true),
            Err(error) => {
                let peer = self.socket.peer_addr().ok().and_then(|address| address.as_socket());
                let peer = peer.map_or("a peer".into(), |address| address.to_string());
                tracing::warn!("TLS with {peer} has failed: {error}");
                self.close();
            }
        }
    }

    #[inline(never)]
    fn write_tls(&mut self) {
        let (Some(tls), backlog_bytes) = (&mut self.tls, self.reply.len()) else { return };
        let outcome = tls.send(&mut self.reply, &mut self.socket);
        _ = self.note_moved(Ok(backlog_bytes.saturating_sub(self.reply.len())));
        self.output = Flow::Ready;
        match outcome.map_err(|error| error.kind()) {
            Ok(()) | Err(ErrorKind::Interrupted) => {}
            Err(ErrorKind::WouldBlock) => self.output = Flow::Stalled,
            Err(_) => self.close(),
        }
    }

    /// Comes just before the socket is closed.
    pub(super) fn finish(&mut self) {
        if let Some(tls) = &mut self.tls {
            tls.finish(&mut self.socket);
        }
    }
}
