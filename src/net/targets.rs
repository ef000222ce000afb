//! Connections to the servers that keys are migrated to. They block, and are kept for a while between uses.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use either::Either;
use rustls::{ClientConnection, StreamOwned};

use super::{Dialer, Tls};
use crate::config::HostAndPort;
use crate::resp::{Frame, Reply};

const KEEP_FOR: Duration = Duration::from_secs(10);
const MAX_KEPT: usize = 64;
const MAX_LINE_BYTES: u64 = 64 * 1024;

/// A host and a port.
pub type Address = (String, u16);

#[derive(Default)]
pub struct Targets {
    kept: HashMap<Address, (Target, Instant)>,
}

impl Targets {
    pub fn len(&self) -> usize {
        self.kept.len()
    }

    pub fn take(&mut self, address: &Address) -> Option<Target> {
        self.kept.remove(address).map(|(target, _)| target)
    }

    /// The target must have answered all that it was sent.
    pub fn keep(&mut self, address: Address, target: Target) {
        if self.kept.len() < MAX_KEPT {
            self.kept.insert(address, (target, Instant::now()));
        }
    }

    pub fn close_idle(&mut self, now: Instant) {
        self.kept.retain(|_, (_, used_at)| now < *used_at + KEEP_FOR);
    }
}

pub struct Target {
    stream: BufReader<Either<TcpStream, StreamOwned<ClientConnection, TcpStream>>>,
    /// The one that it is known to have selected.
    pub database: Option<i64>,
    /// Its reply to `HELLO`, if it has been asked.
    pub greeting: Option<Vec<u8>>,
}

impl Target {
    pub fn connect(address: &Address, timeout: Duration, tls: Option<&Tls>) -> Option<Self> {
        let (host, port) = address.clone();
        let stream = Dialer::new(HostAndPort { host, port }).connect_blocking(timeout)?;
        stream.set_nodelay(true).ok()?;
        let stream = match tls {
            Some(tls) => Either::Right(StreamOwned::new(tls.connect(&address.0).ok()?, stream)),
            None => Either::Left(stream),
        };
        Some(Self { stream: BufReader::new(stream), database: None, greeting: None })
    }

    /// The timeout is for each wait of this call and of the reads after it.
    pub fn send(&mut self, commands: &Reply, timeout: Duration) -> io::Result<()> {
        let stream = self.stream.get_mut();
        let socket = Either::as_ref(stream).left_or_else(StreamOwned::get_ref);
        socket.set_write_timeout(Some(timeout))?;
        socket.set_read_timeout(Some(timeout))?;
        commands.slices().try_for_each(|bytes| stream.write_all(bytes))?;
        stream.flush()
    }

    /// Reads a short reply of any kind, as it is.
    pub fn read_reply(&mut self) -> io::Result<Vec<u8>> {
        let (mut reply, mut stream) = (Vec::new(), self.stream.by_ref().take(MAX_LINE_BYTES));
        while Frame::parse(&reply) == Ok(None) && stream.read_until(b'\n', &mut reply)? > 0 {}
        Ok(reply)
    }

    /// Reads a status, or the text of an error. Any other reply is a failure.
    pub fn read_status(&mut self) -> io::Result<Result<(), Vec<u8>>> {
        match Frame::parse(&self.read_reply()?) {
            Ok(Some((Frame::Status(_), _))) => Ok(Ok(())),
            Ok(Some((Frame::Error(text), _))) => Ok(Err(text.to_vec())),
            _ => Err(ErrorKind::InvalidData.into()),
        }
    }
}
