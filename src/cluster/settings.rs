//! The directives as the state machine uses them.

use std::rc::Rc;
use std::time::Duration;

use super::member::{Address, Labels};
use crate::config::{BUS_PORT_OFFSET, Config, PeerName};

/// Any longer time means "never", and could overflow when it is multiplied.
const LONGEST: Duration = Duration::from_secs(1 << 30);

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// As it is announced. Its host is empty unless that is set.
    pub address: Address,
    pub labels: Rc<Labels>,
    pub is_tls: bool,
    pub replicates_with_tls: bool,
    pub node_timeout: Duration,
    pub ping_interval: Duration,
    pub gossip_percent: usize,
    pub ban_time: Duration,
    pub manual_failover_timeout: Duration,
    /// For how long a replica may have been cut off, and still stand for election.
    pub max_data_age: Option<Duration>,
    pub declines_failover: bool,
    pub allows_replica_migration: bool,
    pub migration_barrier: usize,
    pub requires_full_coverage: bool,
    pub peers: Vec<PeerName>,
    pub initial_replicas: Option<usize>,
}

impl Settings {
    /// The bus listens on `bus_port`.
    pub fn new(config: &Config, bus_port: u16) -> Self {
        let or = |announced: u16, own: u16| if announced == 0 { own } else { announced };
        let ms = |ms: u64| Duration::from_millis(ms).min(LONGEST);
        let node_timeout = ms(config.cluster_node_timeout_ms);
        // With one announced port and TLS on the bus, that is the port for TLS.
        let (tcp_port, tls_port) = match config.cluster_announce_tls_port {
            0 if config.tls_cluster => (0, config.cluster_announce_port),
            tls_port => (config.cluster_announce_port, tls_port),
        };
        let factor = config.cluster_replica_validity_factor;
        let heartbeat = Duration::from_secs(config.repl_ping_period_secs);
        Self {
            address: Address {
                host: config.cluster_announce_ip.as_str().into(),
                tcp_port: or(tcp_port, config.port),
                tls_port: or(tls_port, config.tls_port),
                bus_port: or(config.cluster_announce_bus_port, bus_port),
            },
            labels: Rc::new(Labels {
                hostname: config.cluster_announce_hostname.clone(),
                nodename: config.cluster_announce_nodename.clone(),
                client_ipv4: config.cluster_announce_client_ipv4.clone(),
                client_ipv6: config.cluster_announce_client_ipv6.clone(),
                client_tcp_port: config.cluster_announce_client_port,
                client_tls_port: config.cluster_announce_client_tls_port,
                zone: String::from_utf8_lossy(&config.availability_zone).into(),
            }),
            is_tls: config.tls_cluster,
            replicates_with_tls: config.tls_replication,
            node_timeout,
            ping_interval: match config.cluster_ping_interval_ms {
                0 => node_timeout / 2,
                interval => ms(interval),
            },
            gossip_percent: config.cluster_gossip_percent,
            ban_time: ms(config.cluster_blacklist_ttl_secs.saturating_mul(1000)),
            manual_failover_timeout: ms(config.cluster_manual_failover_timeout_ms.into()),
            // It takes one timeout to notice that the master has failed.
            max_data_age: (factor > 0).then(|| heartbeat + node_timeout * (factor + 1)),
            declines_failover: config.cluster_replica_no_failover,
            allows_replica_migration: config.cluster_allow_replica_migration,
            migration_barrier: config.cluster_migration_barrier as usize,
            requires_full_coverage: config.cluster_require_full_coverage,
            peers: config.cluster_peers.clone(),
            initial_replicas: config.cluster_initial_replicas.try_into().ok(),
        }
    }
}

/// Refuses directives with which no node can start. Returns the port that the bus is to listen on.
pub fn check(config: &Config) -> Result<u16, String> {
    if config.replicaof.is_some() {
        return Err("replicaof directive not allowed in cluster mode".into());
    }
    check_peers(config)?;
    let (name, port) =
        if config.tls_cluster { ("tls-port", config.tls_port) } else { ("port", config.port) };
    match config.cluster_port {
        _ if port == 0 => Err(format!("Cluster mode needs a {name} other than 0")),
        0 => port.checked_add(BUS_PORT_OFFSET).ok_or_else(|| {
            format!("The cluster bus listens 10,000 above {name} {port}, which is too high. Set cluster-port.")
        }),
        bus_port => Ok(bus_port),
    }
}

pub fn check_peers(config: &Config) -> Result<(), String> {
    let (replicas, peers) = (config.cluster_initial_replicas, config.cluster_peers.len());
    match usize::try_from(replicas).is_ok_and(|replicas| replicas >= peers) {
        true => Err(format!(
            "cluster-initial-replicas {replicas} needs more nodes than the {peers} in cluster-peers"
        )),
        false => Ok(()),
    }
}
