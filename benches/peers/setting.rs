//! What surrounds a server during a workload: its flags, and the other parties that it serves.

use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::process::{Command, Stdio};
use std::thread;

use tempfile::TempDir;

use crate::options::Contender;
use crate::server::{Core, Refusal, Server, call, info_number};
use crate::wire::{Frame, wait_until};

pub const SUBSCRIBERS: i64 = 20;
pub const MANY_CLIENTS: u64 = 10_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Setting {
    Plain,
    /// `everysec`, without rewrites: the peers leave those to a child, whose CPU is not counted.
    Aof,
    Tls,
    ManyClients,
    /// On the channel `news`.
    Subscribers,
    /// One of the same kind, on the load's core.
    Replica,
    /// The only node of a cluster.
    Cluster,
}

/// A server on its own core.
pub struct Stage {
    pub server: Server,
    pub tls_port: Option<u16>,
    setting: Setting,
    replica: Option<Server>,
    _certificates: TempDir,
}

impl Stage {
    pub fn new(contender: &Contender, setting: Setting) -> Result<Self, Refusal> {
        let certificates = TempDir::new()?;
        let tls_port = (setting == Setting::Tls).then(free_port).transpose()?;
        let flags = match (setting, tls_port) {
            (_, Some(port)) => tls_flags(port, &certificates)?,
            (Setting::Aof, _) => "--appendonly yes --auto-aof-rewrite-percentage 0".into(),
            (Setting::ManyClients, _) => {
                format!("--maxclients {} --tcp-backlog 4096", 2 * MANY_CLIENTS)
            }
            (Setting::Replica, _) => "--repl-diskless-sync-delay 0".into(),
            (Setting::Cluster, _) => {
                format!("--cluster-enabled yes --cluster-port {}", free_port()?)
            }
            _ => String::new(),
        };
        let flags: Vec<_> = flags.split_whitespace().collect();
        let server = Core::Server.pin(|| Server::start_with(contender, &flags))?;
        let mut stage =
            Self { server, tls_port, setting, replica: None, _certificates: certificates };
        match setting {
            Setting::Subscribers => Core::Client.pin(|| stage.subscribe())?,
            Setting::Cluster => take_all_slots(&stage.server)?,
            Setting::Replica => {
                stage.replica = Some(Core::Client.pin(|| replicate(&stage.server, contender))?)
            }
            _ => {}
        }
        Ok(stage)
    }

    /// Waits until the others have had their share, and fails if one of them was dropped instead.
    pub fn settle(&self) -> Result<(), Refusal> {
        let ask = |command: &[&str]| call(&mut self.server.connect()?, command);
        let is_whole = match self.setting {
            Setting::Subscribers => ask(&["PUBLISH", "news", "end"])? == Frame::Int(SUBSCRIBERS),
            Setting::Replica => {
                let mut connection = self.server.connect()?;
                call(&mut connection, &["SET", "end", "1"])?;
                call(&mut connection, &["WAIT", "1", "20000"])? == Frame::Int(1)
                    && info_number(&mut connection, "stats", "sync_full:")? == 1
            }
            _ => true,
        };
        is_whole.then_some(()).ok_or(Refusal("it has dropped a subscriber or replica".into()))
    }

    /// Each reader ends with the server.
    fn subscribe(&self) -> Result<(), Refusal> {
        for _ in 0..SUBSCRIBERS {
            let mut connection = self.server.connect()?;
            call(&mut connection, &["SUBSCRIBE", "news"])?;
            connection.stream.get_ref().set_read_timeout(None)?;
            thread::spawn(move || io::copy(&mut connection.stream, &mut io::sink()));
        }
        Ok(())
    }
}

/// Starts a replica, and returns once it is online.
pub fn replicate(master: &Server, contender: &Contender) -> Result<Server, Refusal> {
    let replica =
        Server::start_with(contender, &["--replicaof", "127.0.0.1", &master.port().to_string()])?;
    let mut connection = master.connect()?;
    wait_until("the replica is online", || {
        call(&mut connection, &["WAIT", "1", "10"]).is_ok_and(|count| count == Frame::Int(1))
    });
    Ok(replica)
}

fn take_all_slots(server: &Server) -> Result<(), Refusal> {
    let mut connection = server.connect()?;
    call(&mut connection, &["CLUSTER", "ADDSLOTSRANGE", "0", "16383"])?;
    wait_until("the node serves", || call(&mut connection, &["EXISTS", "key"]).is_ok());
    Ok(())
}

fn free_port() -> io::Result<u16> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port())
}

fn tls_flags(port: u16, folder: &TempDir) -> Result<String, Refusal> {
    let [certificate, key] =
        ["cert.pem", "key.pem"].map(|name| folder.path().join(name).display().to_string());
    let made = Command::new("openssl")
        .args("req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost".split(' '))
        .args(["-out", &certificate, "-keyout", &key])
        .stderr(Stdio::null())
        .status()?;
    made.success().then_some(()).ok_or(Refusal("openssl has made no certificate".into()))?;
    Ok(format!(
        "--tls-port {port} --tls-cert-file {certificate} --tls-key-file {key} --tls-auth-clients no"
    ))
}
