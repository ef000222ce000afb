//! A master or replica that is watched: what it last said, and the commands that change its role.

use std::rc::Rc;

use super::context::{Context, LinkId};
use super::info::{Info, Role};
use super::link::{Link, Purpose, Request};
use super::names::Address;
use super::settings::Settings;

/// How far a replica has come in following the one that a failover has promoted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Untold,
    Told { at_ms: u64 },
    Syncing { told_at_ms: u64 },
    Done,
}

/// A reply to `INFO`.
pub struct Report {
    pub text: Vec<u8>,
    pub asked_at_ms: u64,
    pub received_at_ms: u64,
}

pub struct Server {
    pub commands: Link,
    pub hellos: Link,
    pub info: Info,
    pub report: Option<Report>,
    pub role_since_ms: u64,
    pub down_since_ms: Option<u64>,
    /// Since when it has reported another role, or another master, than it should have.
    pub misconfigured_since_ms: Option<u64>,
    /// When it was seen to have restarted, until it has loaded its data.
    pub rebooted_at_ms: Option<u64>,
    pub has_had_script_killed: bool,
    pub progress: Progress,
    pub hello_sent_at_ms: Option<u64>,
    info_asked_at_ms: Option<u64>,
}

impl Server {
    pub fn new(address: Address, role: Role, group: &Rc<str>, now_ms: u64) -> Self {
        Self {
            commands: Link::new(address.clone(), Purpose::Commands(group.clone()), now_ms),
            hellos: Link::new(address, Purpose::Hellos(group.clone()), now_ms),
            info: Info::assumed(role),
            report: None,
            role_since_ms: now_ms,
            down_since_ms: None,
            misconfigured_since_ms: None,
            rebooted_at_ms: None,
            has_had_script_killed: false,
            progress: Progress::Untold,
            hello_sent_at_ms: None,
            info_asked_at_ms: None,
        }
    }

    pub fn address(&self) -> &Address {
        &self.commands.address
    }

    pub fn is_connected(&self) -> bool {
        self.commands.is_up() && self.hellos.is_up()
    }

    pub fn is_down(&self) -> bool {
        self.down_since_ms.is_some()
    }

    /// Whether both are one process, reached under two addresses.
    pub fn is_same_process_as(&self, other: &Self) -> bool {
        !self.info.run_id.is_empty() && self.info.run_id == other.info.run_id
    }

    pub fn has_reported_within(&self, duration_ms: u64, cx: &Context) -> bool {
        self.report.as_ref().is_some_and(|report| cx.age_ms(report.received_at_ms) <= duration_ms)
    }

    pub fn link(&mut self, id: LinkId) -> Option<&mut Link> {
        [&mut self.commands, &mut self.hellos].into_iter().find(|link| link.is(id))
    }

    pub fn disconnect(&mut self, cx: &mut Context) {
        self.commands.close(cx);
        self.hellos.close(cx);
    }

    /// Starts afresh in a new configuration, but keeps its connections.
    pub fn take_role(&mut self, role: Role, now_ms: u64) {
        (self.info.role, self.role_since_ms, self.progress) = (role, now_ms, Progress::Untold);
        (self.down_since_ms, self.misconfigured_since_ms, self.rebooted_at_ms) = (None, None, None);
        self.info_asked_at_ms = None;
        self.commands.restart_silence(now_ms);
    }

    pub fn tend(&mut self, info_period_ms: u64, settings: &Settings, cx: &mut Context) {
        cx.names.keep(&self.commands.address.host, cx.now_ms);
        self.hellos.tend(settings, cx);
        if self.commands.tend(settings, cx) {
            self.ask_for_info(settings, cx);
        }
        if self.commands.is_up()
            && !self.commands.awaits(|request| matches!(request, Request::Info { .. }))
            && cx.is_period_over(&mut self.info_asked_at_ms, info_period_ms)
        {
            self.ask_for_info(settings, cx);
        }
    }

    pub fn ask_for_info(&mut self, settings: &Settings, cx: &mut Context) {
        self.info_asked_at_ms = Some(cx.now_ms);
        self.commands.send(&[b"INFO"], Request::Info { asked_at_ms: cx.now_ms }, settings, cx);
    }

    /// Sends a command of plain words, whose reply does not matter.
    pub fn tell(&mut self, line: &str, settings: &Settings, cx: &mut Context) {
        self.send_line(line, Request::Other, settings, cx);
    }

    /// Makes it a replica of that master, or with `None` a master.
    pub fn follow(&mut self, master: Option<&Address>, settings: &Settings, cx: &mut Context) {
        if self.info.is_handing_over == Some(true) {
            self.tell("FAILOVER ABORT", settings, cx);
        }
        let target = master.map(|master| cx.announced(master));
        let target =
            target.map_or("NO ONE".into(), |Address { host, port }| format!("{host} {port}"));
        self.settle_role_with(&format!("SLAVEOF {target}"), settings, cx);
    }

    /// Runs a command, and in the same step stores the role and sends the clients off to ask for the master again.
    pub fn settle_role_with(&mut self, line: &str, settings: &Settings, cx: &mut Context) {
        for line in
            ["MULTI", line, "CONFIG REWRITE", "CLIENT KILL TYPE normal", "CLIENT KILL TYPE pubsub"]
        {
            self.tell(line, settings, cx);
        }
        self.send_line("EXEC", Request::ChangeRole, settings, cx);
        self.ask_for_info(settings, cx);
    }

    /// Has a master give its place to a replica, once that has all of its writes.
    pub fn hand_over(
        &mut self,
        to: &Address,
        timeout_ms: u64,
        settings: &Settings,
        cx: &mut Context,
    ) {
        // It must be named as the master lists it, which may be by its address where we know a name.
        let to =
            self.info.replicas.iter().find(|it| cx.names.are_same(it, to)).unwrap_or(to).clone();
        // Writers stay paused until they are disconnected, so that none hears that it now talks to a replica.
        self.tell(&format!("CLIENT PAUSE {timeout_ms} WRITE"), settings, cx);
        let line = format!("FAILOVER TO {} {} TIMEOUT {timeout_ms}", to.host, to.port);
        self.send_line(&line, Request::ChangeRole, settings, cx);
    }

    fn send_line(&mut self, line: &str, request: Request, settings: &Settings, cx: &mut Context) {
        let words: Vec<_> = line.split(' ').map(str::as_bytes).collect();
        self.commands.send(&words, request, settings, cx);
    }
}
