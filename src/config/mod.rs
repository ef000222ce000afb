//! The server's settings: their table, the config file, and `CONFIG GET`, `SET` and `REWRITE`.
//!
//! A [`Config`] is only a value. Acting on it, such as binding a port, is the server's job.

mod directive;
mod encoding;
pub mod filters;
mod get_set;
mod include;
mod modules;
mod reader;
mod rewrite;
pub mod search;
mod sentinel;
mod summary;
mod syntax;
mod table;
#[cfg(test)]
mod tests;
pub mod time_series;
mod title;
mod values;

use std::path::PathBuf;

use self::directive::Standing;
#[cfg(any(test, fuzzing))]
pub use self::encoding::decode;
pub use self::get_set::SetError;
pub use self::modules::{MODULES, Module};
pub use self::reader::{LoadError, Reader};
pub use self::rewrite::RewriteError;
pub use self::syntax::parse_memory;
pub use self::table::Config;
use self::table::{DIRECTIVES, Directive};
pub use self::values::*;

/// The versions that Spindle stands in for. `announce-redis-version` can tell clients another.
pub const REDIS_VERSION: &str = "8.8.0";
pub const VALKEY_VERSION: &str = "9.1.0";

impl Default for Config {
    fn default() -> Self {
        Self::starting_in(std::env::current_dir().unwrap_or_else(|_| ".".into()))
    }
}

impl Config {
    /// The defaults of a server that was started in `dir`.
    fn starting_in(dir: PathBuf) -> Self {
        let mut config = Self::blank();
        for directive in DIRECTIVES {
            if let Some(default) = directive.default_here().filter(|_| !directive.is_statement()) {
                directive.set(&mut config, default.as_bytes()).expect("defaults are valid");
            }
        }
        config.dir.clone_from(&dir);
        config.start_dir = dir;
        config
    }

    /// The title of the process, which was started as `program`.
    pub fn process_title(&self, program: &str) -> Vec<u8> {
        let path = |path: &Option<PathBuf>| path.as_ref().map(|it| it.display().to_string());
        let socket = path(&self.unixsocket).unwrap_or_default();
        let address = match if self.port == 0 { self.tls_port } else { self.port } {
            0 => format!("unixsocket:{socket}"),
            port => format!("{}:{port}", self.bind.first().map_or("*", String::as_str)),
        };
        let mode = match self.mode() {
            "standalone" => String::new(),
            mode => format!("[{mode}]"),
        };
        let file = path(&self.file).unwrap_or("-".into());
        let [port, tls_port] = [self.port, self.tls_port].map(|port| port.to_string());
        let values = [program.into(), address, mode, port, tls_port, socket, file];
        title::expand(&self.title_template, values).unwrap_or_default()
    }

    /// What `INFO` and `HELLO` call the server.
    pub fn mode(&self) -> &'static str {
        match (self.is_sentinel, self.cluster_enabled) {
            (true, _) => "sentinel",
            (_, true) => "cluster",
            _ => "standalone",
        }
    }

    /// Whether the time and traffic of each command are counted for its hash slot.
    #[inline]
    pub fn charges_slots(&self) -> bool {
        self.cluster_enabled && self.cluster_slot_stats.intersects(SlotStats::CPU | SlotStats::NET)
    }

    /// Whether there is a port or a socket for clients, without which no server starts.
    pub fn listens(&self) -> bool {
        let has_tcp = !self.bind.is_empty() && (self.port != 0 || self.tls_port != 0);
        has_tcp || self.unixsocket.is_some()
    }

    /// The files of certificates and keys that are named, and the folder of CAs.
    pub fn tls_paths(&self) -> impl Iterator<Item = &PathBuf> {
        let paths = [
            &self.tls_cert_file,
            &self.tls_key_file,
            &self.tls_client_cert_file,
            &self.tls_client_key_file,
            &self.tls_ca_cert_file,
            &self.tls_ca_cert_dir,
        ];
        paths.into_iter().flatten()
    }

    /// The port at which other servers reach this one for replication, unless another is announced.
    pub fn replication_port(&self) -> u16 {
        if self.tls_replication && self.tls_port != 0 { self.tls_port } else { self.port }
    }

    /// Whether writes depend on replicas that keep up.
    pub fn needs_replicas(&self) -> bool {
        self.min_replicas_to_write > 0 && self.min_replicas_max_lag_secs > 0
    }

    pub fn dump_path(&self) -> PathBuf {
        self.dir.join(&self.dbfilename)
    }

    /// Whether a dump file that a full sync has made stays on the disk.
    pub fn keeps_sync_files(&self) -> bool {
        !self.rdb_del_sync_files || self.appendonly || !self.save.is_empty()
    }

    /// Whether this names a directive whose value no log may show.
    pub fn is_secret(name: &[u8]) -> bool {
        Directive::find(name).is_some_and(|(directive, _)| directive.is_secret)
    }

    /// What the operator should hear at start.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.reader_warnings.clone();
        let ignored: Vec<_> = DIRECTIVES
            .iter()
            .filter(|directive| matches!(directive.standing, Standing::NotBuilt { .. }))
            .filter(|directive| !directive.is_default(self))
            .map(|directive| directive.name)
            .collect();
        if !ignored.is_empty() {
            warnings.push(format!("Not supported yet, and ignored: {}", ignored.join(", ")));
        }
        warnings
    }
}
