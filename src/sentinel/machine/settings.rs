//! What operators set: for one master, for the whole Sentinel, and the periods that `SENTINEL DEBUG` changes.

use std::collections::BTreeMap;

use super::names::parse_host;
use crate::base::number::parse_i64;

/// About 25 days, and the most that Redis reads back from a config file. Longer times are cut to it.
const MAX_MS: u64 = i32::MAX as u64;

/// Says whether a script can be run, which the machine cannot find out by itself.
pub type ScriptCheck = fn(&str) -> bool;

/// Why a setting was not taken.
#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    /// The option, or its number of values.
    Unknown,
    /// The value at this index.
    Invalid(usize),
    ControlCharacters,
    /// Holds what kind of script it is.
    NotExecutable(&'static str),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Credentials {
    pub user: Vec<u8>,
    pub password: Vec<u8>,
}

/// Those of one master and its replicas.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub quorum: u64,
    pub down_after_ms: u64,
    pub failover_timeout_ms: u64,
    pub parallel_syncs: u64,
    /// How long a restarted master may take to load; 0 for any time.
    pub reboot_down_after_ms: u64,
    pub credentials: Credentials,
    pub notification_script: String,
    pub reconfig_script: String,
    /// By the original's name in upper case: that name as it was given, and the new one.
    pub renames: BTreeMap<Vec<u8>, [Vec<u8>; 2]>,
}

impl Settings {
    pub fn new(quorum: u64, periods: &Periods) -> Self {
        Self {
            quorum,
            down_after_ms: periods.default_down_after,
            failover_timeout_ms: periods.default_failover_timeout,
            parallel_syncs: 1,
            reboot_down_after_ms: 0,
            credentials: Credentials::default(),
            notification_script: String::new(),
            reconfig_script: String::new(),
            renames: BTreeMap::new(),
        }
    }

    /// The option is in lower case.
    pub fn set(
        &mut self,
        option: &str,
        values: &[&[u8]],
        can_run: ScriptCheck,
    ) -> Result<(), Fault> {
        match (option, values) {
            ("quorum", [value]) => self.quorum = at_least(1, value)?,
            ("down-after-milliseconds", [value]) => self.down_after_ms = at_least(1, value)?,
            ("failover-timeout", [value]) => self.failover_timeout_ms = at_least(1, value)?,
            ("parallel-syncs", [value]) => self.parallel_syncs = at_least(1, value)?,
            ("master-reboot-down-after-period" | "primary-reboot-down-after-period", [value]) => {
                self.reboot_down_after_ms = at_least(0, value)?;
            }
            ("auth-user", [value]) => self.credentials.user = value.to_vec(),
            ("auth-pass", [value]) => self.credentials.password = value.to_vec(),
            ("notification-script", [path]) => {
                self.notification_script = script(path, "Notification", can_run)?;
            }
            ("client-reconfig-script", [path]) => {
                self.reconfig_script = script(path, "Client reconfiguration", can_run)?;
            }
            ("rename-command", [old, new]) => self.rename(old, new)?,
            _ => return Err(Fault::Unknown),
        }
        Ok(())
    }

    /// What the servers call this command.
    pub fn command<'a>(&'a self, name: &'a [u8]) -> &'a [u8] {
        self.renames.get(name).map_or(name, |[_, new]| new)
    }

    fn rename(&mut self, old: &[u8], new: &[u8]) -> Result<(), Fault> {
        if let Some(index) = [old, new].iter().position(|name| name.is_empty()) {
            return Err(Fault::Invalid(index));
        }
        refuse_controls(&[old, new].concat())?;
        match old.eq_ignore_ascii_case(new) {
            true => self.renames.remove(&old.to_ascii_uppercase()),
            false => self.renames.insert(old.to_ascii_uppercase(), [old.into(), new.into()]),
        };
        Ok(())
    }
}

/// Those of the whole Sentinel.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub resolves_hostnames: bool,
    pub announces_hostnames: bool,
    pub announced_host: String,
    pub announced_port: u16,
    /// For the other Sentinels.
    pub credentials: Credentials,
    pub allows_scripts_reconfig: bool,
}

impl Options {
    /// Those that `SENTINEL CONFIG` knows, with their values.
    pub fn list(&self) -> [(&'static str, Vec<u8>); 6] {
        let yes_or_no = |is_on| Vec::from(if is_on { "yes" } else { "no" });
        [
            ("resolve-hostnames", yes_or_no(self.resolves_hostnames)),
            ("announce-hostnames", yes_or_no(self.announces_hostnames)),
            ("announce-ip", self.announced_host.clone().into()),
            ("announce-port", self.announced_port.to_string().into()),
            ("sentinel-user", self.credentials.user.clone()),
            ("sentinel-pass", self.credentials.password.clone()),
        ]
    }

    /// The option is in lower case.
    pub fn set(&mut self, option: &str, value: &[u8]) -> Result<(), Fault> {
        let is_yes = || match &*value.to_ascii_lowercase() {
            b"yes" => Ok(true),
            b"no" => Ok(false),
            _ => Err(Fault::Invalid(0)),
        };
        match option {
            "resolve-hostnames" => self.resolves_hostnames = is_yes()?,
            "announce-hostnames" => self.announces_hostnames = is_yes()?,
            "deny-scripts-reconfig" => self.allows_scripts_reconfig = !is_yes()?,
            "announce-ip" if value.is_empty() => self.announced_host.clear(),
            "announce-ip" => {
                refuse_controls(value)?;
                self.announced_host = parse_host(value).ok_or(Fault::Invalid(0))?;
            }
            "announce-port" => {
                self.announced_port = at_least(0, value)?.try_into().or(Err(Fault::Invalid(0)))?;
            }
            "sentinel-user" => self.credentials.user = value.into(),
            "sentinel-pass" => self.credentials.password = value.into(),
            _ => return Err(Fault::Unknown),
        }
        Ok(())
    }
}

macro_rules! periods {
    ($($field:ident $name:literal $default:literal,)*) => {
        /// In milliseconds.
        #[derive(Clone, Debug)]
        pub struct Periods {
            $(pub $field: u64,)*
        }

        impl Default for Periods {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }

        impl Periods {
            pub fn list(&self) -> Vec<(&'static str, u64)> {
                vec![$(($name, self.$field),)*]
            }

            pub fn set(&mut self, name: &[u8], value: &[u8]) -> Result<(), Fault> {
                match str::from_utf8(&name.to_ascii_uppercase()) {
                    $(Ok($name) => self.$field = at_least(1, value)?,)*
                    _ => return Err(Fault::Unknown),
                }
                Ok(())
            }
        }
    };
}

periods! {
    info "INFO-PERIOD" 10_000,
    ping "PING-PERIOD" 1000,
    ask "ASK-PERIOD" 1000,
    publish "PUBLISH-PERIOD" 2000,
    default_down_after "DEFAULT-DOWN-AFTER" 30_000,
    default_failover_timeout "DEFAULT-FAILOVER-TIMEOUT" 180_000,
    tilt_trigger "TILT-TRIGGER" 2000,
    tilt "TILT-PERIOD" 30_000,
    reconf_timeout "SLAVE-RECONF-TIMEOUT" 10_000,
    min_link_reconnect "MIN-LINK-RECONNECT-PERIOD" 15_000,
    election_timeout "ELECTION-TIMEOUT" 10_000,
    script_max_runtime "SCRIPT-MAX-RUNTIME" 60_000,
    script_retry_delay "SCRIPT-RETRY-DELAY" 30_000,
}

pub fn refuse_controls(text: &[u8]) -> Result<(), Fault> {
    if text.iter().any(u8::is_ascii_control) { Err(Fault::ControlCharacters) } else { Ok(()) }
}

fn at_least(least: u64, text: &[u8]) -> Result<u64, Fault> {
    let number = parse_i64(text).and_then(|number| u64::try_from(number).ok());
    number
        .filter(|&number| number >= least)
        .map(|number| number.min(MAX_MS))
        .ok_or(Fault::Invalid(0))
}

fn script(path: &[u8], kind: &'static str, can_run: ScriptCheck) -> Result<String, Fault> {
    refuse_controls(path)?;
    let path = str::from_utf8(path).or(Err(Fault::Invalid(0)))?;
    if path.is_empty() || can_run(path) { Ok(path.into()) } else { Err(Fault::NotExecutable(kind)) }
}
