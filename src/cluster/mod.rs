//! Redis Cluster's control plane. `machine` is the protocol, without I/O; this file connects it to the sockets and
//! to `nodes.conf`. What it decides about the data and about replication, the node carries out.

mod bus;
mod id;
mod machine;
mod member;
pub mod nodes_file;
pub mod packet;
mod settings;
#[cfg(test)]
mod tests;
mod time;
mod topology;

use std::io;
use std::rc::Rc;
use std::time::Duration;

use tracing::{info, warn};

use self::bus::Bus;
pub use self::id::NodeId;
#[cfg(any(test, fuzzing))]
pub use self::machine::Output;
pub use self::machine::{Action, Data, Direction, Machine, Refusal, SlotChange, Takeover};
pub use self::member::{Member, Viewer};
use self::nodes_file::Store;
pub use self::settings::{Settings, check, check_peers};
pub use self::time::Time;
pub use self::topology::Topology;
use crate::base::accessors::accessors;
use crate::base::clock::Reading;
use crate::base::hex;
use crate::base::ids::ConnId;
use crate::base::slot_set::SlotSet;
use crate::config::{Config, SaveBehavior};
use crate::net::Net;

const RETRY_SAVE_AFTER: Duration = Duration::from_secs(1);

pub struct Cluster {
    machine: Machine,
    bus: Bus,
    store: Store,
    /// Where the bus listens.
    port: u16,
    /// After a save has failed, the next is not tried before this.
    next_save_at: Reading,
    /// The layout that the clients have last been fitted to, and the slots that this shard had in it.
    followed: (Option<(u64, usize)>, Rc<SlotSet>),
}

impl Cluster {
    /// Takes up the node that `nodes.conf` describes, or becomes a new one.
    pub fn start(config: &Config, net: &mut Net, time: Time) -> io::Result<Self> {
        let port = check(config).map_err(io::Error::other)?;
        let path = config.cluster_config_file.clone().unwrap_or_default();
        let (store, text) = Store::open(&path).map_err(|error| {
            io::Error::other(format!("Can't use the cluster config file {error}"))
        })?;
        let saved = nodes_file::parse(&text, config.tls_cluster).map_err(|damage| {
            let path = path.display();
            io::Error::other(format!(
                "Unrecoverable error: corrupted cluster config file {path}, {damage}"
            ))
        })?;
        let origin = if saved.is_some() {
            "Node configuration loaded"
        } else {
            "No cluster configuration found"
        };
        let mut secret = [0; 20];
        getrandom::fill(&mut secret).map_err(|error| io::Error::other(error.to_string()))?;
        let secret = hex::of_digest(secret);
        let rng = fastrand::Rng::with_seed(getrandom::u64().unwrap_or_else(|_| fastrand::u64(..)));
        let machine = Machine::new(saved, Settings::new(config, port), time, rng, secret);
        info!("{origin}, I'm {}", machine.topology().myself().id);
        net.listen_for_bus(port, config).map_err(|error| {
            io::Error::other(format!(
                "Failed listening on port {port} (cluster), aborting: {error}"
            ))
        })?;
        let mut cluster = Self {
            machine,
            bus: Bus::default(),
            store,
            port,
            next_save_at: time.now,
            followed: Default::default(),
        };
        cluster.save(time)?;
        Ok(cluster)
    }

    accessors! {
        machine, machine_mut: Machine;
        bus, bus_mut: Bus;
    }

    #[inline]
    pub fn topology(&self) -> &Topology {
        self.machine.topology()
    }

    /// Follows a change of `bind`.
    pub fn listen_again(&self, net: &mut Net, config: &Config) -> io::Result<()> {
        net.listen_for_bus(self.port, config)
    }

    pub fn configure(&mut self, config: &Config) {
        self.machine.configure(Settings::new(config, self.port));
    }

    /// Whether the slots that are served here may have changed since [`take_lost_slots`](Self::take_lost_slots).
    #[inline]
    pub fn has_new_layout(&self) -> bool {
        self.followed.0 != Some(self.layout())
    }

    /// Those that this shard has had at the last call and has no longer. `None` if the layout is the same.
    pub fn take_lost_slots(&mut self) -> Option<SlotSet> {
        self.has_new_layout().then(|| {
            let now = (Some(self.layout()), self.topology().shard_slots());
            let (_, before) = std::mem::replace(&mut self.followed, now);
            Rc::unwrap_or_clone(before).without(&self.followed.1)
        })
    }

    #[inline]
    fn layout(&self) -> (u64, usize) {
        (self.topology().layout_version(), self.topology().transfers.len())
    }

    /// Whether a turn has anything to do here.
    #[inline]
    pub fn has_work(&self, net: &Net, now: Reading) -> bool {
        net.has_bus_events()
            || self.machine.has_work(now)
            || self.bus.is_dialing()
            || self.is_save_due(now)
    }

    /// How long the loop may sleep at most.
    pub fn timeout(&self, now: Reading) -> Duration {
        match self.machine.has_output() || self.is_save_due(now) {
            true => Duration::ZERO,
            false => self.bus.timeout(now).min(self.machine.next_deadline() - now),
        }
    }

    /// One turn's work. After an error, which is worded for the log, the server must stop.
    pub fn step(
        &mut self,
        net: &mut Net,
        config: &Config,
        time: Time,
        data: Data,
    ) -> io::Result<()> {
        let is_tick = time.now >= self.machine.next_deadline();
        self.machine.observe(time, data);
        self.bus.receive(&mut self.machine, net, config);
        if is_tick {
            self.bus.limit_buffers(&mut self.machine, net, config);
            self.machine.tick();
        }
        self.machine.settle();
        if self.is_save_due(time.now)
            && let Err(error) = self.save(time)
        {
            if config.cluster_save_behavior == SaveBehavior::Sync {
                return Err(error);
            }
            warn!("{error}");
            self.next_save_at = time.now + RETRY_SAVE_AFTER;
        }
        self.bus.send(&mut self.machine, net, config, time.now);
        Ok(())
    }

    #[inline]
    fn is_save_due(&self, now: Reading) -> bool {
        self.machine.must_save() && now >= self.next_save_at
    }

    pub fn save(&mut self, time: Time) -> io::Result<()> {
        let text = nodes_file::contents(self.topology(), time, self.machine.settings().is_tls);
        self.store.save(&text).map_err(|error| {
            io::Error::other(format!("Can't update the cluster config file {error}"))
        })?;
        self.machine.note_saved();
        Ok(())
    }

    /// A connection of the bus has closed.
    pub fn disconnect(&mut self, conn: ConnId, net: &mut Net) {
        self.bus.disconnect(conn, &mut self.machine, net);
    }

    /// What waits to be sent on the bus, and what has come of packets that are not whole yet.
    pub fn buffered_bytes(&self, net: &Net) -> usize {
        self.bus.buffered_bytes(&self.machine, net)
    }
}
