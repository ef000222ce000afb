//! `--check-config`: the steps of the start that can refuse a config, without those that leave a trace.
//!
//! It binds no port and writes no file, so it can run beside a server that uses the same config.

use std::io::{self, Write};
use std::path::Path;

use super::{NOT_LISTENING, enter_dir, load_access, warnings};
use crate::cluster;
use crate::config::Config;
use crate::monitoring::logging;
use crate::net::Tls;
use crate::node::Node;

/// Prints what differs from the defaults, and the start's warnings on standard error.
pub fn run(config: &Config) -> io::Result<()> {
    enter_dir(config)?;
    check_log_file(config)?;
    let acl = load_access(config)?;
    Tls::load_at_start(config)?;
    Node::check_sentinel(config)?;
    if !config.listens() {
        return Err(io::Error::other(NOT_LISTENING));
    }
    if config.cluster_enabled {
        cluster::check(config).map_err(io::Error::other)?;
    }
    for line in config.summary() {
        io::stdout().write_all(&[&line[..], b"\n"].concat())?;
    }
    warnings(config, &acl).iter().for_each(|warning| eprintln!("Warning: {warning}"));
    eprintln!("The configuration is valid.");
    Ok(())
}

/// Opening it would create it, and perhaps with an owner who keeps the server out.
fn check_log_file(config: &Config) -> io::Result<()> {
    let Some(path) = config.logfile.as_ref().map(|path| config.dir.join(path)) else {
        return Ok(());
    };
    let cause = match path.parent().is_some_and(Path::is_dir) {
        _ if path.is_dir() => "it is a directory",
        false => "its directory does not exist",
        true => return Ok(()),
    };
    Err(io::Error::other(logging::cannot_open(&path, cause)))
}
