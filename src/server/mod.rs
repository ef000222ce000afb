//! Start-up, the event loop, and shutdown.

mod check;
mod cli;
mod cron;
mod event_loop;
mod jobs;
mod loading;
mod scheduler;
mod tools;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, fs, io, process};

use tracing::{info, warn};

use self::cli::Task;
use self::event_loop::EventLoop;
use crate::acl::{Acl, Catalog};
use crate::base::process::{daemonize, decline_huge_pages, stop_on_panic};
use crate::base::{call_filter, cores, title};
use crate::config::{Config, Supervisor};
use crate::monitoring::logging;
use crate::monitoring::supervision::supervisor;
use crate::node::{Node, State};
use crate::{commands, lua, types};

/// Scripts' tables and patterns are walked recursively, and the deepest must fit whatever `ulimit -s` says.
/// Only the pages that are reached take memory.
const STACK_BYTES: usize = 128 << 20;
const NOT_LISTENING: &str = "Configured to not listen anywhere, exiting.";

/// Runs the server with the process's arguments, until it is told to stop.
pub fn main() -> ExitCode {
    types::register();
    if let Some(exit_code) = tools::run_if_called_as_one() {
        return exit_code;
    }
    let config = match cli::load() {
        Ok((Task::Serve, config)) => config,
        Ok((Task::Check, config)) => {
            return check::run(&config).map_or_else(refuse, |()| ExitCode::SUCCESS);
        }
        Err(error) => return refuse(error),
    };
    if let Err(error) = set_up_process(&config) {
        return refuse(error);
    }
    match stacker::grow(STACK_BYTES, || serve(config)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            warn!("{error}");
            ExitCode::FAILURE
        }
    }
}

/// Reports a failure while there is no log.
fn refuse(cause: impl Display) -> ExitCode {
    eprintln!("{cause}");
    ExitCode::FAILURE
}

fn enter_dir(config: &Config) -> io::Result<()> {
    env::set_current_dir(&config.dir).map_err(|error| {
        io::Error::other(format!("Can't chdir to '{}': {error}", config.dir.display()))
    })
}

/// What comes before the log is open.
fn set_up_process(config: &Config) -> io::Result<()> {
    enter_dir(config)?;
    Node::check_sentinel(config)?;
    logging::init(config)?;
    // A supervisor watches the process that it has started.
    if config.daemonize && supervisor(config) == Supervisor::No {
        daemonize().map_err(|error| io::Error::other(format!("Can't daemonize: {error}")))?;
    }
    call_filter::probe();
    if config.sets_title {
        title::prepare();
        title::set(|program| config.process_title(program));
    }
    if let Some(Err(error)) = config.disables_huge_pages.then(decline_huge_pages) {
        warn!("Cannot turn transparent huge pages off: {error}");
    }
    stop_on_panic();
    Ok(())
}

fn serve(mut config: Config) -> io::Result<()> {
    let (version, pid) = (env!("CARGO_PKG_VERSION"), process::id());
    let announced = &config.announced_version;
    info!("Spindle {version} is starting, compatible with Redis {announced}, PID: {pid}");
    if let Err(error) = cores::pin(&config.server_cores) {
        warn!("Cannot keep to the cores of server-cpulist, so it is ignored: {error}");
    }
    lua::announce_version(announced);
    let acl = load_access(&config)?;
    let warnings = warnings(&config, &acl).into_iter().chain(open_access_warning(&config, &acl));
    warnings.for_each(|warning| warn!("{warning}"));
    fit_maxclients(&mut config)?;
    let mut state = State::new(config, acl, commands::all().len())?;
    listen(&mut state.node)?;
    if state.node.config.is_sentinel {
        state.node.become_sentinel()?;
    }
    state.node.start_cluster(&mut state.keyspace)?;
    state.node.adjust_oom_score();
    let pid_file = write_pid_file(&state.node.config);
    let mut event_loop = EventLoop::new(state)?;
    info!("Server initialized");
    let outcome = event_loop.run();
    if let Some(path) = pid_file {
        _ = fs::remove_file(path);
    }
    event_loop.finish();
    outcome.inspect(|()| warn!("Spindle is now ready to exit, bye bye..."))
}

/// Runs a server inside a test's process, whose commands have their own names. Calls `ready` once it listens.
#[cfg(test)]
pub fn serve_in_test(config: Config, ready: impl FnOnce()) {
    types::register();
    let acl = crate::fuzz::instance::access(&config);
    let mut state = State::new(config, acl, commands::all().len()).unwrap();
    listen(&mut state.node).unwrap();
    ready();
    EventLoop::new(state).unwrap().run().unwrap();
}

/// Renames the commands, and loads the users.
fn load_access(config: &Config) -> io::Result<Acl> {
    if config.is_sentinel {
        commands::use_sentinel_commands();
    }
    commands::rename(&config.renames).map_err(io::Error::other)?;
    let catalog = Catalog(commands::all().iter().map(|command| &command.spec).collect());
    Acl::new(catalog, config).map_err(|cause| {
        io::Error::other(format!("Aborting the start because of ACL errors: {cause}"))
    })
}

/// What the operator should hear at start.
fn warnings(config: &Config, acl: &Acl) -> Vec<String> {
    let mut warnings = config.warnings();
    warnings.extend(acl.warning(config).map(String::from));
    // Some images take their password from these, and whoever moves from one must not miss that it is gone.
    for name in ["REDIS_PASSWORD", "REDIS_ARGS"] {
        let is_set = env::var_os(name).is_some_and(|value| !value.is_empty());
        if is_set && acl.default_account().user().is_open() {
            warnings.push(format!(
                "{name} is set but has no effect, and no password is in force. Use --requirepass."
            ));
        }
    }
    warnings
}

/// Says who can get in without a password. Tools look for how it begins.
fn open_access_warning(config: &Config, acl: &Acl) -> Option<String> {
    let is_wildcard =
        |address: &String| ["*", "::*", "0.0.0.0", "::"].contains(&address.trim_start_matches('-'));
    let reach = match config.protected_mode {
        true => ", so any local client has full access",
        false if config.bind.iter().any(is_wildcard) => {
            " and is not protected by network restrictions"
        }
        false => ", so whoever reaches a configured network interface has full access",
    };
    let is_open = acl.default_account().user().is_open();
    is_open.then(|| format!("WARNING: Redis does not require authentication{reach}."))
}

fn fit_maxclients(config: &mut Config) -> io::Result<()> {
    let possible = Node::make_room_for_clients(config.maxclients);
    if possible == 0 {
        return Err(io::Error::other(
            "The limit on open files leaves no room for clients. Raise 'ulimit -n'.",
        ));
    }
    if possible < config.maxclients {
        warn!(
            "maxclients has been reduced to {possible} by the limit on open files. Raise 'ulimit -n' for more."
        );
        config.maxclients = possible;
    }
    Ok(())
}

fn listen(Node { config, net, .. }: &mut Node) -> io::Result<()> {
    let failure =
        |what: String| move |error| io::Error::other(format!("Failed {what}, aborting: {error}"));
    let ports = [config.port, config.tls_port].into_iter().filter(|&port| port != 0);
    let ports = ports.map(|port| port.to_string()).collect::<Vec<_>>().join(" or ");
    net.listeners_mut().bind_tcp(config).map_err(failure(format!("listening on port {ports}")))?;
    for (port, how) in [(config.port, ""), (config.tls_port, " with TLS")] {
        if port != 0 {
            info!("Listening on port {port}{how} at {}", config.bind.join(" "));
        }
    }
    if let Some(path) = &config.unixsocket {
        net.listeners_mut()
            .bind_unix(path, config)
            .map_err(failure(format!("opening Unix socket {}", path.display())))?;
        info!("Listening at {}", path.display());
    }
    match net.listeners().is_empty() {
        true => Err(io::Error::other(NOT_LISTENING)),
        false => Ok(()),
    }
}

/// Returns the file's absolute path.
fn write_pid_file(config: &Config) -> Option<PathBuf> {
    let default = config.daemonize.then_some(Path::new("/var/run/redis.pid"));
    let path = std::path::absolute(config.pidfile.as_deref().or(default)?).ok()?;
    let written = fs::write(&path, format!("{}\n", process::id()));
    written
        .inspect_err(|error| warn!("Failed to write PID file {}: {error}", path.display()))
        .ok()?;
    Some(path)
}
