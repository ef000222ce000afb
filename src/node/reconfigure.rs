//! Makes the running server follow a changed configuration.

use std::{env, io};

use super::Node;
use crate::base::process;
use crate::base::title;
use crate::cluster;
use crate::config::{Config, SetError};
use crate::monitoring::logging;
use crate::net::Tls;

/// Descriptors kept free for listeners, logs and data files.
const RESERVED_FILES: u64 = 32;

impl Node {
    /// Adopts `new` whole, or goes back to the old settings and says why.
    ///
    /// Setting any `tls-*` directive reads all of their files again, even if its value stays the same.
    pub fn reconfigure(&mut self, new: Config, names: &[&[u8]]) -> Result<(), SetError> {
        let mut names = names.iter().map(|name| String::from_utf8_lossy(name).to_lowercase());
        let tls = names.find(|name| name.starts_with("tls-")).map(|name| load_tls(&new, &name));
        let tls = tls.transpose()?;
        let old = std::mem::replace(&mut self.config, new);
        let outcome = self.apply_changes_from(&old);
        if outcome.is_err() {
            let refused = std::mem::replace(&mut self.config, old);
            if let Err(error) = self.apply_changes_from(&refused) {
                tracing::warn!("Could not go back to the settings from before: {error}");
            }
        } else {
            if (&self.config.dir, &self.config.dbfilename) != (&old.dir, &old.dbfilename) {
                self.with_replicator(|replicator| replicator.record_divergence_anew());
            }
            if let Some(tls) = tls {
                self.net.replace_tls(tls);
            }
        }
        self.cluster.iter_mut().for_each(|cluster| cluster.configure(&self.config));
        // While there was no limit, nobody was counted.
        self.clients.count_all(&self.net);
        self.choose_what_to_observe();
        outcome
    }

    fn apply_changes_from(&mut self, old: &Config) -> Result<(), SetError> {
        if (self.config.oom_scoring, self.config.oom_scores) != (old.oom_scoring, old.oom_scores)
            && !self.adjust_oom_score()
        {
            let cause = "Failed to set current oom_score_adj. Check server logs.";
            return Err(SetError::not_applied("oom-score-adj", cause));
        }
        let new = &self.config;
        logging::configure(new);
        title::set(|program| new.process_title(program));
        if (new.port, new.tls_port, &new.bind) != (old.port, old.tls_port, &old.bind) {
            self.net.listeners_mut().bind_tcp(new).map_err(|error: io::Error| {
                tracing::warn!("Failed listening on a TCP port: {error}");
                let port = |name| {
                    SetError::not_applied(name, "Unable to listen on this port. Check server logs.")
                };
                match (new.port == old.port, new.tls_port == old.tls_port) {
                    (false, _) => port("port"),
                    (_, false) => port("tls-port"),
                    _ => SetError::not_applied("bind", "Failed to bind to specified addresses."),
                }
            })?;
        }
        if let Some(cluster) = &self.cluster {
            cluster::check_peers(new)
                .map_err(|cause| SetError::not_applied("cluster-initial-replicas", cause))?;
            if new.bind != old.bind {
                let outcome = cluster.listen_again(&mut self.net, new);
                outcome.map_err(|error| SetError::not_applied("bind", error))?;
            }
        }
        if new.dir != old.dir {
            env::set_current_dir(&new.dir).map_err(|error| SetError::not_applied("dir", error))?;
        }
        if new.maxclients > old.maxclients
            && let possible = Self::make_room_for_clients(new.maxclients)
            && possible < new.maxclients
        {
            let cause = format!(
                "The operating system is not able to handle the specified number of clients, try with {possible}"
            );
            return Err(SetError::not_applied("maxclients", cause));
        }
        self.net
            .pool_mut()
            .configure(new)
            .map_err(|error| SetError::not_applied("io-threads", error))
    }

    /// Returns whether the kernel has taken the score.
    pub fn adjust_oom_score(&mut self) -> bool {
        let value = self.config.oom_scores[usize::from(self.replication.is_replica())];
        let outcome = self.process.oom_score.set(self.config.oom_scoring, value);
        outcome
            .inspect_err(|error| tracing::warn!("Unable to write oom_score_adj: {error}"))
            .is_ok()
    }

    /// Raises the limit on open files, and returns how many of the `wanted` clients it allows.
    pub fn make_room_for_clients(wanted: usize) -> usize {
        let files = process::raise_open_files_limit(wanted as u64 + RESERVED_FILES);
        files.saturating_sub(RESERVED_FILES).min(wanted as u64) as usize
    }
}

fn load_tls(config: &Config, directive: &str) -> Result<Tls, SetError> {
    Tls::load(config).map_err(|cause| {
        tracing::warn!("{cause}");
        SetError::not_applied(directive, "Unable to update TLS configuration. Check server logs.")
    })
}
