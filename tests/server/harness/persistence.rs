//! A server's files, and the saves and rewrites that make them.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::wire::{StartFailure, encode_command};
use super::{Client, Server, wait_until};

pub const FIRST_INCREMENT: &str = "appendonlydir/appendonly.aof.1.incr.aof";
pub const MANIFEST: &str = "appendonlydir/appendonly.aof.manifest";
pub const SINGLE_FILE: &str = "appendonly.aof";

/// A data folder that outlives its servers.
pub struct DataDir(TempDir);

impl DataDir {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn with(name: &str, bytes: impl AsRef<[u8]>) -> Self {
        let dir = Self::new();
        fs::write(dir.path(name), bytes).unwrap();
        dir
    }

    pub fn folder(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap()).into()
    }

    pub fn flags(&self) -> [&str; 4] {
        ["--dir", self.folder().to_str().unwrap(), "--appendonly", "yes"]
    }

    fn try_start(&self, args: &[&str]) -> Result<Server, StartFailure> {
        Server::try_start(&[&self.flags(), args].concat())
    }

    #[track_caller]
    pub fn start(&self, args: &[&str]) -> Server {
        self.try_start(args).expect("the server should start")
    }

    #[track_caller]
    pub fn check_refused(&self, args: &[&str], expected: &[&str]) {
        let Err(StartFailure { output, .. }) = self.try_start(args) else {
            panic!("the server has started")
        };
        assert!(expected.iter().all(|text| output.contains(text)), "{output}");
    }
}

/// The commands as an append-only file or a replication stream has them.
pub fn log(commands: &[&str]) -> String {
    let mut bytes = Vec::new();
    for command in commands {
        encode_command(&command.split(' ').collect::<Vec<_>>(), &mut bytes);
    }
    String::from_utf8(bytes).unwrap()
}

pub fn wait_for_rewrite(client: &mut Client) {
    wait_until("the rewrite ends", || {
        let info = client.call("INFO persistence").text();
        info.contains("aof_rewrite_in_progress:0") && info.contains("aof_rewrite_scheduled:0")
    });
    assert_eq!(client.info_field("aof_last_bgrewrite_status"), "ok");
}

pub fn rewrite(client: &mut Client) {
    client.check("BGREWRITEAOF", "+Background append only file rewriting started");
    wait_for_rewrite(client);
}

pub fn wait_for_save(client: &mut Client) {
    wait_until("the save ends", || client.info_field("rdb_bgsave_in_progress") == "0");
}
