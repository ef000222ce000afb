//! A client whose every failure is a panic that points at the line of the test.
//!
//! A command is one string of words. Double quotes group words; `""` is an empty argument. There
//! are no escapes: use Rust's, or `call_args` for quotes and bytes that are not UTF-8.

use std::io::{self, BufRead, ErrorKind, Read};
use std::sync::Arc;

use super::Frame;
use super::wire::{Connection, Process, encode_command};

pub struct Client {
    connection: Connection,
    _server: Arc<Process>,
}

impl Client {
    pub(super) fn new(connection: Connection, server: Arc<Process>) -> Self {
        Self { connection, _server: server }
    }

    /// Switches the connection to RESP3.
    #[track_caller]
    pub fn resp3(mut self) -> Self {
        assert_eq!(self.call("HELLO 3").field("proto"), Some(&Frame::Int(3)));
        self
    }

    /// Sends a command and expects these bytes, with the last CRLF implied.
    #[track_caller]
    pub fn check(&mut self, command: &str, expected: impl AsRef<[u8]>) {
        self.send(command);
        self.expect_as(command, expected.as_ref());
    }

    /// Sends a command and expects an error that contains `part`.
    #[track_caller]
    pub fn check_error(&mut self, command: &str, part: &str) {
        let error = self.call(command).error();
        assert!(error.contains(part), "{command:.200}: {error}");
    }

    /// Runs commands with `; ` between them, which must not fail.
    #[track_caller]
    pub fn run(&mut self, commands: &str) {
        for command in commands.split("; ") {
            let reply = self.call(command);
            assert!(!reply.is_error(), "{command:.200}: {reply:?}");
        }
    }

    /// Queues the commands after `MULTI`, and expects these bytes from `EXEC`.
    #[track_caller]
    pub fn check_transaction<'a>(
        &mut self,
        commands: impl IntoIterator<Item = &'a str>,
        expected: impl AsRef<[u8]>,
    ) {
        self.check("MULTI", "+OK");
        for command in commands {
            self.check(command, "+QUEUED");
        }
        self.check("EXEC", expected);
    }

    #[track_caller]
    pub fn call(&mut self, command: &str) -> Frame {
        self.send(command);
        self.read()
    }

    /// For a server that may be gone, or may close the connection.
    pub fn try_call(&mut self, command: &str) -> io::Result<Frame> {
        let mut bytes = Vec::new();
        encode_command(&split_words(command), &mut bytes);
        self.connection.write(&bytes).and_then(|()| self.connection.read())
    }

    #[track_caller]
    pub fn call_args(&mut self, args: &[&[u8]]) -> Frame {
        self.send_args(args);
        self.read()
    }

    /// The value of one field of `INFO everything`.
    #[track_caller]
    pub fn info_field(&mut self, name: &str) -> String {
        let info = self.call("INFO everything").text();
        let value = info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        let Some(value) = value else { panic!("INFO has no field {name}:\n{info}") };
        value.to_owned()
    }

    /// The value of a field of `INFO everything` that is a count or a size.
    #[track_caller]
    pub fn info_number(&mut self, name: &str) -> usize {
        let value = self.info_field(name);
        let Ok(number) = value.parse() else { panic!("{name} is no count or size: {value}") };
        number
    }

    #[track_caller]
    pub fn send(&mut self, command: &str) {
        self.send_args(&split_words(command));
    }

    #[track_caller]
    pub fn send_args(&mut self, args: &[&[u8]]) {
        let mut request = Vec::new();
        encode_command(args, &mut request);
        self.send_raw(request);
    }

    #[track_caller]
    pub fn send_raw(&mut self, bytes: impl AsRef<[u8]>) {
        self.connection.write(bytes.as_ref()).expect("the server should take the request");
    }

    #[track_caller]
    pub fn read(&mut self) -> Frame {
        self.try_read().expect("the server should reply")
    }

    pub fn try_read(&mut self) -> io::Result<Frame> {
        self.connection.read()
    }

    /// Expects these bytes, of one reply or several, with the last CRLF implied.
    #[track_caller]
    pub fn expect(&mut self, expected: impl AsRef<[u8]>) {
        self.expect_as("the next reply", expected.as_ref());
    }

    /// Reads whole replies, so that a wrong one fails at once and is shown in full.
    #[track_caller]
    fn expect_as(&mut self, what: &str, expected: &[u8]) {
        let expected = [expected, b"\r\n"].concat();
        let mut input = Recorder { input: &mut self.connection.stream, seen: Vec::new() };
        let mut outcome = Ok(());
        while outcome.is_ok() && input.seen != expected && expected.starts_with(&input.seen) {
            outcome = Frame::read(&mut input).map(drop);
        }
        assert!(
            input.seen == expected,
            "{what}\nexpected: {}\nreceived: {}{}",
            expected.escape_ascii(),
            input.seen.escape_ascii(),
            outcome.err().map(|error| format!(" ({error})")).unwrap_or_default(),
        );
    }

    /// Expects the server to close the connection without sending anything more.
    #[track_caller]
    pub fn expect_closed(&mut self) {
        match self.connection.stream.fill_buf() {
            Ok([]) => {}
            Err(error) if error.kind() == ErrorKind::ConnectionReset => {}
            Ok(bytes) => panic!("expected a close, received: {}", bytes.escape_ascii()),
            Err(error) => panic!("expected a close: {error}"),
        }
    }
}

#[track_caller]
fn split_words(command: &str) -> Vec<&[u8]> {
    assert!(command.matches('"').count().is_multiple_of(2), "unbalanced quotes in {command}");
    let mut words = Vec::new();
    for (index, part) in command.split('"').enumerate() {
        if index % 2 == 1 {
            words.push(part.as_bytes());
        } else {
            words.extend(part.split(' ').filter(|word| !word.is_empty()).map(str::as_bytes));
        }
    }
    words
}

/// Keeps a copy of the bytes that are read through it.
struct Recorder<R> {
    input: R,
    seen: Vec<u8>,
}

impl<R: BufRead> Read for Recorder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(buffer)?;
        self.seen.extend_from_slice(&buffer[..len]);
        Ok(len)
    }
}

impl<R: BufRead> BufRead for Recorder<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.input.fill_buf()
    }

    fn consume(&mut self, len: usize) {
        if len > 0 {
            let buffered = self.input.fill_buf().expect("consumed bytes are buffered");
            self.seen.extend_from_slice(&buffered[..len]);
            self.input.consume(len);
        }
    }
}
