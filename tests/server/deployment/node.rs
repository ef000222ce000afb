//! A server whose files and port outlive its process.

use std::path::{Path, PathBuf};
use std::{env, fs};

use parking_lot::RwLock;
use rustix::process::Signal;
use tempfile::TempDir;

use crate::cluster::Ports;
use crate::harness::{Client, Server};

pub struct Node {
    /// `None` while it is down.
    server: RwLock<Option<Server>>,
    command: Vec<String>,
    ports: Ports,
    home: TempDir,
}

impl Node {
    /// `launcher` is given the node's home, and returns the words that come before the program.
    pub fn start(config: &str, is_sentinel: bool, launcher: &dyn Fn(&Path) -> Vec<String>) -> Self {
        let (ports, home) = (Ports::reserve(), TempDir::new().unwrap());
        let data = home.path().join("data");
        fs::create_dir(&data).unwrap();
        fs::write(data.join("node.conf"), config).unwrap();
        let own_build = |_| env!("CARGO_BIN_EXE_spindle-server").into();
        let program = env::var("SPINDLE_SOAK_PROGRAM").unwrap_or_else(own_build);
        let (data, port) = (data.display().to_string(), ports.port.to_string());
        let mut command = launcher(home.path());
        command.extend([
            program,
            format!("{data}/node.conf"),
            "--port".into(),
            port,
            "--dir".into(),
            data,
        ]);
        command.extend(is_sentinel.then(|| "--sentinel".into()));
        let node = Self { server: RwLock::new(None), command, ports, home };
        node.start_again();
        node
    }

    pub fn start_again(&self) {
        let words: Vec<_> = self.command[1..].iter().map(String::as_str).collect();
        let server = Server::try_start_program(Path::new(&self.command[0]), &words);
        *self.server.write() = Some(server.expect("the node should start"));
    }

    /// Any panic so far fails the test.
    pub fn kill(&self) {
        let server = self.server.write().take().expect("it runs");
        assert!(!server.log().contains("panicked"), "{}", server.log());
        server.signal(Signal::KILL);
        server.wait_for_exit();
    }

    pub fn with_server<R>(&self, work: impl FnOnce(&Server) -> R) -> R {
        work(self.server.read().as_ref().expect("it runs"))
    }

    pub fn client(&self) -> Client {
        self.with_server(Server::client)
    }

    pub fn port(&self) -> u16 {
        self.ports.port
    }

    /// It holds the folder of its files, and is free for the test's own.
    pub fn home(&self) -> &Path {
        self.home.path()
    }

    pub fn dir(&self) -> PathBuf {
        self.home().join("data")
    }
}
