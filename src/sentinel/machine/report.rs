//! What the machine knows, as `SENTINEL` and `INFO` show it.

use std::cell::Ref;

use super::Machine;
use super::context::Context;
use super::group::{Cause, Group, Stage, Who};
use super::link::Link;
use super::names::Address;
use super::peer::{Peer, PeerLinks};
use super::server::{Progress, Server};
use crate::resp::Error;

/// Names and values, in the order in which clients expect them.
pub type Fields = Vec<(&'static str, String)>;

macro_rules! fields {
    ($($name:literal => $value:expr),* $(,)?) => { [$(($name, $value.to_string())),*] };
}

impl Machine {
    pub fn id(&self) -> &str {
        &self.cx.id
    }

    pub fn master_names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.groups.keys().map(|name| &**name)
    }

    pub fn master_address(&self, name: &[u8]) -> Result<Address, Error> {
        Ok(self.cx.announced(self.group(name)?.current_master()))
    }

    pub fn master(&self, name: &[u8]) -> Result<Fields, Error> {
        Ok(self.group(name)?.master_fields(&self.cx))
    }

    pub fn replicas(&self, name: &[u8]) -> Result<Vec<Fields>, Error> {
        let group = self.group(name)?;
        let announced =
            (0..group.replicas.len()).filter(|&index| group.replicas[index].info.is_announced);
        Ok(announced.map(|index| group.replica_fields(index, &self.cx)).collect())
    }

    pub fn peers(&self, name: &[u8]) -> Result<Vec<Fields>, Error> {
        let group = self.group(name)?;
        Ok((0..group.peers.len()).map(|index| group.peer_fields(index, &self.cx)).collect())
    }

    /// The age and the text of the last `INFO` of the master, and of each replica.
    pub fn cached_infos(&self, name: &[u8]) -> Vec<Option<(u64, &[u8])>> {
        let reports =
            self.group(name).into_iter().flat_map(Group::servers).map(|it| it.report.as_ref());
        reports
            .map(|report| report.map(|it| (self.cx.age_ms(it.received_at_ms), &it.text[..])))
            .collect()
    }

    /// Whether enough Sentinels answer for a failover, in words.
    pub fn check_quorum(&self, name: &[u8]) -> Result<String, Error> {
        let group = self.group(name)?;
        let usable =
            1 + group.peers.iter().filter(|peer| peer.down_since_ms.is_none()).count() as u64;
        let goals = [
            (group.settings.quorum, "the specified quorum for this master"),
            (group.majority(), "the majority and authorize a failover"),
        ];
        let missed = goals.iter().filter(|(needed, _)| usable < *needed);
        let missed: Vec<_> = missed
            .map(|(_, goal)| format!("Not enough available Sentinels to reach {goal}"))
            .collect();
        match missed.is_empty() {
            true => Ok(format!(
                "OK {usable} usable Sentinels. Quorum and failover authorization can be reached"
            )),
            false => {
                Err(format!("NOQUORUM {usable} usable Sentinels. {}", missed.join(". ")).into())
            }
        }
    }

    /// For how long it has been in TILT, and how often it has entered it.
    pub fn tilt(&self) -> (Option<u64>, u64) {
        (self.cx.tilted_at_ms.map(|at_ms| self.cx.age_ms(at_ms)), self.tilts)
    }

    /// A line of `INFO` for each master.
    pub fn summaries(&self) -> impl Iterator<Item = String> {
        self.groups.values().map(|group| {
            let status = match group.agreed_down_since_ms {
                Some(_) => "odown",
                None if group.master.is_down() => "sdown",
                None => "ok",
            };
            let Address { host, port } = self.cx.announced(group.master.address());
            let (name, replicas, sentinels) = (&group.name, group.replicas.len(), group.peers.len() + 1);
            format!("name={name},status={status},address={host}:{port},slaves={replicas},sentinels={sentinels}")
        })
    }
}

/// What members of all kinds have.
struct Member<'a> {
    who: Who,
    run_id: &'a str,
    link: &'a Link,
    link_users: usize,
    is_connected: bool,
    down_since_ms: Option<u64>,
    /// Those that follow `disconnected`, each with whether it is set.
    flags: &'a [(&'a str, bool)],
}

impl Group {
    fn master_fields(&self, cx: &Context) -> Fields {
        let (settings, cause) = (&self.settings, self.failover.map(|failover| failover.cause));
        let flags = [
            ("failover_in_progress", cause.is_some()),
            ("force_failover", cause == Some(Cause::Forced)),
            ("script_kill_sent", self.master.has_had_script_killed),
            ("master_reboot", self.master.rebooted_at_ms.is_some()),
        ];
        let mut fields = self.server_fields(Who::Master, &self.master, &flags, cx);
        fields.extend(fields! {
            "config-epoch" => self.config_epoch,
            "num-slaves" => self.replicas.len(),
            "num-other-sentinels" => self.peers.len(),
            "quorum" => settings.quorum,
            "failover-timeout" => settings.failover_timeout_ms,
            "parallel-syncs" => settings.parallel_syncs,
        });
        let scripts = fields! {
            "notification-script" => settings.notification_script,
            "client-reconfig-script" => settings.reconfig_script,
        };
        fields.extend(scripts.into_iter().filter(|(_, path)| !path.is_empty()));
        fields
    }

    fn replica_fields(&self, index: usize, cx: &Context) -> Fields {
        let replica @ Server { info, progress, .. } = &self.replicas[index];
        let as_chosen = [Stage::Ordering, Stage::Promoting, Stage::Reconfiguring]
            .map(|stage| Some(stage(index)));
        let flags = [
            ("promoted", as_chosen.contains(&self.stage())),
            ("reconf_sent", matches!(progress, Progress::Told { .. })),
            ("reconf_inprog", matches!(progress, Progress::Syncing { .. })),
            ("reconf_done", *progress == Progress::Done),
            ("script_kill_sent", replica.has_had_script_killed),
        ];
        let mut fields = self.server_fields(Who::Replica(index), replica, &flags, cx);
        fields.extend(fields! {
            "master-link-down-time" => info.link_down_ms,
            "master-link-status" => if info.is_link_up { "ok" } else { "err" },
            "master-host" => info.master.as_ref().map_or("?", |master| &master.host),
            "master-port" => info.master.as_ref().map_or(0, |master| master.port),
            "slave-priority" => info.priority,
            "slave-repl-offset" => info.offset,
            "replica-announced" => u8::from(info.is_announced),
        });
        fields
    }

    fn peer_fields(&self, index: usize, cx: &Context) -> Fields {
        let peer @ Peer { vote, .. } = &self.peers[index];
        let link: Ref<Link> = peer.link.borrow();
        let member = Member {
            who: Who::Peer(index),
            run_id: &peer.id,
            link: &link,
            link_users: PeerLinks::users(&peer.link),
            is_connected: link.is_up(),
            down_since_ms: peer.down_since_ms,
            flags: &[("master_down", peer.agreed_at_ms.is_some())],
        };
        let mut fields = self.member_fields(&member, cx);
        fields.extend(fields! {
            "last-hello-message" => cx.age_ms(peer.hello_heard_at_ms),
            "voted-leader" => vote.leader.as_deref().unwrap_or("?"),
            "voted-leader-epoch" => vote.epoch,
        });
        fields
    }

    fn server_fields(
        &self,
        who: Who,
        server: &Server,
        flags: &[(&str, bool)],
        cx: &Context,
    ) -> Fields {
        let member = Member {
            who,
            run_id: &server.info.run_id,
            link: &server.commands,
            link_users: 1,
            is_connected: server.is_connected(),
            down_since_ms: server.down_since_ms,
            flags,
        };
        let mut fields = self.member_fields(&member, cx);
        fields.extend(fields! {
            "info-refresh" => server.report.as_ref().map_or(0, |report| cx.age_ms(report.received_at_ms)),
            "role-reported" => server.info.role.name(),
            "role-reported-time" => cx.age_ms(server.role_since_ms),
        });
        fields
    }

    fn member_fields(&self, member @ Member { link, .. }: &Member, cx: &Context) -> Fields {
        let (role, name, address) = self.identify(member.who, cx);
        let is_master = member.who == Who::Master;
        let agreed_down_since_ms = self.agreed_down_since_ms.filter(|_| is_master);
        let flags = [
            ("s_down", member.down_since_ms.is_some()),
            ("o_down", agreed_down_since_ms.is_some()),
            (role, true),
            ("disconnected", !member.is_connected),
        ];
        let flags =
            flags.iter().chain(member.flags).filter(|(_, is_set)| *is_set).map(|(flag, _)| *flag);
        let mut fields = Vec::from(fields! {
            "name" => name,
            "ip" => address.host,
            "port" => address.port,
            "runid" => member.run_id,
            "flags" => flags.collect::<Vec<_>>().join(","),
            "link-pending-commands" => link.pending(),
            "link-refcount" => member.link_users,
        });
        fields.extend(
            self.stage()
                .filter(|_| is_master)
                .map(|stage| ("failover-state", name_of(stage).into())),
        );
        fields.extend(fields! {
            "last-ping-sent" => link.silent_since_ms.map_or(0, |since_ms| cx.age_ms(since_ms)),
            "last-ok-ping-reply" => cx.age_ms(link.available_at_ms),
            "last-ping-reply" => cx.age_ms(link.replied_at_ms),
        });
        for (name, since_ms) in
            [("s-down-time", member.down_since_ms), ("o-down-time", agreed_down_since_ms)]
        {
            fields.extend(since_ms.map(|since_ms| (name, cx.age_ms(since_ms).to_string())));
        }
        fields.extend(fields! { "down-after-milliseconds" => self.settings.down_after_ms });
        fields
    }
}

fn name_of(stage: Stage) -> &'static str {
    match stage {
        Stage::Electing => "wait_start",
        Stage::Selecting => "select_slave",
        Stage::Ordering(_) => "send_slaveof_noone",
        Stage::Promoting(_) => "wait_promotion",
        Stage::Reconfiguring(_) => "reconf_slaves",
    }
}
