//! What a Sentinel reads in a server's `INFO`.

use std::str::FromStr;

use super::names::{Address, parse_address};

const DEFAULT_PRIORITY: u64 = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Master,
    Replica,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Master => "master",
            Self::Replica => "slave",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Info {
    pub run_id: String,
    pub role: Role,
    pub replicas: Vec<Address>,
    pub master: Option<Address>,
    pub is_link_up: bool,
    /// Negative if it has never had a link.
    pub link_down_ms: i64,
    pub priority: u64,
    /// The stream that the offset counts in. Empty if it is not known.
    replication_id: String,
    /// The stream from which that one has branched, and the offset of its own first byte.
    parent_id: String,
    branch_offset: u64,
    /// At any time since it has been watched.
    has_restarted: bool,
    pub offset: u64,
    pub is_announced: bool,
    /// Whether a `FAILOVER` command is at work; `None` if the server is too old to have one.
    pub is_handing_over: Option<bool>,
}

impl Info {
    /// What is assumed before the first reply.
    pub fn assumed(role: Role) -> Self {
        Self {
            run_id: String::new(),
            role,
            replicas: Vec::new(),
            master: None,
            is_link_up: false,
            link_down_ms: 0,
            priority: DEFAULT_PRIORITY,
            replication_id: String::new(),
            parent_id: String::new(),
            branch_offset: 0,
            has_restarted: false,
            offset: 0,
            is_announced: true,
            is_handing_over: None,
        }
    }

    /// Whether its offset counts writes that this master never had, as that of a demoted one does until it has synced.
    pub fn is_foreign_to(&self, master: &Self) -> bool {
        let id = &self.replication_id;
        let is_related = *id == master.replication_id
            || (*id == master.parent_id && self.offset < master.branch_offset);
        let is_known = master.role == Role::Master && !master.replication_id.is_empty();
        // After a restart, it is the replicas with such writes that hold what the master has lost.
        is_known && !master.has_restarted && !is_related
    }

    /// Reads the next reply. A master does not show its priority, so that is remembered.
    pub fn followed_by(&self, text: &[u8]) -> Self {
        let mut info = Self { priority: self.priority, ..Self::assumed(self.role) };
        let (mut host, mut port) = ("", "");
        let lines = text.split(|&byte| byte == b'\n').filter_map(|line| str::from_utf8(line).ok());
        for (name, value) in lines.filter_map(|line| line.trim_end().split_once(':')) {
            match name {
                "run_id" if is_id(value.as_bytes()) => info.run_id = value.into(),
                "role" if value == "master" => info.role = Role::Master,
                "role" if value == "slave" => info.role = Role::Replica,
                "master_replid" if is_id(value.as_bytes()) => info.replication_id = value.into(),
                "master_replid2" if is_id(value.as_bytes()) => info.parent_id = value.into(),
                "second_repl_offset" => info.branch_offset = number(value),
                "master_host" => host = value,
                "master_port" => port = value,
                "master_link_status" => info.is_link_up = value == "up",
                "master_link_down_since_seconds" => {
                    info.link_down_ms = number::<i64>(value).saturating_mul(1000);
                }
                "slave_priority" => info.priority = number(value),
                "slave_repl_offset" => info.offset = number(value),
                "replica_announced" => info.is_announced = value != "0",
                "master_failover_state" => info.is_handing_over = Some(value != "no-failover"),
                _ if name.strip_prefix("slave").is_some_and(|rest| rest.parse::<u32>().is_ok()) => {
                    info.replicas.extend(parse_replica(value));
                }
                _ => {}
            }
        }
        info.has_restarted =
            self.has_restarted || (!self.run_id.is_empty() && self.run_id != info.run_id);
        info.master = parse_address(host.as_bytes(), port.as_bytes());
        info
    }
}

/// Whether it has the form of a server's run id, or of a Sentinel's id.
pub fn is_id(text: &[u8]) -> bool {
    text.len() == 40 && text.iter().all(u8::is_ascii_alphanumeric)
}

fn number<T: FromStr + Default>(text: &str) -> T {
    text.parse().unwrap_or_default()
}

/// From `ip=10.0.0.2,port=6379,state=online,...`.
fn parse_replica(line: &str) -> Option<Address> {
    let field = |name| line.split(',').find_map(|pair| pair.strip_prefix(name)).map(str::as_bytes);
    // A connection that only fetches a snapshot, or some slots, is no replica to promote.
    let is_replica = field("type=").is_none_or(|kind| kind != b"rdb-channel");
    parse_address(field("ip=")?, field("port=")?).filter(|address| is_replica && address.port != 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replica_is_foreign_if_it_has_writes_that_its_master_never_had() {
        let [own, parent, other, new] = ["a", "b", "c", "d"].map(|digit| digit.repeat(40));
        let text = format!(
            "run_id:{own}\nrole:master\nmaster_replid:{own}\nmaster_replid2:{parent}\nsecond_repl_offset:101"
        );
        let master = Info::assumed(Role::Master).followed_by(text.as_bytes());
        let restarted = master.followed_by(format!("run_id:{new}\nmaster_replid:{new}").as_bytes());
        for (id, offset, master, is_foreign) in [
            (&own, 500, &master, false),
            (&parent, 100, &master, false),
            (&parent, 101, &master, true),
            (&other, 1, &master, true),
            (&own, 500, &restarted, false),
            (&other, 1, &restarted, false),
            (&other, 1, &Info::assumed(Role::Master), false),
        ] {
            let text = format!("master_replid:{id}\nslave_repl_offset:{offset}");
            let replica = Info::assumed(Role::Replica).followed_by(text.as_bytes());
            assert_eq!(replica.is_foreign_to(master), is_foreign, "{text}");
        }
    }
}
