//! The command table. Each family has a file or folder with its rows and their handlers.

mod algebra;
mod args;
mod command;
mod context;
mod deadline;
pub mod errors;
mod footprint;
mod indices;
mod members;
mod pop;
#[cfg(test)]
mod reference;
mod scan;
mod secrets;
mod table;
mod tips;

mod acl;
mod bitmap;
mod client;
mod cluster;
mod config;
mod connection;
mod database;
mod debug;
mod expire;
mod formats;
mod geo;
mod hash;
mod hot_keys;
mod hyperloglog;
mod info;
mod introspection;
mod keys;
mod latency;
mod list;
mod memory;
mod module;
mod monitoring;
mod object;
mod persistence;
mod pubsub;
mod replication;
mod scripting;
mod sentinel;
mod server;
mod set;
mod sort;
mod sorted_set;
mod stream;
mod string;
mod transaction;
mod transfer;
mod wait;

pub use self::command::{Command, Family};
pub use self::context::{Ctx, Origin, Outcome};
pub use self::sentinel::use_sentinel_commands;
use self::table::original_name;
pub use self::table::{all, find_for, find_logged, get, rename, resolve, resolve_logged};
use crate::spec::Flags;

/// Each family with its group and its ACL category.
fn families() -> Vec<Family> {
    let mut families = vec![
        Family::new("string", Some("string"), string::commands()),
        Family::new("list", Some("list"), list::commands()),
        Family::new("set", Some("set"), set::commands()),
        Family::new("sorted-set", Some("sortedset"), sorted_set::commands()),
        Family::new("generic", Some("set sortedset list"), sort::commands()),
        Family::new("stream", Some("stream"), stream::commands()),
        Family::new("generic", Some("keyspace"), keys::commands()),
        Family::new("generic", Some("keyspace"), expire::commands()),
        Family::new("generic", Some("keyspace"), object::commands()),
        Family::new("generic", Some("keyspace"), transfer::commands()),
        Family::new("server", Some("keyspace"), database::commands()),
        Family::new("hash", Some("hash"), hash::commands()),
        Family::new("bitmap", Some("bitmap"), bitmap::commands()),
        Family::new("hyperloglog", Some("hyperloglog"), hyperloglog::commands()),
        Family::new("geo", Some("geo"), geo::commands()),
        Family::new("transactions", Some("transaction"), transaction::commands())
            .flags(Flags::NEVER_NESTED),
        Family::new("scripting", Some("scripting"), scripting::commands())
            .flags(Flags::NEVER_NESTED),
        Family::new("pubsub", None, pubsub::commands()),
        Family::new("connection", Some("connection"), connection::commands()),
        Family::new("connection", Some("connection"), client::commands()),
        Family::new("server", Some("connection"), introspection::commands()),
        Family::new("server", None, acl::commands()),
        Family::new("server", None, config::commands()),
        Family::new("server", None, info::commands()),
        Family::new("server", None, monitoring::commands()),
        Family::new("server", None, hot_keys::commands()),
        Family::new("server", None, latency::commands()),
        Family::new("server", None, module::commands()),
        Family::new("cluster", None, cluster::commands()),
        Family::new("cluster", Some("keyspace"), cluster::keyspace_commands()),
        Family::new("cluster", Some("connection"), cluster::connection_commands()),
        Family::new("server", None, memory::commands()),
        Family::new("server", None, server::commands()),
        Family::new("server", None, persistence::commands()),
        Family::new("server", None, replication::commands()),
        Family::new("generic", Some("connection"), wait::commands()),
        Family::new("server", None, debug::commands()),
    ];
    families.extend(crate::types::families());
    sentinel::adapt_if_chosen(&mut families);
    families
}

/// What every family needs to write its rows and handlers.
pub mod prelude {
    pub use super::command::Command;
    pub use super::context::Outcome::Done;
    pub use super::context::{CommandResult, Ctx};
    pub use super::errors;
    pub use super::secrets::Secrets;
    pub use super::tips::*;
    pub use crate::base::decimal::Decimal;
    pub use crate::base::hash::Key;
    pub use crate::keyspace::Event;
    pub use crate::resp::{Args, Error, Reply};
    pub use crate::spec::KeySpec;
    use crate::spec::{Flags, KeyFlags};

    macro_rules! short_names {
        ($type:ident: $($name:ident)*) => { $(pub const $name: $type = $type::$name;)* };
    }

    short_names!(Flags: WRITE READONLY DENY_OOM ADMIN PUBSUB NO_SCRIPT BLOCKING LOADING STALE
        SKIP_SLOWLOG FAST NO_AUTH NO_MULTI ALLOW_BUSY MAY_REPLICATE PROTECTED NOT_QUEUED WHILE_SUBSCRIBED
        ADMIN_CATEGORY NO_ASYNC_LOADING MEETS_ANY_KEY RUNS_QUEUE HEALTH_CHECK DIALS_OUT FROM_MASTER
        STARTS_STREAM PREPARES_WRITES SKIPPED_IN_LOG REPLIES_BY_MESSAGE KEEPS_CACHING SELECTS ALL_DATABASES
        UNROUTED IMPLIES_ASKING PREPARES_ASKING);
    short_names!(KeyFlags: RO RW OW RM ACCESS UPDATE INSERT DELETE NOT_KEY VARIABLE_FLAGS);
}
