//! A blocking socket to a server, on which no read or write waits forever.

use std::io::{self, BufReader, Write};
use std::net::{Ipv4Addr, TcpStream};

use socket2::Socket;

use super::{Frame, PATIENCE};

pub struct Connection {
    pub stream: BufReader<Socket>,
}

impl Connection {
    pub fn new(socket: impl Into<Socket>) -> io::Result<Self> {
        let socket = socket.into();
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        Ok(Self { stream: BufReader::new(socket) })
    }

    pub fn to_port(port: u16) -> io::Result<Self> {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        stream.set_nodelay(true)?;
        Self::new(stream)
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.get_mut().write_all(bytes)
    }

    pub fn read(&mut self) -> io::Result<Frame> {
        Frame::read(&mut self.stream)
    }
}

/// Appends the multibulk form of a command.
pub fn encode_command(args: &[impl AsRef<[u8]>], out: &mut Vec<u8>) {
    encode_header(b'*', args.len(), out);
    for arg in args {
        encode_header(b'$', arg.as_ref().len(), out);
        out.extend_from_slice(arg.as_ref());
        out.extend_from_slice(b"\r\n");
    }
}

fn encode_header(kind: u8, len: usize, out: &mut Vec<u8>) {
    out.push(kind);
    out.extend_from_slice(itoa::Buffer::new().format(len).as_bytes());
    out.extend_from_slice(b"\r\n");
}
