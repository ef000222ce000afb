//! The machine's lasting state, as the `sentinel` lines of a config file that Redis and Valkey read too.

use std::collections::BTreeMap;

use super::Machine;
use super::context::{Context, Surroundings};
use super::group::Group;
use super::hello::parse_epoch;
use super::info::is_id;
use super::names::{Address, parse_address};
use super::peer::PeerLinks;
use super::settings::{Fault, Options, Periods, ScriptCheck, Settings};
use crate::config::Statement;

const UNRECOGNIZED: &str = "Unrecognized sentinel configuration statement.";
const NO_SUCH_MASTER: &str = "No such master with specified name.";
const BAD_ADDRESS: &str = "Invalid address. A host name needs 'sentinel resolve-hostnames yes'.";

macro_rules! statement {
    ($($word:expr),*) => { vec![$(Vec::<u8>::from($word)),*] };
}

/// Reading.
impl Machine {
    /// The statements may come in any order. The error names the one at fault, without any password.
    pub fn load(
        statements: &[Statement],
        surroundings: Surroundings,
        can_run: ScriptCheck,
        now_ms: u64,
    ) -> Result<Self, String> {
        let mut machine = Self {
            cx: Context::new(surroundings, now_ms),
            groups: BTreeMap::new(),
            peer_links: PeerLinks::default(),
            tilts: 0,
            next_deadline_ms: now_ms,
        };
        let split = statements.iter().filter_map(|words| words.split_first());
        let mut ordered: Vec<_> =
            split.map(|(it, rest)| (String::from_utf8_lossy(it).to_lowercase(), rest)).collect();
        // The Sentinel's own options, then the masters, then what refers to those.
        ordered.sort_by_key(|(option, values)| (values.len() > 1, option != "monitor"));
        for (option, values) in ordered {
            let values: Vec<_> = values.iter().map(Vec::as_slice).collect();
            machine.apply(&option, &values, can_run).map_err(|cause| {
                let name =
                    values.first().filter(|_| values.len() > 1 && !option.starts_with("sentinel-"));
                let name = name.map_or(String::new(), |name| format!(" {}", name.escape_ascii()));
                format!("'sentinel {}{name}': {cause}", option.escape_debug())
            })?;
        }
        let epochs =
            machine.groups.values().flat_map(|group| [group.config_epoch, group.vote.epoch]);
        machine.cx.epoch = epochs.fold(machine.cx.epoch, u64::max);
        let names: Vec<_> = machine.groups.keys().cloned().collect();
        names.iter().for_each(|name| machine.announce_monitoring(name.as_bytes()));
        Ok(machine)
    }

    fn apply(
        &mut self,
        option: &str,
        values: &[&[u8]],
        can_run: ScriptCheck,
    ) -> Result<(), String> {
        match (option, values) {
            ("myid", [id]) if is_id(id) => self.cx.id = String::from_utf8_lossy(id).into(),
            ("myid", [_]) => return Err("Malformed Sentinel id in myid option.".into()),
            ("current-epoch", [epoch]) => self.cx.epoch = self.cx.epoch.max(read_epoch(epoch)?),
            ("monitor", &[name, host, port, quorum]) => {
                if parse_address(host, port).is_some_and(|address| !self.cx.accepts(&address)) {
                    return Err(BAD_ADDRESS.into());
                }
                self.monitor([name, host, port, quorum])?;
            }
            (_, [value]) => self.cx.options.set(option, value).map_err(describe)?,
            ("known-sentinel", [name, host, port, id @ ..]) => {
                self.load_peer(name, host, port, id)?
            }
            (_, [name, values @ ..]) => {
                let (group, cx) = self.group_mut(name).or(Err(NO_SUCH_MASTER))?;
                match (option, values) {
                    ("config-epoch", [epoch]) => group.config_epoch = read_epoch(epoch)?,
                    ("leader-epoch", [epoch]) => group.vote.epoch = read_epoch(epoch)?,
                    ("known-replica" | "known-slave", [host, port]) => {
                        group.add_replica(read_address(host, port, cx)?, cx);
                    }
                    _ => group.settings.set(option, values, can_run).map_err(describe)?,
                }
            }
            (_, []) => return Err(UNRECOGNIZED.into()),
        }
        Ok(())
    }

    fn load_peer(
        &mut self,
        name: &[u8],
        host: &[u8],
        port: &[u8],
        id: &[&[u8]],
    ) -> Result<(), &'static str> {
        let address = read_address(host, port, &self.cx)?;
        let link = self.peer_links.to(&address, self.cx.now_ms);
        let (group, cx) = self.group_mut(name).or(Err(NO_SUCH_MASTER))?;
        let id = match id {
            // Very old files name no id. Such a Sentinel is found again by its hellos.
            [] => return Ok(()),
            [id] if is_id(id) => String::from_utf8_lossy(id),
            _ => return Err("Malformed Sentinel id."),
        };
        // Nobody may be counted twice.
        if id != cx.id && group.peers.iter().all(|peer| peer.id != id && peer.address() != address)
        {
            group.add_peer(&id, link, cx);
        }
        Ok(())
    }
}

/// Writing.
impl Machine {
    pub fn statements(&self) -> Vec<Statement> {
        let cx = &self.cx;
        let mut statements = vec![statement!["myid", &*cx.id]];
        // A name that has never resolved can only be written as a name, and the file must still load.
        let mut options = cx.options.clone();
        options.resolves_hostnames |= self.groups.values().any(|it| it.has_unresolved_name(cx));
        let options = options.list().into_iter().zip(Options::default().list());
        statements.extend(
            options
                .filter(|(own, default)| own != default)
                .map(|((name, it), _)| statement![name, it]),
        );
        statements.extend(
            cx.options.allows_scripts_reconfig.then(|| statement!["deny-scripts-reconfig", "no"]),
        );
        self.groups.values().for_each(|group| group.write_statements(&mut statements, cx));
        statements.push(statement!["current-epoch", cx.epoch.to_string()]);
        statements
    }
}

impl Group {
    fn has_unresolved_name(&self, cx: &Context) -> bool {
        let is_unresolved = |address: &Address| cx.names.ip_of(&address.host).is_none();
        self.servers().any(|server| is_unresolved(server.address()))
            || self.peers.iter().any(|peer| is_unresolved(&peer.address()))
    }

    fn write_statements(&self, statements: &mut Vec<Statement>, cx: &Context) {
        let mut add = |option: &str, values: Statement| {
            statements.push([statement![option, &*self.name], values].concat())
        };
        let words = |address: &Address| {
            // A name is kept where it can be read back, since it outlasts its address.
            let ip = cx.names.ip_of(&address.host).filter(|_| !cx.accepts(address));
            statement![
                ip.map_or(address.host.clone(), |ip| ip.to_string()),
                address.port.to_string()
            ]
        };
        let master = self.current_master();
        add("monitor", [words(master), statement![self.settings.quorum.to_string()]].concat());
        let defaults = values_of(&Settings::new(1, &Periods::default()));
        for ((option, value), (_, default)) in values_of(&self.settings).into_iter().zip(defaults) {
            if value != default {
                add(option, vec![value]);
            }
        }
        self.settings.renames.values().for_each(|names| add("rename-command", names.to_vec()));
        add("config-epoch", statement![self.config_epoch.to_string()]);
        add("leader-epoch", statement![self.vote.epoch.to_string()]);
        for replica in self.servers().filter(|server| server.address() != master) {
            add("known-replica", words(replica.address()));
        }
        for peer in &self.peers {
            add("known-sentinel", [words(&peer.address()), statement![&*peer.id]].concat());
        }
    }
}

fn values_of(settings: &Settings) -> [(&'static str, Vec<u8>); 8] {
    let digits = |number: u64| number.to_string().into();
    [
        ("down-after-milliseconds", digits(settings.down_after_ms)),
        ("failover-timeout", digits(settings.failover_timeout_ms)),
        ("parallel-syncs", digits(settings.parallel_syncs)),
        ("master-reboot-down-after-period", digits(settings.reboot_down_after_ms)),
        ("notification-script", settings.notification_script.clone().into()),
        ("client-reconfig-script", settings.reconfig_script.clone().into()),
        ("auth-pass", settings.credentials.password.clone()),
        ("auth-user", settings.credentials.user.clone()),
    ]
}

fn read_epoch(text: &[u8]) -> Result<u64, &'static str> {
    parse_epoch(text).ok_or("Invalid epoch.")
}

fn read_address(host: &[u8], port: &[u8], cx: &Context) -> Result<Address, &'static str> {
    parse_address(host, port).filter(|address| cx.accepts(address)).ok_or(BAD_ADDRESS)
}

fn describe(fault: Fault) -> String {
    match fault {
        Fault::Unknown => UNRECOGNIZED.into(),
        Fault::Invalid(_) => "Invalid value: a name must not be empty, and a count or time must be a positive whole number.".into(),
        Fault::ControlCharacters => "The value must not contain control characters.".into(),
        Fault::NotExecutable(kind) => {
            format!("{kind} script seems non existing or non executable.")
        }
    }
}
