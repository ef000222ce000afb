//! Moves slots to another Spindle node atomically, so that no client is ever sent an `ASK`.
//!
//! The source connects to the target as a client, and sends commands: those that build the slots' keys, from a
//! snapshot, and then the writes since. The target runs them in slots that it keeps hidden. Once it has nearly caught
//! up, the source pauses its writes, and the target claims the slots. Whoever is left with keys that are not its own
//! deletes them in the background. Until the claim the source has everything, and from then on the target has.
//!
//! The verbs of `CLUSTER SYNCSLOTS` in between are named in [`verb`].

mod export;
mod import;
mod link;
mod task;
mod trim;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tracing::info;

use self::export::Export;
use self::import::Import;
pub use self::task::{Direction, Stage, Task, TaskId};
pub use self::trim::{TrimPace, Trimming, set_hidden};
use crate::base::accessors::accessors;
use crate::base::clock::Reading;
use crate::base::ids::ConnId;
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::clients::Clients;
use crate::clients::pause::Purpose;
use crate::cluster::Topology;
use crate::config::Config;
use crate::keyspace::{Keyspace, SlotFinder};
use crate::net::Net;
use crate::persistence::Persistence;
use crate::replication::Replication;

pub mod verb {
    use crate::resp::Reply;

    /// `id target slots`. A target asks the source to begin.
    pub const REQUEST: &str = "REQUEST";
    /// `id source slots`. The source begins, and the connection is the import's from now on.
    pub const OFFER: &str = "OFFER";
    /// A sign of life, while the source waits for its snapshot.
    pub const PING: &str = "PING";
    /// Its reply tells that all before it has been run, and how many bytes the target's replicas lack.
    pub const MARK: &str = "MARK";
    /// `milliseconds epoch`. All has been sent. The target may claim the slots for so long after the last `MARK`.
    pub const COMMIT: &str = "COMMIT";
    /// `HIDE slots` or `SHOW slots`, for replicas and the AOF.
    pub const CONF: &str = "CONF";
    pub const HIDE: &str = "HIDE";
    pub const SHOW: &str = "SHOW";

    pub(super) fn write(out: &mut Reply, words: &[&str]) {
        out.bulks(["CLUSTER", "SYNCSLOTS"].iter().chain(words));
    }
}

/// How often a task that waits for the network or a thread is looked at.
const POLL: Duration = Duration::from_millis(1);
/// Likewise for hidden slots that cannot be trimmed now.
const TRIM_POLL: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct Migrations {
    exports: Vec<Export>,
    imports: Vec<Import>,
    /// The tasks that have ended, the newest first.
    archive: VecDeque<Task>,
    trimming: Trimming,
    /// `None` while there is nothing to do.
    next_step_at: Option<Instant>,
}

/// What a step works with.
pub struct Context<'a> {
    pub keyspace: &'a mut Keyspace,
    pub topology: &'a Topology,
    pub net: &'a mut Net,
    pub persistence: &'a mut Persistence,
    pub replication: &'a mut Replication,
    pub clients: &'a Clients,
    pub config: &'a Config,
    pub now: Instant,
    pub clock: Reading,
    pub requests: Vec<Request>,
}

/// What is left to the node.
pub enum Request {
    PauseWrites,
    ResumeWrites,
    TakeOver(SlotSet),
}

/// Why a task ends before its time, in words for its status.
enum Setback {
    Failed(String),
    /// Another attempt would fail in the same way.
    Refused(String),
    Cancelled(&'static str),
}

impl Setback {
    const NEW_OWNER: &str = "slots configuration updated";
}

impl From<String> for Setback {
    fn from(cause: String) -> Self {
        Self::Failed(cause)
    }
}

impl Context<'_> {
    fn is_master(&self) -> bool {
        self.topology.myself().is_master() && !self.replication.is_replica()
    }

    /// What keeps this node from changing its data, other than a migration of its own.
    fn obstacle(&self) -> Option<&'static str> {
        if !self.is_master() {
            return Some("failover");
        }
        self.clients.pauses().iter().find_map(|(purpose, _)| match purpose {
            Purpose::Client => Some("client pause"),
            Purpose::Failover => Some("failover"),
            Purpose::Shutdown => Some("server shutdown"),
            Purpose::Migration => None,
        })
    }

    /// How much of the stream before `offset` the slowest replica lacks. One that is alive but has lost its link
    /// lacks everything, since it could still be elected with what it has.
    fn lag_of_replicas(&self, offset: u64) -> u64 {
        let members = self.topology.replicas_of(self.topology.myself());
        let alive = members.filter(|it| !it.is_failed() && !it.is_suspected()).count();
        let online = self.replication.replicas().iter().filter(|it| it.is_online()).count();
        if online < alive { i64::MAX as u64 } else { self.replication.lag_behind(offset) }
    }

    fn silence_limit(&self) -> Duration {
        Duration::from_secs(self.config.repl_timeout_secs)
    }
}

/// Looking.
impl Migrations {
    accessors! {
        trimming: Trimming;
    }

    pub fn next_step_at(&self) -> Option<Instant> {
        self.next_step_at
    }

    pub fn active(&self) -> impl Iterator<Item = &Task> {
        let exports = self.exports.iter().map(|export| &export.task);
        exports.chain(self.imports.iter().map(|import| &import.task))
    }

    /// Those under way, and then the last of those that have ended.
    pub fn tasks(&self, most_ended: usize) -> impl Iterator<Item = &Task> {
        self.active().chain(self.archive.iter().take(most_ended))
    }

    /// The first of these slots that a task is about, with that task.
    pub fn overlap(&self, slots: &SlotSet) -> Option<(Slot, &Task)> {
        self.active()
            .find_map(|task| Some((slots.iter().find(|&it| task.slots.contains(it))?, task)))
    }

    pub fn is_importing(&self, slot: Slot) -> bool {
        self.imports.iter().any(|import| import.task.slots.contains(slot))
    }
}

/// Starting and stopping.
impl Migrations {
    pub fn export(&mut self, task: Task, slot_of: SlotFinder) {
        info!("Migration {} of slots {} to {} begins", task.id, task.slots, task.target);
        self.archive.retain(|old| old.id != task.id);
        self.exports.push(Export::new(task, slot_of));
        self.wake();
    }

    /// The source is asked for the slots, again and again until they have come or the task is cancelled.
    pub fn import(&mut self, task: Task) {
        info!("Migration {} of slots {} from {} begins", task.id, task.slots, task.source);
        self.imports.push(Import::asked_for(task));
        self.wake();
    }

    /// Returns their number. An export goes on if its slots may be changing hands right now.
    pub fn cancel(
        &mut self,
        cx: &mut Context,
        cause: &'static str,
        is_meant: impl Fn(&Task) -> bool,
    ) -> usize {
        let before = self.active().count();
        for export in &mut self.exports {
            if is_meant(&export.task) && export.task.stage != Stage::Handoff {
                export.end(cx, Err(Setback::Cancelled(cause)));
            }
        }
        for import in self.imports.iter_mut().filter(|import| is_meant(&import.task)) {
            import.stop(cx, Setback::Cancelled(cause));
        }
        self.archive_ended(cx);
        before - self.active().count()
    }

    /// It must follow whatever may have left slots hidden, such as a load or a change of role.
    pub fn wake(&mut self) {
        self.next_step_at = Some(Instant::now());
    }

    /// For a link that `net` has found closed.
    pub fn note_closed(&mut self, conn: ConnId, net: &mut Net) {
        let links = self.exports.iter_mut().filter_map(Export::link_mut);
        let mut links = links.chain(self.imports.iter_mut().filter_map(Import::link_mut));
        match links.find(|link| link.conn() == Some(conn)) {
            Some(link) => link.close(net),
            None => net.remove(conn),
        }
    }

    /// Works until the time is up, or all has to wait.
    pub fn step(&mut self, cx: &mut Context, until: Instant) {
        let mut has_more = false;
        self.exports.iter_mut().for_each(|export| has_more |= export.step(cx, until));
        let handing = self.exports.iter().find(|export| export.task.stage == Stage::Handoff);
        let handing_to = handing.map(|export| export.task.target);
        self.imports.iter_mut().for_each(|import| import.step(cx, handing_to));
        self.archive_ended(cx);
        let doomed = self.doomed_slots(cx.keyspace);
        has_more |= self.trimming.step(cx, &doomed, until);
        self.next_step_at = match has_more {
            true => Some(cx.now),
            false if self.active().next().is_some() => Some(cx.now + POLL),
            false => (self.trimming.is_running).then(|| cx.now + TRIM_POLL),
        };
    }

    /// Archives the tasks that have ended. What they have left is trimmed.
    fn archive_ended(&mut self, cx: &Context) {
        let exports = self.exports.extract_if(.., |it| it.task.has_ended()).map(|it| it.task);
        let imports = self.imports.extract_if(.., |it| it.task.has_ended()).map(|it| it.task);
        exports.chain(imports).for_each(|task| self.archive.push_front(task));
        self.archive.truncate(cx.config.migration_archived_tasks.max(cx.config.migration_log_len));
        if cx.is_master() && !self.doomed_slots(cx.keyspace).is_empty() {
            self.trimming.begin_if_idle();
        }
    }
}
