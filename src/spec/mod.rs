//! What is known about a command apart from its handler: arity, flags, keys and documentation.

mod keys;
mod syntax;

use bitflags::bitflags;

pub use self::keys::{Begin, Find, KeyFlags, KeySpec};
pub use self::syntax::{Argument, Shape};
use crate::base::hash::Key;
use crate::base::number::parse_i64;
use crate::base::slot::Slot;
use crate::config::Module;
use crate::resp::Args;

bitflags! {
    /// Up to `NO_AUTH`, in the order in which `COMMAND INFO` lists them.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u64 {
        const WRITE = 1;
        const READONLY = 1 << 1;
        const DENY_OOM = 1 << 2;
        const ADMIN = 1 << 3;
        const PUBSUB = 1 << 4;
        const NO_SCRIPT = 1 << 5;
        const BLOCKING = 1 << 6;
        const LOADING = 1 << 7;
        const STALE = 1 << 8;
        const SKIP_MONITOR = 1 << 9;
        const SKIP_SLOWLOG = 1 << 10;
        const FAST = 1 << 11;
        const NO_AUTH = 1 << 12;
        const NO_MULTI = 1 << 13;
        const ALLOW_BUSY = 1 << 14;
        /// Not a write, but replicas must see it.
        const MAY_REPLICATE = 1 << 15;
        /// Needs `enable-debug-command`.
        const PROTECTED = 1 << 16;
        /// In `@dangerous`, although it is not for administrators only.
        const DANGEROUS = 1 << 17;
        /// In `@admin`, although it is not flagged so.
        const ADMIN_CATEGORY = 1 << 18;
        /// Runs at once inside `MULTI`.
        const NOT_QUEUED = 1 << 19;
        /// Runs on a RESP2 connection that has subscriptions.
        const WHILE_SUBSCRIBED = 1 << 20;
        /// It may expire any number of keys that it does not name, and those need no transaction in the log.
        const MEETS_ANY_KEY = 1 << 21;
        /// Refused while a replica loads a snapshot beside the data that it serves.
        const NO_ASYNC_LOADING = 1 << 22;
        /// `EVAL`, `FCALL` and their kin, whose scripts may overrule the other flags.
        const RUNS_SCRIPT = 1 << 23;
        /// Only running the script will tell whether it writes.
        const MAY_WRITE = 1 << 24;
        /// It runs the commands that `MULTI` has queued, so their flags count as its own.
        const RUNS_QUEUE = 1 << 25;
        /// It fails as a write would while the disk does, so that whoever watches the server notices.
        const HEALTH_CHECK = 1 << 26;
        /// It connects to another server, which nothing that is replayed may do.
        const DIALS_OUT = 1 << 27;
        /// A master may send it, although it is for administrators.
        const FROM_MASTER = 1 << 28;
        /// It turns a client into a replica, and its reply is the start of the stream.
        const STARTS_STREAM = 1 << 29;
        /// It changes no data, but the commands after it in the AOF rely on it.
        const PREPARES_WRITES = 1 << 30;
        /// Old AOFs have it, and a replay passes it over.
        const SKIPPED_IN_LOG = 1 << 31;
        /// It answers with messages, which `CLIENT REPLY` does not mute.
        const REPLIES_BY_MESSAGE = 1 << 32;
        /// It does not use up a `CLIENT CACHING`.
        const KEEPS_CACHING = 1 << 33;
        /// Not even `DEBUG` lets a script call it.
        const NEVER_NESTED = 1 << 34;
        /// It selects the database that it names.
        const SELECTS = 1 << 35;
        /// It reaches every database, so its user must be allowed all of them.
        const ALL_DATABASES = 1 << 36;
        /// Any node of a cluster runs it, whatever the slots of its words.
        const UNROUTED = 1 << 37;
        /// It runs in a slot that is being imported, as if `ASKING` had come first.
        const IMPLIES_ASKING = 1 << 38;
        /// It is `ASKING`, and so does not use that up.
        const PREPARES_ASKING = 1 << 39;
    }
}

/// A family of commands, as `COMMAND DOCS` names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Group {
    pub name: &'static str,
    /// The ACL category of its commands, or several with spaces between them.
    pub category: Option<&'static str>,
}

/// The index of each key in a request, with what the command does to it.
pub type FoundKeys = Vec<(usize, KeyFlags)>;

#[derive(Clone, Debug)]
pub struct Spec {
    /// In lower case; `config|get` for a subcommand.
    pub name: String,
    /// The number of words with the name; if negative, the least number.
    pub arity: i32,
    pub flags: Flags,
    pub keys: Vec<KeySpec>,
    pub group: Group,
    /// Hints for cluster clients, separated by spaces.
    pub tips: &'static str,
    /// The version of Redis that brought it.
    pub since: &'static str,
    /// The arguments, in the notation that [`Argument`] describes.
    pub syntax: &'static str,
    pub summary: &'static str,
    /// The version that deprecated it, and what to use instead.
    pub deprecated: Option<(&'static str, &'static str)>,
    /// For a command whose keys, or what it does to them, its key specs cannot tell.
    pub find_keys: Option<fn(Args) -> FoundKeys>,
    /// Gives the indexes of the words that name a database.
    pub find_databases: Option<fn(Args) -> Vec<usize>>,
}

impl Spec {
    pub fn new(name: &str, arity: i32) -> Self {
        Self {
            name: name.into(),
            arity,
            flags: Flags::empty(),
            keys: Vec::new(),
            group: Group { name: "", category: None },
            tips: "",
            since: "",
            syntax: "",
            summary: "",
            deprecated: None,
            find_keys: None,
            find_databases: None,
        }
    }

    #[inline]
    pub fn accepts(&self, words: usize) -> bool {
        let arity = self.arity.unsigned_abs() as usize;
        words == arity || (self.arity < 0 && words > arity)
    }

    /// The name without that of the parent command.
    pub fn own_name(&self) -> &str {
        self.name.rsplit('|').next().unwrap_or_default()
    }

    /// Whether Redis has it from a module.
    fn is_of_module(&self) -> bool {
        Module::of_command(&self.name).is_some()
    }

    /// The flags that `COMMAND INFO` shows.
    pub fn flag_names(&self) -> Vec<String> {
        let shown = self.flags & Flags::from_bits_truncate(Flags::NO_MULTI.bits() - 1);
        let names = shown.iter_names().map(|(name, flag)| match flag {
            Flags::DENY_OOM | Flags::NO_SCRIPT => name.replace('_', "").to_lowercase(),
            _ => name.to_lowercase(),
        });
        let mut names: Vec<_> = names.collect();
        if self.is_of_module() {
            let before = shown & (Flags::WRITE | Flags::READONLY | Flags::DENY_OOM);
            names.insert(before.iter().count(), "module".into());
        }
        let last = [
            (self.flags.contains(Flags::IMPLIES_ASKING), "asking"),
            (self.flags.contains(Flags::RUNS_SCRIPT), "no_mandatory_keys"),
            (self.flags.contains(Flags::NO_ASYNC_LOADING), "no_async_loading"),
            (self.flags.contains(Flags::NO_MULTI), "no_multi"),
            (self.keys.iter().any(KeySpec::is_movable), "movablekeys"),
            (self.flags.contains(Flags::ALLOW_BUSY), "allow_busy"),
        ];
        names
            .into_iter()
            .chain(last.iter().filter(|(is_set, _)| *is_set).map(|(_, name)| (*name).into()))
            .collect()
    }

    /// The ACL categories, without their `@`.
    pub fn categories(&self) -> Vec<&'static str> {
        let when = |flags, name| self.flags.intersects(flags).then_some(name);
        let own = |is_here: fn(&str) -> bool| self.group.category.filter(|name| is_here(name));
        let categories = [
            own(|name| name == "keyspace"),
            // Scripts take a permission of their own, even those that only read.
            when(Flags::READONLY, "read").filter(|_| self.group.category != Some("scripting")),
            when(Flags::WRITE, "write"),
            own(|name| !matches!(name, "keyspace" | "connection" | "transaction" | "scripting")),
            when(Flags::PUBSUB, "pubsub"),
            when(Flags::ADMIN | Flags::ADMIN_CATEGORY, "admin"),
            when(Flags::FAST, "fast").or((!self.is_of_module()).then_some("slow")),
            when(Flags::BLOCKING, "blocking"),
            when(Flags::ADMIN | Flags::ADMIN_CATEGORY | Flags::DANGEROUS, "dangerous"),
            own(|name| matches!(name, "connection" | "transaction" | "scripting")),
        ];
        categories.into_iter().flatten().flat_map(|names| names.split(' ')).collect()
    }

    /// The first key, the last, and the step between them, as clients before key specs know them.
    pub fn key_range(&self) -> (i32, i32, i32) {
        let mut ranges = self.keys.iter().filter_map(KeySpec::fixed_range);
        let first = ranges.next().unwrap_or_default();
        ranges.fold(first, |(first, last, step), (start, end, _)| {
            (first, if start == last + 1 { end } else { last }, step)
        })
    }

    /// `None` if the request does not hold the keys that it claims.
    pub fn keys_in(&self, request: Args) -> Option<FoundKeys> {
        if let Some(find_keys) = self.find_keys {
            return Some(find_keys(request));
        }
        let mut found = Vec::new();
        for keys in self.keys.iter().filter(|keys| !keys.flags.contains(KeyFlags::NOT_KEY)) {
            found.extend(keys.locate(request)?.map(|index| (index, keys.flags)));
        }
        Some(found)
    }

    /// Shows `visit` the words that decide about a request's node in a cluster: its keys and shard channels.
    #[inline(always)]
    pub fn visit_routed(&self, request: Args, mut visit: impl FnMut(Key)) {
        let at = |index| request.skip(index).next_key().into_iter().for_each(&mut visit);
        match &self.keys[..] {
            _ if self.flags.contains(Flags::UNROUTED) => {}
            [] => {}
            [only @ KeySpec { begin: Begin::Index(_), .. }] => {
                only.locate(request).unwrap_or_default().for_each(at);
            }
            _ => self.keys_in(request).into_iter().flatten().map(|(index, _)| index).for_each(at),
        }
    }

    /// The slot of the request's first key or shard channel.
    pub fn slot_of(&self, request: Args) -> Option<Slot> {
        let mut first = None;
        self.visit_routed(request, |key| _ = first.get_or_insert_with(|| key.slot()));
        first
    }

    /// The databases that the request names, each after the index of its word.
    pub fn databases_in(&self, request: Args) -> Vec<(usize, usize)> {
        let indexes = self.find_databases.into_iter().flat_map(|find| find(request));
        let number = |index| usize::try_from(parse_i64(request.get(index)?)?).ok();
        indexes.filter_map(|index| Some((index, number(index)?))).collect()
    }

    pub fn arguments(&self) -> Vec<Argument> {
        syntax::parse(self.syntax)
    }

    /// The arguments as a manual shows them.
    pub fn usage(&self) -> String {
        syntax::without_types(self.syntax)
    }
}
