//! Cluster mode. This file starts clusters, of Spindles or of other servers, and looks at them.

mod bus;
mod failover;
mod formation;
mod migration;
mod peers;
mod resharding;
mod routing;
mod slot_stats;
mod topology;

use std::fs::{self, File};
use std::net::TcpListener;
use std::ops::{Deref, Index, IndexMut};
use std::path::{Path, PathBuf};
use std::process;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::harness::wire::StartFailure;
use crate::harness::{Client, Server, wait_until};

pub const SLOTS: usize = 16_384;
/// No node is suspected on a busy machine. A test that wants a failure lowers it.
const DEFAULTS: [[&str; 2]; 5] = [
    ["--cluster-enabled", "yes"],
    ["--cluster-node-timeout", "60000"],
    ["--cluster-ping-interval", "100"],
    ["--repl-diskless-sync-delay", "0"],
    ["--repl-ping-replica-period", "1"],
];

/// A port for clients, and that of the bus 10,000 above it, which stay a test's while its node restarts.
pub struct Ports {
    pub port: u16,
    /// Locked. Tests in other processes look at it too.
    _claim: File,
}

impl Ports {
    /// Both lie below those that the kernel hands out.
    pub fn reserve() -> Self {
        let try_port = |port: u16| {
            let claim = File::create(std::env::temp_dir().join(format!("spindle-port-{port}")));
            let claim = claim.ok().filter(|claim| claim.try_lock().is_ok())?;
            let is_free = |port| TcpListener::bind(("127.0.0.1", port)).is_ok();
            (is_free(port) && is_free(port + 10_000)).then_some(Self { port, _claim: claim })
        };
        let first = 12_000 + (process::id() % 8) as u16 * 100;
        (first..20_000).find_map(try_port).expect("a free port")
    }

    pub fn bus_port(&self) -> u16 {
        self.port + 10_000
    }
}

/// A node, whose files and ports outlive its process.
pub struct Member {
    server: Server,
    pub id: String,
    /// `None` for Spindle.
    program: Option<PathBuf>,
    flags: Vec<String>,
    pub ports: Ports,
    pub files: TempDir,
}

impl Deref for Member {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}

impl Member {
    #[track_caller]
    pub fn start(flags: &[&str]) -> Self {
        Self::start_at(Ports::reserve(), None, flags)
    }

    #[track_caller]
    pub fn start_at(ports: Ports, program: Option<&Path>, flags: &[&str]) -> Self {
        let (files, port) = (TempDir::new().unwrap(), ports.port.to_string());
        let own = [["--port", &port], ["--dir", files.path().to_str().unwrap()]];
        // Redis 7.0 does not know the interval.
        let is_known = |flag| flag != "--cluster-ping-interval" || program.is_none();
        let defaults = DEFAULTS.iter().filter(|[it, _]| !flags.contains(it) && is_known(*it));
        let words = flags.iter().chain(own.iter().chain(defaults).flatten());
        let flags: Vec<_> = words.map(|word| word.to_string()).collect();
        let server = launch(program, &flags).expect("the node should start");
        let id = server.client().call("CLUSTER MYID").text();
        Self { server, id, program: program.map(Path::to_owned), flags, ports, files }
    }

    pub fn kill(&self) {
        self.signal(Signal::KILL);
        self.wait_for_exit();
    }

    /// It must have stopped.
    pub fn start_again(&mut self) -> Result<(), StartFailure> {
        launch(self.program.as_deref(), &self.flags).map(|server| self.server = server)
    }

    /// Starts another program on its files. It must have stopped.
    pub fn start_again_as(&mut self, program: Option<&Path>) {
        self.program = program.map(Path::to_owned);
        self.start_again().expect("the node should start");
    }

    pub fn nodes_file(&self) -> PathBuf {
        self.files.path().join("nodes.conf")
    }

    pub fn saved_view(&self) -> String {
        fs::read_to_string(self.nodes_file()).unwrap()
    }

    #[track_caller]
    pub fn ok(&self, command: &str) {
        self.client().check(command, "+OK");
    }

    /// A field of `CLUSTER INFO`.
    #[track_caller]
    pub fn info(&self, name: &str) -> String {
        let info = self.client().call("CLUSTER INFO").text();
        let value = info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("no {name} in {info}")).into()
    }

    /// The words of another node's line in `CLUSTER NODES`. None if it is unknown.
    pub fn line_of(&self, id: &str) -> Vec<String> {
        let nodes = self.client().call("CLUSTER NODES").text();
        let line = nodes.lines().find(|line| line.starts_with(id)).unwrap_or_default();
        line.split_whitespace().map(String::from).collect()
    }

    pub fn is_master(&self) -> bool {
        self.client().call("ROLE").items()[0].text() == "master"
    }

    #[track_caller]
    pub fn wait_until_follows(&self, master: &Member) {
        wait_until("the replica follows its master", || {
            let role = self.client().call("ROLE");
            let [_, _, port, state, _] = role.items() else { return false };
            port.int() == i64::from(master.port()) && state.text() == "connected"
        });
    }

    /// Each node's id, role, master and slots.
    fn view(&self) -> Vec<String> {
        let nodes = self.client().call("CLUSTER NODES").text().replace("myself,", "");
        let brief = |line: &str| {
            let words: Vec<_> = line.split(' ').filter(|word| !word.starts_with('[')).collect();
            [&words[..1], &words[2..4], &words[8..]].concat().join(" ")
        };
        let mut lines: Vec<_> = nodes.lines().map(brief).collect();
        lines.sort();
        lines
    }
}

fn launch(program: Option<&Path>, flags: &[String]) -> Result<Server, StartFailure> {
    let flags: Vec<_> = flags.iter().map(String::as_str).collect();
    match program {
        Some(program) => Server::try_start_program(program, &flags),
        None => Server::try_start(&flags),
    }
}

pub struct Cluster {
    pub members: Vec<Member>,
}

impl Cluster {
    /// The masters come first and share the slots evenly. The replicas are dealt out to them in turn.
    #[track_caller]
    pub fn start(masters: usize, replicas: usize, flags: &[&str]) -> Self {
        Self::join((0..masters + replicas).map(|_| Member::start(flags)).collect(), masters)
    }

    /// Likewise, of empty nodes that run.
    #[track_caller]
    pub fn join(members: Vec<Member>, masters: usize) -> Self {
        for (index, member) in members.iter().enumerate() {
            member.ok(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1));
            if index < masters {
                let [first, end] = [index, index + 1].map(|it| it * SLOTS / masters);
                member.ok(&format!("CLUSTER ADDSLOTSRANGE {first} {}", end - 1));
            }
            for earlier in &members[..index] {
                member.ok(&format!("CLUSTER MEET 127.0.0.1 {}", earlier.port()));
            }
        }
        let cluster = Self { members };
        cluster.wait_until_agreed();
        let pairs = || (masters..cluster.members.len()).map(|it| (it, it % masters));
        for (replica, master) in pairs() {
            cluster[replica].ok(&format!("CLUSTER REPLICATE {}", cluster[master].id));
        }
        pairs().for_each(|(replica, master)| cluster[replica].wait_until_follows(&cluster[master]));
        cluster.wait_until_agreed();
        cluster
    }

    /// Until all nodes serve, and have the same view of each other.
    #[track_caller]
    pub fn wait_until_agreed(&self) {
        wait_until("the nodes agree", || {
            let first = self[0].view();
            let is_fine = |line: &String| !line.contains("fail") && !line.contains("handshake");
            let agrees = |it: &Member| it.view() == first && it.info("cluster_state") == "ok";
            first.iter().all(is_fine) && self.members.iter().all(agrees)
        });
    }

    pub fn clients(&self) -> Vec<Client> {
        self.members.iter().map(|member| member.client()).collect()
    }
}

impl Index<usize> for Cluster {
    type Output = Member;

    fn index(&self, index: usize) -> &Member {
        &self.members[index]
    }
}

impl IndexMut<usize> for Cluster {
    fn index_mut(&mut self, index: usize) -> &mut Member {
        &mut self.members[index]
    }
}
