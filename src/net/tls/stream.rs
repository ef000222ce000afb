//! One connection's encryption. Whichever thread reads or writes the connection does that work, handshake included.

use std::io::{self, BufRead, ErrorKind, IoSlice, Write};

use rustls::{Connection, Error, PeerMisbehaved};
use smallvec::SmallVec;

use super::certificate::Certificate;
use crate::resp::Reply;

/// The most output that one turn encrypts, so that a fast reader cannot starve the rest.
const WRITE_BYTES: usize = 256 * 1024;
/// The most chunks of output that are handed over at once.
const WRITE_CHUNKS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    Handshaking,
    Open,
    /// The peer has said that it will send no more.
    Ended,
}

pub struct Stream(Box<Connection>);

impl Stream {
    pub fn new(connection: impl Into<Connection>) -> Self {
        Self(Box::new(connection.into()))
    }

    /// Decrypts all that has arrived, so no plaintext stays here for which no event would come.
    pub fn receive(
        &mut self,
        mut bytes: &[u8],
        mut deliver: impl FnMut(&[u8]),
    ) -> io::Result<Progress> {
        while !bytes.is_empty() {
            self.0.read_tls(&mut bytes)?;
            let state = self.0.process_new_packets().map_err(explain)?;
            let mut reader = self.0.reader();
            while let Ok(plaintext @ [_, ..]) = reader.fill_buf() {
                let len = plaintext.len();
                deliver(plaintext);
                reader.consume(len);
            }
            if state.peer_has_closed() {
                return Ok(Progress::Ended);
            }
        }
        Ok(if self.0.is_handshaking() { Progress::Handshaking } else { Progress::Open })
    }

    pub fn is_handshaking(&self) -> bool {
        self.0.is_handshaking()
    }

    /// The one that the peer has shown in the handshake, and that has been checked there.
    pub fn peer_certificate(&self) -> Option<Certificate> {
        Certificate::parse(self.0.peer_certificates()?.first()?).ok()
    }

    /// The handshake has bytes to send when there is no reply, and a reply must wait for its end.
    pub fn has_output(&self, reply: &Reply) -> bool {
        self.0.wants_write() || (!reply.is_empty() && !self.0.is_handshaking())
    }

    /// Encrypts more only once all before it is sent. The backlog so stays in `reply`, where limits count it.
    pub fn send(&mut self, reply: &mut Reply, socket: &mut impl Write) -> io::Result<()> {
        let mut taken_bytes = 0;
        self.flush(socket)?;
        while taken_bytes < WRITE_BYTES && self.has_output(reply) {
            let slices = reply.slices().take(WRITE_CHUNKS).map(IoSlice::new);
            let len =
                self.0.writer().write_vectored(&slices.collect::<SmallVec<[_; WRITE_CHUNKS]>>())?;
            if len == 0 {
                return Err(ErrorKind::WriteZero.into());
            }
            reply.advance(len);
            taken_bytes += len;
            self.flush(socket)?;
        }
        Ok(())
    }

    /// Sends the alert about a failure, or else `close_notify`, if the socket takes it at once.
    pub fn finish(&mut self, socket: &mut impl Write) {
        self.0.send_close_notify();
        _ = self.flush(socket);
    }

    fn flush(&mut self, socket: &mut impl Write) -> io::Result<()> {
        while self.0.wants_write() {
            if self.0.write_tls(socket)? == 0 {
                return Err(ErrorKind::WriteZero.into());
            }
        }
        Ok(())
    }
}

/// Puts into plain words what OpenSSL would have let pass.
fn explain(error: Error) -> io::Error {
    match error {
        Error::PeerMisbehaved(PeerMisbehaved::ServerNameMustContainOneHostName) => {
            io::Error::other(
                "the server name (SNI) that it has sent is no host name. It must not have a port",
            )
        }
        error => io::Error::other(error),
    }
}
