//! The types of the settings that are more than a number, a flag or a text.

use std::time::{Duration, Instant};

use crate::base::number::parse_i64;
use crate::base::words;

/// An enum whose variants are written as words.
pub trait Keyword: Copy + Default + 'static {
    const VARIANTS: &[Self];
    /// In the order of `VARIANTS`.
    const NAMES: &[&str];

    fn keyword(self) -> &'static str;
}

macro_rules! keyword_enum {
    (
        $(#[$doc:meta])*
        $enum:ident { $($(#[$attribute:meta])* $variant:ident = $name:literal,)* }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum $enum {
            $($(#[$attribute])* $variant,)*
        }

        impl Keyword for $enum {
            const VARIANTS: &[Self] = &[$(Self::$variant),*];
            const NAMES: &[&str] = &[$($name),*];

            fn keyword(self) -> &'static str {
                Self::NAMES[self as usize]
            }
        }
    };
}
pub(super) use keyword_enum;

keyword_enum! {
    /// The least important kind of message that is logged.
    LogLevel {
        Debug = "debug",
        Verbose = "verbose",
        #[default]
        Notice = "notice",
        Warning = "warning",
        Nothing = "nothing",
    }
}

keyword_enum! {
    LogFormat {
        #[default]
        Legacy = "legacy",
        Logfmt = "logfmt",
        Json = "json",
    }
}

keyword_enum! {
    /// How the log gives the time.
    TimeFormat {
        #[default]
        Legacy = "legacy",
        Iso8601 = "iso8601",
        Milliseconds = "milliseconds",
    }
}

keyword_enum! {
    /// When the append-only file is synced.
    AppendFsync {
        #[default]
        EverySec = "everysec",
        Always = "always",
        No = "no",
    }
}

keyword_enum! {
    /// Whose form a file takes where those of Redis and Valkey differ.
    Dialect {
        #[default]
        Redis = "redis",
        Valkey = "valkey",
    }
}

keyword_enum! {
    /// When a replica loads its master's snapshot as it comes, without storing it first.
    DisklessLoad {
        #[default]
        Disabled = "disabled",
        OnEmptyDb = "on-empty-db",
        /// Always, beside the old data.
        SwapDb = "swapdb",
        /// Always, after dropping the old data. The two names are those of Redis and Valkey.
        FlushDb = "flushdb",
        FlushBeforeLoad = "flush-before-load",
    }
}

keyword_enum! {
    /// Whether a command from the master that fails ends a replica that is read-only.
    PropagationErrors {
        #[default]
        Ignore = "ignore",
        Panic = "panic",
        PanicOnReplicas = "panic-on-replicas",
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostAndPort {
    pub host: String,
    pub port: u16,
}

impl HostAndPort {
    /// The host goes into logs and the config file, so it must be one plain word.
    pub fn parse(host: &[u8], port: &[u8]) -> Result<Self, &'static str> {
        let port =
            parse_i64(port).and_then(|port| port.try_into().ok()).ok_or("Invalid master port")?;
        match !host.is_empty() && words::is_plain(host) {
            true => Ok(Self { host: String::from_utf8_lossy(host).into(), port }),
            false => Err("Invalid master host"),
        }
    }
}

/// A node of a cluster, as `cluster-peers` names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeerName {
    pub host: String,
    pub port: u16,
    pub bus_port: u16,
}

/// How far the port of a cluster's bus lies above that of the clients, unless it is set.
pub const BUS_PORT_OFFSET: u16 = 10_000;

impl std::fmt::Display for PeerName {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}:{}", self.host, self.port)?;
        match self.port.checked_add(BUS_PORT_OFFSET) == Some(self.bus_port) {
            true => Ok(()),
            false => write!(out, "@{}", self.bus_port),
        }
    }
}

keyword_enum! {
    /// How a cluster's nodes are named to clients.
    EndpointType {
        #[default]
        Ip = "ip",
        Hostname = "hostname",
        Unknown = "unknown-endpoint",
    }
}

keyword_enum! {
    /// Whether a cluster's node stops when it cannot write its file.
    SaveBehavior {
        #[default]
        Sync = "sync",
        BestEffort = "best-effort",
    }
}

keyword_enum! {
    /// Which clients may do something dangerous.
    Permission {
        #[default]
        No = "no",
        Yes = "yes",
        /// Those on a loopback address or the Unix socket.
        Local = "local",
    }
}

keyword_enum! {
    /// The channels that a new user or selector may use.
    ChannelDefault {
        All = "allchannels",
        #[default]
        None = "resetchannels",
    }
}

keyword_enum! {
    /// Whether a TLS client must show a certificate.
    ClientAuth {
        No = "no",
        #[default]
        Yes = "yes",
        /// It need not, but one that it shows must be good.
        Optional = "optional",
    }
}

keyword_enum! {
    /// The part of a client's certificate that names its user.
    UserField {
        CommonName = "CN",
        Uri = "URI",
        #[default]
        Off = "off",
    }
}

/// The words of a line, after the directive's name.
pub type Statement = Vec<Vec<u8>>;

keyword_enum! {
    /// Which keys make room when `maxmemory` is reached.
    EvictionPolicy {
        VolatileLru = "volatile-lru",
        VolatileLfu = "volatile-lfu",
        VolatileRandom = "volatile-random",
        VolatileTtl = "volatile-ttl",
        VolatileLrm = "volatile-lrm",
        AllKeysLru = "allkeys-lru",
        AllKeysLfu = "allkeys-lfu",
        AllKeysRandom = "allkeys-random",
        AllKeysLrm = "allkeys-lrm",
        #[default]
        NoEviction = "noeviction",
    }
}

impl EvictionPolicy {
    pub fn name(self) -> &'static str {
        self.keyword()
    }

    /// Whether it is one of the LRU, LRM and LFU policies.
    pub fn ranks_by_usage(self) -> bool {
        !matches!(
            self,
            Self::VolatileRandom | Self::VolatileTtl | Self::AllKeysRandom | Self::NoEviction
        )
    }
}

keyword_enum! {
    /// The service manager that waits to hear that the server is ready.
    Supervisor {
        Upstart = "upstart",
        Systemd = "systemd",
        Auto = "auto",
        #[default]
        No = "no",
    }
}

impl Supervisor {
    pub fn name(self) -> &'static str {
        self.keyword()
    }
}

keyword_enum! {
    /// How `oom-score-adj-values` is applied.
    OomScoring {
        #[default]
        No = "no",
        Yes = "yes",
        Relative = "relative",
        Absolute = "absolute",
    }
}

keyword_enum! {
    SyslogFacility {
        User = "user",
        #[default]
        Local0 = "local0",
        Local1 = "local1",
        Local2 = "local2",
        Local3 = "local3",
        Local4 = "local4",
        Local5 = "local5",
        Local6 = "local6",
        Local7 = "local7",
    }
}

/// How many threads do I/O, counting the main thread.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IoThreads {
    /// As many as suit the usable cores.
    #[default]
    Auto,
    Count(usize),
}

impl IoThreads {
    pub const MAX: usize = 128;
}

/// A snapshot is due after this long, if there were at least this many changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SavePoint {
    pub secs: u64,
    pub changes: u64,
}

/// How much unsent output a client may have. A limit of 0 bytes is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard_bytes: usize,
    /// May be exceeded for `soft_secs` at a stretch.
    pub soft_bytes: usize,
    pub soft_secs: u64,
}

impl OutputLimit {
    /// Redis counts only what outgrows a buffer of this size, so its users may have set a lower limit.
    pub const MIN_BYTES: usize = 16 * 1024;
    /// Redis counts whole seconds, which on average adds this much to a soft limit's time.
    const SOFT_GRACE: Duration = Duration::from_millis(500);

    /// `over_soft_since` is the caller's memory of earlier calls.
    #[inline]
    pub fn is_broken_by(self, bytes: usize, over_soft_since: &mut Option<Instant>) -> bool {
        let exceeds =
            |limit_bytes: usize| limit_bytes > 0 && bytes >= limit_bytes.max(Self::MIN_BYTES);
        if !exceeds(self.soft_bytes) {
            *over_soft_since = None;
            return exceeds(self.hard_bytes);
        }
        let since = over_soft_since.get_or_insert_with(Instant::now);
        exceeds(self.hard_bytes)
            || since.elapsed() > Duration::from_secs(self.soft_secs) + Self::SOFT_GRACE
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimits {
    pub normal: OutputLimit,
    pub replica: OutputLimit,
    pub pubsub: OutputLimit,
}

bitflags::bitflags! {
    /// Which keyspace events are published, and on which kinds of channel.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct EventClasses: u32 {
        const KEYSPACE = 1 << 0;
        const KEYEVENT = 1 << 1;
        const GENERIC = 1 << 2;
        const STRING = 1 << 3;
        const LIST = 1 << 4;
        const SET = 1 << 5;
        const HASH = 1 << 6;
        const ZSET = 1 << 7;
        const EXPIRED = 1 << 8;
        const EVICTED = 1 << 9;
        const STREAM = 1 << 10;
        const KEY_MISS = 1 << 11;
        const MODULE = 1 << 12;
        const NEW = 1 << 13;
        const ARRAY = 1 << 14;
        const OVERWRITTEN = 1 << 15;
        const TYPE_CHANGED = 1 << 16;
        const SUBKEYSPACE = 1 << 17;
        const SUBKEYEVENT = 1 << 18;
        const SUBKEYSPACE_ITEM = 1 << 19;
        const SUBKEYSPACE_EVENT = 1 << 20;
    }
}

impl EventClasses {
    /// What the letter `A` stands for.
    pub(super) const ALL_TYPES: Self = Self::GENERIC
        .union(Self::STRING)
        .union(Self::LIST)
        .union(Self::SET)
        .union(Self::HASH)
        .union(Self::ZSET)
        .union(Self::EXPIRED)
        .union(Self::EVICTED)
        .union(Self::STREAM)
        .union(Self::MODULE)
        .union(Self::ARRAY);
}

/// An amount of memory that may depend on another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Share {
    Bytes(usize),
    Percent(usize),
}

impl Default for Share {
    fn default() -> Self {
        Self::Bytes(0)
    }
}

impl Share {
    #[inline]
    pub fn of(self, whole_bytes: usize) -> usize {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => whole_bytes / 100 * percent,
        }
    }
}

/// Reads `rdb-key-save-delay` or `key-load-delay`. A negative value asks for one microsecond in so many keys.
pub fn delay_per_key(value_us: i32) -> Duration {
    let microsecond = Duration::from_micros(1);
    let factor = value_us.unsigned_abs();
    if value_us < 0 { microsecond / factor } else { microsecond * factor }
}

bitflags::bitflags! {
    /// What is counted for each hash slot, beside its keys.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct SlotStats: u8 {
        const CPU = 1;
        const NET = 1 << 1;
        const MEM = 1 << 2;
    }
}
