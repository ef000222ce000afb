//! Watching a group: pings and `INFO`, which members are down, and correcting a replica that follows the wrong master.

use super::context::{Context, Level};
use super::group::{Group, Stage, Who};
use super::info::Role;
use super::link::Request;
use super::names::is_ip;
use super::server::{Progress, Report, Server};
use crate::resp::Frame;

/// How often a replica is asked for `INFO` while something is wrong.
const ALERT_INFO_PERIOD_MS: u64 = 1000;
/// And right after it has been told to change its role.
const EAGER_INFO_PERIOD_MS: u64 = 100;

impl Group {
    /// Does all that is due. In TILT the group is only watched, since what is known of it may be stale.
    pub fn tend(&mut self, cx: &mut Context) {
        self.tend_links(cx);
        if cx.tilted_at_ms.is_none() {
            self.update_sdown(cx);
            self.update_odown(cx);
            self.start_failover_if_due(cx);
            self.advance_failover(cx);
            self.ask_peers(cx);
        }
        self.send_hellos(cx);
    }

    fn tend_links(&mut self, cx: &mut Context) {
        self.drop_duplicates(cx);
        self.master.tend(cx.periods.info, &self.settings, cx);
        for index in 0..self.replicas.len() {
            let period_ms = self.info_period_ms(index, cx).min(cx.periods.info);
            self.replicas[index].tend(period_ms, &self.settings, cx);
        }
        for peer in &self.peers {
            let mut link = peer.link.borrow_mut();
            cx.names.keep(&link.address.host, cx.now_ms);
            link.tend(&self.settings, cx);
        }
    }

    fn info_period_ms(&self, index: usize, cx: &Context) -> u64 {
        let replica = &self.replicas[index];
        let changing_since_ms = match (replica.progress, self.failover) {
            (Progress::Told { at_ms } | Progress::Syncing { told_at_ms: at_ms }, _) => Some(at_ms),
            (_, Some(failover)) if failover.stage == Stage::Promoting(index) => {
                Some(failover.stage_since_ms)
            }
            _ => None,
        };
        let is_calm = !self.master.is_down()
            && self.failover.is_none()
            && replica.misconfigured_since_ms.is_none()
            && replica.info.link_down_ms == 0
            && replica.info.is_link_up;
        match changing_since_ms {
            Some(since_ms) if cx.age_ms(since_ms) < ALERT_INFO_PERIOD_MS => EAGER_INFO_PERIOD_MS,
            _ if is_calm => cx.periods.info,
            _ => ALERT_INFO_PERIOD_MS,
        }
    }

    /// A server that was found under a name may turn out to be known by its address, or by another name.
    fn drop_duplicates(&mut self, cx: &mut Context) {
        if self.failover.is_some() || self.servers().all(|server| is_ip(&server.address().host)) {
            return;
        }
        for index in (0..self.replicas.len()).rev() {
            let replica = &self.replicas[index];
            // Two names can share an address for a moment, when containers have swapped theirs.
            let is_same = |other: &Server| {
                cx.names.are_same(replica.address(), other.address())
                    && ([replica, other].iter().any(|it| is_ip(&it.address().host))
                        || replica.is_same_process_as(other))
            };
            if self.servers().take(index + 1).any(is_same) {
                self.replicas.remove(index).disconnect(cx);
                cx.is_unsaved = true;
            }
        }
    }

    /// Decides who is subjectively down.
    fn update_sdown(&mut self, cx: &mut Context) {
        let (limit_ms, is_master_unusable) =
            (self.settings.down_after_ms, self.is_master_unusable(cx));
        let mut changes = Vec::new();
        let mut judge = |who, is_down: bool, since_ms: &mut Option<u64>, now_ms| {
            if is_down != since_ms.is_some() {
                *since_ms = is_down.then_some(now_ms);
                changes.push((if is_down { "+sdown" } else { "-sdown" }, who));
            }
        };
        for (who, server) in self.servers_mut() {
            let is_down = server.commands.is_silent_for(limit_ms, cx)
                || (who == Who::Master && is_master_unusable);
            judge(who, is_down, &mut server.down_since_ms, cx.now_ms);
            server.has_had_script_killed &= is_down;
            server.misconfigured_since_ms.take_if(|_| is_down);
        }
        for (index, peer) in self.peers.iter_mut().enumerate() {
            let is_down = peer.link.borrow().is_silent_for(limit_ms, cx);
            judge(Who::Peer(index), is_down, &mut peer.down_since_ms, cx.now_ms);
        }
        changes.into_iter().for_each(|(channel, who)| self.warn(channel, who, cx));
    }

    /// Whether it answers, but has long been a replica, or takes too long to load after a restart.
    fn is_master_unusable(&self, cx: &mut Context) -> bool {
        let (master, settings) = (&self.master, &self.settings);
        let demoted_until_ms = master.role_since_ms + settings.down_after_ms + 2 * cx.periods.info;
        (master.info.role == Role::Replica && cx.is_due(demoted_until_ms))
            || master
                .rebooted_at_ms
                .is_some_and(|at_ms| cx.is_due(at_ms + settings.reboot_down_after_ms))
    }
}

/// The replies of servers.
impl Group {
    pub fn take_reply(&mut self, who: Who, request: &Request, reply: &Frame, cx: &mut Context) {
        let (server, settings) = self.server_mut(who);
        match (request, reply) {
            (Request::Ping, Frame::Status(_)) => server.rebooted_at_ms = None,
            (Request::Ping, Frame::Error(text))
                if text.starts_with(b"BUSY")
                    && server.is_down()
                    && !server.has_had_script_killed =>
            {
                server.has_had_script_killed = true;
                server.tell("SCRIPT KILL", settings, cx);
            }
            (&Request::Info { asked_at_ms }, Frame::Bulk(text)) => {
                self.take_info(
                    who,
                    Report { text: text.to_vec(), asked_at_ms, received_at_ms: cx.now_ms },
                    cx,
                );
            }
            (Request::ChangeRole, Frame::Error(text)) => {
                let (server, text) = (self.describe(who, cx), String::from_utf8_lossy(text));
                cx.log(
                    Level::Warning,
                    format!("The role of {server} could not be changed: {text}"),
                );
                self.note_refusal(who, cx);
            }
            _ => {}
        }
    }

    fn take_info(&mut self, who: Who, report: Report, cx: &mut Context) {
        let (server, settings) = self.server_mut(who);
        let info = server.info.followed_by(&report.text);
        let old = std::mem::replace(&mut server.info, info.clone());
        server.report = Some(report);
        let has_rebooted = !old.run_id.is_empty() && old.run_id != info.run_id;
        if has_rebooted && who == Who::Master && settings.reboot_down_after_ms > 0 {
            server.rebooted_at_ms = Some(cx.now_ms);
            // The answer to the first `PING` came before this one, and only a later one can clear it.
            server.commands.send(&[b"PING"], Request::Ping, settings, cx);
        }
        if (old.role, &old.master) != (info.role, &info.master) {
            server.misconfigured_since_ms = None;
        }
        if old.role != info.role {
            server.role_since_ms = cx.now_ms;
            let is_expected = (who == Who::Master) == (info.role == Role::Master);
            let text =
                format!("{} new reported role is {}", self.describe(who, cx), info.role.name());
            cx.event(
                Level::Verbose,
                if is_expected { "+role-change" } else { "-role-change" },
                text,
            );
        }
        if has_rebooted {
            self.notice("+reboot", who, cx);
        }
        if let Some(master) = info.master.as_ref().filter(|master| cx.accepts(master)) {
            cx.names.keep(&master.host, cx.now_ms);
        }
        match who {
            Who::Replica(index) => self.correct_if_misconfigured(index, cx),
            _ => {
                for address in info.replicas {
                    let added =
                        cx.accepts(&address).then(|| self.add_replica(address, cx)).flatten();
                    added.into_iter().for_each(|replica| self.notice("+slave", replica, cx));
                }
            }
        }
    }

    /// Waits first, since the replica may be right, and news of a failover on its way.
    fn correct_if_misconfigured(&mut self, index: usize, cx: &mut Context) {
        let (master, replica) = (&self.master, &mut self.replicas[index]);
        let follows_master =
            replica.info.master.as_ref().is_some_and(|it| cx.names.are_same(it, master.address()));
        if follows_master
            || replica.is_same_process_as(master)
            || self.failover.is_some()
            || cx.tilted_at_ms.is_some()
        {
            replica.misconfigured_since_ms = None;
            return;
        }
        let (channel, wait_ms) = match replica.info.role {
            Role::Master => ("+convert-to-slave", 4 * cx.periods.publish),
            // The leader may be moving the replicas a few at a time.
            Role::Replica => ("+fix-slave-config", self.settings.failover_timeout_ms),
        };
        let is_master_sound = master.info.role == Role::Master
            && !master.is_down()
            && master.commands.is_up()
            && master.has_reported_within(2 * cx.periods.info, cx);
        let misconfigured_ms = cx.age_ms(*replica.misconfigured_since_ms.get_or_insert(cx.now_ms));
        if misconfigured_ms > wait_ms && is_master_sound && replica.commands.is_up() {
            replica.misconfigured_since_ms = None;
            replica.follow(Some(master.address()), &self.settings, cx);
            self.notice(channel, Who::Replica(index), cx);
        }
    }
}
