//! A server that only answers `+OK`: what the kernel costs, and so the most that any server can reach.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr};

use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token};

use crate::options::Contender;

const LISTENER: Token = Token(usize::MAX);
const BUFFER_BYTES: usize = 64 * 1024;

/// This program is that server when it is started as one, with `--port` first.
pub fn contender() -> Contender {
    Contender {
        name: "Floor".into(),
        program: std::env::current_exe().expect("this program's path"),
    }
}

/// Counts each `*` as one request, and assumes that the replies never fill a socket.
pub fn serve(port: u16) -> io::Result<()> {
    let mut listener = TcpListener::bind(SocketAddr::from((Ipv4Addr::LOCALHOST, port)))?;
    let (mut poll, mut events) = (Poll::new()?, Events::with_capacity(1024));
    poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
    println!("Ready to accept connections");
    let (mut input, answers) = (vec![0; BUFFER_BYTES], b"+OK\r\n".repeat(BUFFER_BYTES));
    let mut clients: Vec<Option<TcpStream>> = Vec::new();
    loop {
        poll.poll(&mut events, None)?;
        for event in &events {
            if event.token() == LISTENER {
                while let Ok((mut client, _)) = listener.accept() {
                    client.set_nodelay(true)?;
                    poll.registry().register(
                        &mut client,
                        Token(clients.len()),
                        Interest::READABLE,
                    )?;
                    clients.push(Some(client));
                }
                continue;
            }
            clients[event.token().0].take_if(|client| match client.read(&mut input) {
                Ok(0) => true,
                Ok(len) => client
                    .write_all(&answers[..5 * memchr::memchr_iter(b'*', &input[..len]).count()])
                    .is_err(),
                Err(error) => error.kind() != ErrorKind::WouldBlock,
            });
        }
    }
}
