//! A server process on loopback, with a free port and a scratch directory, killed when dropped.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::{fmt, thread};

use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::wait_until;

const LOG_FILE: &str = "output.log";
const PORT_ATTEMPTS: usize = 8;

pub struct Process {
    child: Mutex<Child>,
    pub port: u16,
    pub dir: TempDir,
}

/// A server that exited before it was ready.
pub struct StartFailure {
    pub status: ExitStatus,
    /// Standard output and standard error, interleaved.
    pub output: String,
}

impl fmt::Debug for StartFailure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "the server ended with {}:\n{}", self.status, self.output)
    }
}

impl Process {
    /// Returns once the server's output says that it is ready. A config file may lead `args`.
    pub fn start(program: &Path, args: &[&str]) -> Result<Self, StartFailure> {
        Self::start_until("Ready to accept", program, args)
    }

    /// Returns once the server's output has this text.
    pub fn start_until(text: &str, program: &Path, args: &[&str]) -> Result<Self, StartFailure> {
        // Another process may take a free port before the server binds it.
        for _ in 1..PORT_ATTEMPTS {
            match Self::spawn(program, args).into_ready(text) {
                Err(failure) if failure.output.to_lowercase().contains("already in use") => {}
                outcome => return outcome,
            }
        }
        Self::spawn(program, args).into_ready(text)
    }

    fn spawn(program: &Path, args: &[&str]) -> Self {
        let dir = TempDir::new().expect("a scratch directory");
        let log = File::create(dir.path().join(LOG_FILE)).expect("a log file");
        let given_port = args.iter().skip_while(|&&arg| arg != "--port").nth(1);
        let port = given_port.and_then(|port| port.parse().ok()).unwrap_or_else(free_port);
        let defaults = [["--port", &port.to_string()], ["--bind", "127.0.0.1"], ["--save", ""]];
        let (file, flags) = args.split_at(args.iter().take_while(|a| !a.starts_with("--")).count());
        let child = Command::new(program)
            .args(file)
            .args(defaults.iter().filter(|[flag, _]| !flags.contains(flag)).flatten())
            .arg("--dir")
            .arg(dir.path())
            .args(flags)
            // Redis sorts text by the locale.
            .env("LC_ALL", "C")
            .stdin(Stdio::null())
            .stdout(log.try_clone().expect("a second handle to the log"))
            .stderr(log)
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {}: {error}", program.display()));
        Self { child: Mutex::new(child), port, dir }
    }

    fn into_ready(self, text: &str) -> Result<Self, StartFailure> {
        let mut exit = None;
        wait_until("the server is ready", || {
            exit = self.exit_status();
            exit.is_some() || self.log().contains(text)
        });
        match exit {
            Some(status) => Err(StartFailure { status, output: self.log() }),
            None => Ok(self),
        }
    }

    pub fn pid(&self) -> u32 {
        self.child.lock().id()
    }

    pub fn log(&self) -> String {
        let bytes = fs::read(self.dir.path().join(LOG_FILE)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    pub fn signal(&self, signal: Signal) {
        // Once the child has been reaped, its id may belong to another process.
        assert_eq!(self.exit_status(), None, "the server has already exited");
        kill_process(Pid::from_child(&self.child.lock()), signal).expect("a signal to the server");
    }

    pub fn exit_status(&self) -> Option<ExitStatus> {
        self.child.lock().try_wait().expect("the server's status")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let child = self.child.get_mut();
        let _ = child.kill();
        let _ = child.wait();
        if thread::panicking() {
            eprintln!("--- log of the server on port {} ---\n{}", self.port, self.log());
        }
    }
}

fn free_port() -> u16 {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("a free port");
    listener.local_addr().expect("the listener's address").port()
}
