//! Sentinel mode: the protocol's state machine, and the sockets, lookups and scripts that it works through.
//!
//! Nothing here waits, but for the sync of the config file.

mod lookups;
mod machine;
mod scripts;
mod sockets;

use std::time::Duration;

use tracing::{debug, info, trace, warn};

use self::lookups::Lookups;
use self::machine::Level;
#[cfg(any(test, fuzzing))]
pub use self::machine::LinkId;
pub use self::machine::{
    Action, Crashes, Fault, Fields, HELLO_CHANNEL, Machine, Options, Surroundings,
};
use self::scripts::Scripts;
pub use self::scripts::can_run;
use self::sockets::Sockets;
use crate::base::accessors::accessors;
use crate::base::clock::{Clock, Reading};
use crate::base::ids::ConnId;
use crate::clients::Clients;
use crate::clients::pubsub::Topic;
use crate::config::{Config, RewriteError};
use crate::net::Net;

/// How soon a config file that could not be written is tried again.
const SAVE_RETRY_MS: u64 = 1000;
/// As Redis's, for `SENTINEL SIMULATE-FAILURE`.
const CRASH_EXIT_CODE: i32 = 99;

pub struct Sentinel {
    machine: Machine,
    sockets: Sockets,
    lookups: Lookups,
    scripts: Scripts,
    now_ms: u64,
    save_failed_at_ms: Option<u64>,
}

impl Sentinel {
    /// Takes its state from the config's `sentinel` lines.
    pub fn new(config: &Config, clock: &Clock) -> Result<Self, String> {
        let surroundings = Surroundings {
            port: config.replication_port(),
            password: config.requirepass.clone(),
            seed: getrandom::u64().unwrap_or_else(|_| fastrand::u64(..)),
        };
        let now_ms = millis(clock.last_reading());
        let machine = Machine::load(&config.sentinel_lines, surroundings, can_run, now_ms)?;
        let (sockets, lookups, scripts) = Default::default();
        Ok(Self { machine, sockets, lookups, scripts, now_ms, save_failed_at_ms: None })
    }

    accessors! {
        machine, machine_mut: Machine;
        scripts: Scripts;
    }

    pub fn set_time(&mut self, now: Reading) {
        self.now_ms = millis(now);
        self.machine.set_time(self.now_ms);
    }

    /// Hands the machine all that has happened, and lets it act.
    pub fn step(&mut self, net: &mut Net) {
        self.sockets.deliver(&mut self.machine, net);
        for (host, ips) in self.lookups.poll() {
            self.machine.resolved(&host, &ips);
        }
        self.machine.step();
    }

    pub fn note_closed(&mut self, conn: ConnId, net: &mut Net) {
        self.sockets.note_closed(conn, &mut self.machine, net);
    }

    pub fn is_save_due(&self) -> bool {
        self.machine.is_unsaved()
            && self.save_failed_at_ms.is_none_or(|at_ms| self.now_ms >= at_ms + SAVE_RETRY_MS)
    }

    /// Rewrites the config file, and syncs it.
    pub fn save(&mut self, config: &mut Config) -> Result<(), RewriteError> {
        config.sentinel_lines = self.machine.statements();
        let outcome = config.rewrite();
        match &outcome {
            Ok(()) => self.machine.note_saved(),
            Err(error) if self.save_failed_at_ms.is_none() => {
                warn!("Sentinel cannot save its state, and gives no vote until it can. {error}");
            }
            Err(_) => {}
        }
        self.save_failed_at_ms = outcome.is_err().then_some(self.now_ms);
        outcome.inspect(|()| info!("Sentinel new configuration saved on disk"))
    }

    /// Does what the machine has asked for.
    pub fn act(&mut self, clients: &mut Clients, net: &mut Net, config: &Config) {
        let mut actions = self.machine.take_actions();
        for action in &mut actions {
            if let Action::RunScript(words) = action {
                self.scripts.queue(std::mem::take(words));
            }
        }
        actions.extend(self.scripts.step(self.machine.periods(), self.now_ms));
        for action in actions {
            match action {
                Action::Connect { link, host, address } => {
                    match self.sockets.connect(link, &host, address, net, config) {
                        Some(local_ip) => self.machine.dialled(link, local_ip),
                        None => self.machine.closed(link),
                    }
                }
                Action::Send(link, bytes) => self.sockets.send(link, &bytes, net),
                Action::Close(link) => self.sockets.close(link, net),
                Action::Resolve(host) => self.lookups.begin(host, self.now_ms),
                Action::Event { level, channel, text } => {
                    log(level, &format!("{channel} {text}"));
                    if level != Level::Debug {
                        clients.publish(
                            Topic::Channel,
                            channel.as_bytes(),
                            text.as_bytes(),
                            net,
                            config,
                        );
                    }
                }
                Action::Log(level, text) => log(level, &text),
                Action::RunScript(_) => {}
                Action::Crash => {
                    warn!("Sentinel CRASH because of SENTINEL simulate-failure");
                    net.write();
                    std::process::exit(CRASH_EXIT_CODE);
                }
            }
        }
    }

    /// How long the loop may sleep.
    pub fn timeout(&self, now: Reading) -> Duration {
        let now_ms = millis(now);
        let left_ms = self.machine.next_deadline_ms().saturating_sub(now_ms);
        Duration::from_millis(
            self.lookups.timeout_ms(now_ms).map_or(left_ms, |poll_ms| poll_ms.min(left_ms)),
        )
    }
}

fn millis(time: Reading) -> u64 {
    time.ns_since(Reading::default()) / 1_000_000
}

fn log(level: Level, text: &str) {
    match level {
        Level::Debug => trace!("{text}"),
        Level::Verbose => debug!("{text}"),
        Level::Notice => info!("{text}"),
        Level::Warning => warn!("{text}"),
    }
}
