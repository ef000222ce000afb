//! What the `SENTINEL` command does to the machine.

use std::rc::Rc;

use super::Machine;
use super::context::{Context, Crashes, Level};
use super::group::{Cause, Group, Who};
use super::info::{Role, is_id};
use super::names::{Address, parse_address, parse_host};
use super::peer::Vote;
use super::server::Server;
use super::settings::{Fault, Options, Periods, ScriptCheck, Settings, refuse_controls};
use crate::base::glob;
use crate::base::number::parse_i64;
use crate::resp::Error;

pub const NO_SUCH_MASTER: Error = Error::new("ERR No such master with that name");

/// Masters.
impl Machine {
    /// Takes a name, a host, a port and a quorum. The error is worded for a client and for the log.
    pub fn monitor(&mut self, [name, host, port, quorum]: [&[u8]; 4]) -> Result<(), &'static str> {
        let quorum = parse_i64(quorum).ok_or("Invalid quorum")?;
        let port = parse_i64(port).ok_or("Invalid port")?;
        if quorum < 1 {
            return Err("Quorum must be 1 or greater.");
        }
        refuse_controls(name).or(Err("Master name must not contain control characters"))?;
        let name = str::from_utf8(name).or(Err("Master name must be UTF-8"))?;
        let port = port.try_into().or(Err("Invalid port number."))?;
        let address = parse_host(host).map(|host| Address { host, port });
        let address = address
            .filter(|it| self.cx.accepts(it))
            .ok_or("Invalid IP address or hostname specified")?;
        if self.groups.contains_key(name) {
            return Err("Duplicate master name.");
        }
        let settings = Settings::new(quorum.unsigned_abs(), &self.cx.periods);
        let group = Group::new(name, address, settings, self.cx.now_ms);
        self.groups.insert(group.name.clone(), group);
        self.cx.is_unsaved = true;
        Ok(())
    }

    /// Tells the log and the subscribers of a master that [`monitor`](Self::monitor) has added.
    pub fn announce_monitoring(&mut self, name: &[u8]) {
        if let Ok((group, cx)) = self.group_mut(name) {
            let text =
                format!("{} quorum {}", group.describe(Who::Master, cx), group.settings.quorum);
            group.warn_with("+monitor", text, cx);
        }
    }

    pub fn remove(&mut self, name: &[u8]) -> Result<(), Error> {
        let (group, cx) = self.group_mut(name)?;
        group.warn("-monitor", Who::Master, cx);
        group.end_failover(cx);
        group.disconnect(cx);
        let name = Rc::clone(&group.name);
        self.groups.remove(&name);
        self.cx.is_unsaved = true;
        Ok(())
    }

    /// Forgets the replicas, the Sentinels and any failover of the masters that match. Returns their number.
    pub fn reset(&mut self, pattern: &[u8]) -> usize {
        let (cx, mut count) = (&mut self.cx, 0);
        for group in
            self.groups.values_mut().filter(|it| glob::matches(pattern, it.name.as_bytes()))
        {
            // The configuration's epoch stays, so the master must be the one that belongs to it.
            let address = group.current_master().clone();
            group.end_failover(cx);
            group.disconnect(cx);
            group.master = Server::new(address, Role::Master, &group.name, cx.now_ms);
            group.master.commands.delay_dialing(cx.now_ms);
            group.master.hellos.delay_dialing(cx.now_ms);
            (group.replicas, group.peers) = (Vec::new(), Vec::new());
            (group.agreed_down_since_ms, group.next_failover_at_ms) = (None, 0);
            group.warn("+reset-master", Who::Master, cx);
            (cx.is_unsaved, count) = (true, count + 1);
        }
        count
    }

    /// The option is in lower case.
    pub fn set(
        &mut self,
        name: &[u8],
        option: &str,
        values: &[&[u8]],
        can_run: ScriptCheck,
    ) -> Result<(), Fault> {
        let (group, cx) = self.group_mut(name).or(Err(Fault::Unknown))?;
        group.settings.set(option, values, can_run)?;
        cx.is_unsaved = true;
        group.wake();
        if option.starts_with("auth-") {
            // Servers that have locked it out are on their way to counting as down.
            for (_, server) in group.servers_mut() {
                server.commands.renew(cx);
                server.hellos.renew(cx);
            }
        }
        let shown = if option == "auth-pass" { b"******".into() } else { values.join(&b' ') };
        let (master, shown) = (group.describe(Who::Master, cx), String::from_utf8_lossy(&shown));
        group.warn_with("+set", format!("{master} {option} {shown}"), cx);
        Ok(())
    }

    pub fn fail_over(&mut self, name: &[u8], is_coordinated: bool) -> Result<(), Error> {
        let (group, cx) = self.group_mut(name)?;
        if group.failover.is_some() {
            return Err(Error::new("INPROG Failover already in progress"));
        }
        if is_coordinated && group.master.info.is_handing_over.is_none() {
            return Err(Error::new("NOGOODPRIMARY Primary does not support FAILOVER command"));
        }
        if !group.replicas.iter().any(|replica| group.is_eligible(replica, cx)) {
            return Err(Error::new("NOGOODSLAVE No suitable replica to promote"));
        }
        cx.log(Level::Notice, format!("Executing user requested FAILOVER of '{}'", group.name));
        group.start_failover(if is_coordinated { Cause::Coordinated } else { Cause::Forced }, cx);
        Ok(())
    }

    pub(super) fn group(&self, name: &[u8]) -> Result<&Group, Error> {
        str::from_utf8(name).ok().and_then(|name| self.groups.get(name)).ok_or(NO_SUCH_MASTER)
    }

    pub(super) fn group_mut(&mut self, name: &[u8]) -> Result<(&mut Group, &mut Context), Error> {
        let group = str::from_utf8(name).ok().and_then(|name| self.groups.get_mut(name));
        Ok((group.ok_or(NO_SUCH_MASTER)?, &mut self.cx))
    }
}

/// Another Sentinel's `IS-MASTER-DOWN-BY-ADDR`.
impl Machine {
    /// Hears the question, and returns the name of the master that it is about. `candidate` is an id, or `*`.
    pub fn take_question(
        &mut self,
        host: &[u8],
        port: &[u8],
        epoch: u64,
        candidate: &[u8],
    ) -> Option<Rc<str>> {
        let (address, cx) = (parse_address(host, port)?, &mut self.cx);
        let group =
            self.groups.values_mut().find(|it| cx.names.are_same(it.master.address(), &address))?;
        group.take_question(str::from_utf8(candidate).ok().filter(|_| is_id(candidate)), epoch, cx);
        Some(group.name.clone())
    }

    /// Whether the master is down, and for a candidate the last vote: `*` unless that is known and on the disk.
    pub fn verdict(&self, name: Option<&str>, candidate: &[u8]) -> (bool, String, u64) {
        let group = name.and_then(|name| self.groups.get(name));
        let is_down = group.is_some_and(|it| it.master.is_down()) && self.cx.tilted_at_ms.is_none();
        let told = group.filter(|group| group.is_vote_saved && candidate != b"*");
        let Vote { leader, epoch } = told.map(|group| group.vote.clone()).unwrap_or_default();
        (is_down, leader.unwrap_or("*".into()), epoch)
    }
}

/// The whole Sentinel.
impl Machine {
    pub fn options(&self) -> &Options {
        &self.cx.options
    }

    pub fn set_options(&mut self, options: Options) {
        if options.credentials != self.cx.options.credentials {
            self.peer_links.renew(&mut self.cx);
        }
        (self.cx.options, self.cx.is_unsaved) = (options, true);
        self.wake_all();
    }

    pub fn periods(&self) -> &Periods {
        &self.cx.periods
    }

    pub fn periods_mut(&mut self) -> &mut Periods {
        self.wake_all();
        &mut self.cx.periods
    }

    pub fn crashes(&self) -> Crashes {
        self.cx.crashes
    }

    pub fn set_crashes(&mut self, crashes: Crashes) {
        self.cx.crashes = crashes;
    }
}
