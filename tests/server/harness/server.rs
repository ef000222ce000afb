//! A Spindle of the test's own. It lives as long as the `Server` or any of its clients.

use std::env;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::ExitStatus;
use std::sync::Arc;

use rustix::process::Signal;

use super::wire::{Connection, Process, StartFailure};
use super::{Client, wait_until};

const PROGRAM: &str = env!("CARGO_BIN_EXE_spindle-server");

pub struct Server {
    process: Arc<Process>,
}

impl Server {
    #[track_caller]
    pub fn start() -> Self {
        Self::start_with(&[])
    }

    /// `args` are flags, which replace the harness's own, optionally after a config file.
    #[track_caller]
    pub fn start_with(args: &[&str]) -> Self {
        Self::try_start(args).expect("the server should start")
    }

    pub fn try_start(args: &[&str]) -> Result<Self, StartFailure> {
        Self::try_start_through(&[], args)
    }

    /// `launcher` is a program and its first arguments, which runs the command line that follows them.
    #[track_caller]
    pub fn start_through(launcher: &[&str], args: &[&str]) -> Self {
        Self::try_start_through(launcher, args).expect("the server should start")
    }

    fn try_start_through(launcher: &[&str], args: &[&str]) -> Result<Self, StartFailure> {
        let mut defaults = vec![["--enable-debug-command", "yes"]];
        match env::var("SPINDLE_TEST_THREADS").as_deref() {
            Ok("forced") => defaults.extend([["--io-threads", "3"], ["--io-threads-force", "yes"]]),
            Ok(other) => panic!("SPINDLE_TEST_THREADS must be `forced` or unset, not `{other}`"),
            Err(_) => {}
        }
        defaults.retain(|[flag, _]| !args.contains(flag));
        let words = [launcher, &[PROGRAM], args, defaults.as_flattened()].concat();
        Self::try_start_program(Path::new(words[0]), &words[1..])
    }

    /// Returns as soon as the server listens, which is before it has loaded its data.
    #[track_caller]
    pub fn start_loading(args: &[&str]) -> Self {
        Self::start_program_until("Server initialized", PROGRAM, args)
    }

    /// Returns once the program's output has this text.
    #[track_caller]
    pub fn start_program_until(text: &str, program: &str, args: &[&str]) -> Self {
        let process = Process::start_until(text, Path::new(program), args);
        Self { process: Arc::new(process.expect("the server should start")) }
    }

    /// Starts a real Redis or Valkey, which takes `DEBUG` as the tests' Spindles do.
    #[track_caller]
    pub fn start_peer(program: &str, args: &[&str]) -> Self {
        let args = [args, &["--enable-debug-command", "yes"]].concat();
        Self::try_start_program(Path::new(program), &args).expect("the peer should start")
    }

    /// Starts any server, without the flags that `start` and `start_peer` add.
    pub fn try_start_program(program: &Path, args: &[&str]) -> Result<Self, StartFailure> {
        Ok(Self { process: Arc::new(Process::start(program, args)?) })
    }

    #[track_caller]
    pub fn client(&self) -> Client {
        let connection = Connection::to_port(self.port()).expect("a TCP connection");
        Client::new(connection, Arc::clone(&self.process))
    }

    #[track_caller]
    pub fn two_clients(&self) -> (Client, Client) {
        (self.client(), self.client())
    }

    /// A relative `path` is taken from the server's directory.
    #[track_caller]
    pub fn unix_client(&self, path: impl AsRef<Path>) -> Client {
        let connection = UnixStream::connect(self.dir().join(path)).and_then(Connection::new);
        Client::new(connection.expect("a Unix connection"), Arc::clone(&self.process))
    }

    pub fn port(&self) -> u16 {
        self.process.port
    }

    pub fn pid(&self) -> u32 {
        self.process.pid()
    }

    pub fn dir(&self) -> &Path {
        self.process.dir.path()
    }

    pub fn log(&self) -> String {
        self.process.log()
    }

    pub fn signal(&self, signal: Signal) {
        self.process.signal(signal);
    }

    #[track_caller]
    pub fn wait_for_exit(&self) -> ExitStatus {
        wait_until("the server exits", || self.process.exit_status().is_some());
        self.process.exit_status().expect("the server has exited")
    }
}
