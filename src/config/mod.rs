//! The server's settings: their table, the config file, and `CONFIG GET`, `SET` and `REWRITE`.
//!
//! A [`Config`] is only a value. Acting on it, such as binding a port, is the server's job.

mod directive;
mod encoding;
mod include;
mod reader;
mod rewrite;
mod sentinel;
mod summary;
mod syntax;
mod table;
#[cfg(test)]
mod tests;
mod title;
mod values;

use std::fmt::{self, Display};
use std::path::PathBuf;

#[cfg(any(test, fuzzing))]
pub use self::encoding::decode;
pub use self::syntax::parse_memory;
pub use reader::{LoadError, Reader};
pub use rewrite::RewriteError;
pub use table::Config;
pub use values::*;

use crate::base::glob;
use directive::Standing;
use table::{DIRECTIVES, Directive};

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

    /// Whether writes depend on replicas that keep up.
    pub fn needs_replicas(&self) -> bool {
        self.min_replicas_to_write > 0 && self.min_replicas_max_lag_secs > 0
    }

    /// Whether a dump file that a full sync has made stays on the disk.
    pub fn keeps_sync_files(&self) -> bool {
        !self.rdb_del_sync_files || self.appendonly || !self.save.is_empty()
    }

    /// `CONFIG GET`: the names that match any of the patterns, with their values.
    pub fn get(&self, patterns: &[&[u8]]) -> Vec<(&'static str, Vec<u8>)> {
        if let [spelling] = patterns
            && !glob::has_wildcard(spelling)
        {
            let found = Directive::find(spelling).filter(|(directive, _)| !directive.is_file_only);
            return Vec::from_iter(found.map(|(directive, name)| (name, directive.show(self))));
        }
        let mut found = Vec::new();
        for directive in DIRECTIVES.iter().filter(|directive| !directive.is_file_only) {
            for name in directive.names() {
                let is_asked_for = |pattern: &&[u8]| {
                    pattern.eq_ignore_ascii_case(name.as_bytes())
                        || !directive.is_hidden
                            && glob::matches_ignoring_case(pattern, name.as_bytes())
                };
                if patterns.iter().any(is_asked_for) {
                    found.push((name, directive.show(self)));
                }
            }
        }
        found
    }

    /// `CONFIG SET`: a copy with all of the changes. Every name is checked before any value.
    pub fn with_changes(
        &self,
        pairs: &[(&[u8], &[u8])],
        protected_allowed: bool,
    ) -> Result<Config, SetError> {
        let mut changes: Vec<(&Directive, &str, &[u8])> = Vec::new();
        for &(spelling, value) in pairs {
            let spelled = || String::from_utf8_lossy(spelling).into_owned();
            let (directive, name) = Directive::find(spelling)
                .filter(|(directive, _)| !directive.is_file_only)
                .ok_or_else(|| SetError::Unknown { name: spelled() })?;
            let cause = if directive.is_fixed {
                "can't set immutable config"
            } else if directive.is_protected && !protected_allowed {
                "can't set protected config"
            } else if changes.iter().any(|&(_, earlier, _)| earlier == name) {
                "duplicate parameter"
            } else {
                changes.push((directive, name, value));
                continue;
            };
            return Err(SetError::not_applied(&spelled(), cause));
        }
        let mut changed = self.clone();
        for (directive, name, value) in changes {
            let outcome = directive.set(&mut changed, value);
            outcome
                .and_then(|()| directive.check_supported(&changed))
                .map_err(|cause| SetError::not_applied(name, cause))?;
        }
        Ok(changed)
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

/// Why `CONFIG SET` changed nothing. It displays as Redis's error, without the `ERR`.
#[derive(Debug, PartialEq, Eq)]
pub enum SetError {
    Unknown { name: String },
    NotApplied { name: String, cause: String },
}

impl SetError {
    pub fn not_applied(name: &str, cause: impl Display) -> Self {
        Self::NotApplied { name: name.into(), cause: cause.to_string() }
    }
}

impl Display for SetError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unknown { name } => {
                write!(f, "Unknown option or number of arguments for CONFIG SET - '{name}'")
            }
            Self::NotApplied { name, cause } => {
                write!(f, "CONFIG SET failed (possibly related to argument '{name}') - {cause}")
            }
        }
    }
}
