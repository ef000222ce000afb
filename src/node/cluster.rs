//! Tells the cluster how the data stands, and carries out what it decides.

use tracing::warn;

use super::{Node, Shutdown};
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::clients::Session;
use crate::clients::pause::Purpose;
use crate::clients::pubsub::Topic;
use crate::cluster::{Action, Cluster, Data, Machine, Time, Topology, Viewer};
use crate::keyspace::{Freeing, Keyspace};
use crate::net::Peer;
use crate::resp::wire_bytes;

impl Node {
    /// Comes before the data is loaded, which a replica does differently.
    pub fn start_cluster(&mut self, keyspace: &mut Keyspace) -> std::io::Result<()> {
        if self.config.cluster_enabled {
            self.cluster =
                Some(Cluster::start(&self.config, &mut self.net, Time::of(&self.clock))?.into());
            self.apply_cluster_actions(keyspace);
        }
        Ok(())
    }

    /// `None` unless this is a node of a cluster.
    #[inline]
    pub fn topology(&self) -> Option<&Topology> {
        self.cluster.as_ref().map(|cluster| cluster.topology())
    }

    /// How this client is to be told of the nodes.
    pub fn viewer(&self, session: &Session) -> Viewer {
        let endpoint_type = self.config.cluster_endpoint_type;
        match session.peer {
            Peer::Tcp { remote, local } => {
                let is_tls = local.port() == self.config.tls_port;
                Viewer { endpoint_type, is_tls, ip: Some(remote.ip().to_canonical()) }
            }
            Peer::Unix(_) => Viewer { endpoint_type, is_tls: self.config.tls_cluster, ip: None },
        }
    }

    /// Tells the cluster the time and how the data stands.
    pub fn update_cluster(&mut self, keyspace: &Keyspace) -> Option<&mut Machine> {
        let (time, data) = (Time::of(&self.clock), self.describe_data(keyspace));
        let machine = self.cluster.as_mut()?.machine_mut();
        machine.observe(time, data);
        Some(machine)
    }

    /// Lets a command change the cluster, and does what follows for this server. `None` without a cluster.
    ///
    /// The change is saved and announced at the end of the turn, before the command's reply leaves.
    pub fn steer<R>(
        &mut self,
        keyspace: &mut Keyspace,
        work: impl FnOnce(&mut Machine) -> R,
    ) -> Option<R> {
        let machine = self.update_cluster(keyspace)?;
        let result = work(machine);
        machine.settle();
        self.apply_cluster_actions(keyspace);
        Some(result)
    }

    /// Reads and writes the bus. Returns whether there is something to [apply](Self::apply_cluster_actions).
    #[inline]
    pub fn step_cluster(&mut self, keyspace: &mut Keyspace) -> bool {
        let Some(cluster) = &self.cluster else { return false };
        // A link may last for less than a tick, and still makes this replica fit to take over.
        let is_link_up = self.replication.master().as_ref().is_some_and(|master| master.is_up());
        let has_news = is_link_up && !cluster.machine().has_seen_link_up();
        (has_news || cluster.has_work(&self.net, self.clock.last_reading()))
            && self.exchange_packets(keyspace)
    }

    fn exchange_packets(&mut self, keyspace: &mut Keyspace) -> bool {
        self.clock.read();
        let (time, data) = (Time::of(&self.clock), self.describe_data(keyspace));
        let Some(cluster) = &mut self.cluster else { return false };
        if let Err(error) = cluster.step(&mut self.net, &self.config, time, data) {
            warn!("Fatal: {error}");
            self.shut_down(
                keyspace,
                Shutdown { is_forced: true, is_now: true, ..Shutdown::default() },
            );
            std::process::exit(1);
        }
        if !self.persistence.is_loading() {
            self.migrations.review_lost(keyspace, cluster.topology());
        }
        cluster.machine().has_actions()
    }

    fn describe_data(&self, keyspace: &Keyspace) -> Data {
        let master = self.replication.master().as_ref();
        let is_loading = self.persistence.is_loading();
        let is_syncing = master.is_some_and(|master| master.intake().is_some());
        Data {
            offset: if is_loading || is_syncing {
                0
            } else {
                self.replication.stream_offset(keyspace)
            },
            master_heard_at: master
                .filter(|it| it.is_up())
                .and_then(|it| it.open())
                .map(|it| it.heard_at),
            is_loading,
            is_busy: self.scripts.busy().is_some(),
            has_diverged: self.replication.has_diverged(&self.config),
            has_keys: !keyspace.is_empty_everywhere(),
        }
    }

    pub fn apply_cluster_actions(&mut self, keyspace: &mut Keyspace) {
        let actions = self.cluster.as_mut().map(|cluster| cluster.machine_mut().take_actions());
        actions.into_iter().flatten().for_each(|action| self.carry_out(action, keyspace));
    }

    /// Sends a message to this server's own subscribers, and returns their number.
    pub fn publish(&mut self, topic: Topic, channel: &[u8], message: &[u8]) -> usize {
        let count = self.clients.publish(topic, channel, message, &mut self.net, &self.config);
        if topic == Topic::ShardChannel && self.config.charges_slots() {
            let bytes = wire_bytes([&b"smessage"[..], channel, message].into_iter());
            self.stats.slots.of_mut(Slot::of(channel)).output_bytes += (count * bytes) as u64;
        }
        count
    }

    /// A tool that knows of one database ends a move key by key while the others still have keys. Such slots leave `lost`.
    fn spare_unmoved_keys(&mut self, lost: &mut SlotSet, keyspace: &mut Keyspace) {
        let cluster = self.cluster.as_ref().filter(|_| keyspace.database_count() > 1);
        let Some(topology) = cluster.map(|cluster| cluster.topology()) else { return };
        let is_unfinished =
            |&slot: &Slot| topology.migrating_to(slot).is_some() && keyspace.keys_in_slot(slot) > 0;
        let unfinished: SlotSet = lost.iter().filter(is_unfinished).collect();
        unfinished.iter().for_each(|slot| _ = lost.remove(slot));
        if !unfinished.is_empty() {
            self.steer(keyspace, |machine| machine.account_for_keys(&unfinished));
        }
    }

    fn carry_out(&mut self, action: Action, keyspace: &mut Keyspace) {
        match action {
            Action::Follow(master) => {
                self.replicate(keyspace, |replicator, keyspace| {
                    replicator.follow(keyspace, master)
                });
            }
            Action::AllowSync(is_allowed) => self.replication.allow_dialing(is_allowed),
            Action::Promote => {
                self.replicate(keyspace, |replicator, keyspace| replicator.promote(keyspace));
                self.migrate(keyspace, |it, cx| it.discard_lost(cx));
            }
            Action::DeleteKeys(slots)
                if self.replication.is_replica() || self.persistence.is_loading() =>
            {
                self.migrations.note_lost(&slots)
            }
            Action::DeleteKeys(mut slots) => {
                self.spare_unmoved_keys(&mut slots, keyspace);
                _ = self.migrate(keyspace, |it, cx| it.discard(cx, &slots))
            }
            Action::DeleteAllKeys => {
                for database in 0..keyspace.database_count() {
                    keyspace.in_database(database, |db| db.flush(Freeing::Lazily));
                }
                keyspace.propagate(&[b"FLUSHALL"]);
            }
            Action::PauseWrites => self.pause_writes(keyspace, Purpose::Failover),
            Action::ResumeWrites => self.unpause(keyspace, Purpose::Failover),
            Action::Deliver { is_sharded, channel, message } => {
                let topic = if is_sharded { Topic::ShardChannel } else { Topic::Channel };
                self.publish(topic, &channel, &message);
            }
        }
    }
}
