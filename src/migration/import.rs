//! The target's side of a migration. The keys themselves come as the commands of a client, which `exec` runs.

use std::time::{Duration, Instant};

use super::link::{Link, printable, refusal};
use super::{Context, Migrations, Request, Setback, Stage, Task, trim, verb};
use crate::base::ids::{ConnId, Milestone};
use crate::base::slot::Slot;
use crate::clients::Sessions;
use crate::cluster::NodeId;
use crate::resp::Error;

/// The wait before another attempt grows by this much with each, up to the tenth.
const RETRY_STEP: Duration = Duration::from_secs(1);

pub struct Import {
    pub task: Task,
    /// Whether it was begun here. Then it is this node that tries again.
    is_own: bool,
    state: State,
}

enum State {
    Waiting(Instant),
    /// The source has been asked at this time. The link is closed once that has agreed.
    Asking(Instant, Option<Link>),
    Receiving(Feed),
}

struct Feed {
    client: u64,
    flush_count: u64,
    /// The source's writes were not yet paused at this time.
    marked_at: Instant,
    /// Once all has come.
    commit: Option<Commit>,
}

#[derive(Clone, Copy)]
struct Commit {
    /// The slots may be claimed only before this.
    until: Instant,
    /// What the AOF and the replicas must have by then.
    writes: Milestone,
    /// The source's config epoch, which the claim must beat.
    epoch: u64,
}

/// What the source's commands call.
impl Migrations {
    /// Takes up an offer, for which the caller has checked the slots' owner.
    pub fn accept(&mut self, cx: &mut Context, mut task: Task, client: u64) -> Result<(), Error> {
        if let Some(cause) = cx.obstacle() {
            return Err(format!("ERR The target cannot take slots now: {cause}").into());
        }
        // The source may have been asked before the import was cancelled.
        if self.archive.iter().any(|old| old.id == task.id) {
            return Err(Error::new("ERR The import has been cancelled"));
        }
        let is_same = |it: &Import| it.task.id == task.id && it.task.slots == task.slots;
        let own = self.imports.iter().position(is_same);
        if let Some((slot, _)) = self.overlap(&task.slots).filter(|_| own.is_none()) {
            return Err(format!("TRYAGAIN Slot {slot} is in another migration").into());
        } else if own.is_some_and(|index| self.imports[index].is_receiving()) {
            return Err(Error::new("TRYAGAIN The last attempt has not ended"));
        }
        // Keys that were left here would come back to life.
        if self.discard(cx, &task.slots) {
            return Err(Error::new("TRYAGAIN Older keys of these slots are being deleted"));
        }
        if let Some(index) = own {
            let mut import = self.imports.remove(index);
            import.link_mut().into_iter().for_each(|link| link.close(cx.net));
            task = Task { source: task.source, ..import.task };
        }
        trim::set_hidden(cx.keyspace, &task.slots, true);
        task.enter(Stage::Snapshot, cx.keyspace.now());
        let flush_count = cx.keyspace.flush_count();
        let feed = Feed { client, flush_count, marked_at: cx.now, commit: None };
        self.imports.push(Import { task, is_own: own.is_some(), state: State::Receiving(feed) });
        self.wake();
        Ok(())
    }

    /// Whether this client is bringing the keys of this slot.
    pub fn expects(&self, client: u64, slot: Slot) -> bool {
        self.imports.iter().any(|it| it.is_fed_by(client) && it.task.slots.contains(slot))
    }

    /// The connections over which keys are arriving.
    pub fn feeds(&self, sessions: &Sessions) -> Vec<ConnId> {
        let conns = self.imports.iter().filter_map(|import| match &import.state {
            State::Receiving(feed) => sessions.conn_of(feed.client),
            State::Waiting(_) | State::Asking(..) => None,
        });
        conns.collect()
    }

    /// Whether the next command of this client may run. If something is in the way, that ends the import.
    pub fn may_be_fed(&mut self, cx: &mut Context, client: u64) -> bool {
        if let Some(cause) = cx.obstacle() {
            self.stop_feed(cx, client, Setback::Cancelled(cause));
        }
        self.imports.iter().any(|import| import.is_fed_by(client))
    }

    /// For a command of the source that has not worked here.
    pub fn refuse_feed(&mut self, cx: &mut Context, client: u64, error: &Error) {
        let cause = format!("A command of the source has failed: {}", printable(error.text()));
        self.stop_feed(cx, client, Setback::Refused(cause));
    }

    /// Returns the bytes that the slowest replica lacks.
    pub fn mark(&mut self, cx: &mut Context, client: u64) -> Option<u64> {
        let (task, feed) = self.feed_of(client)?;
        (feed.marked_at, task.heard_at) = (cx.now, cx.keyspace.now());
        task.enter(Stage::Stream, cx.keyspace.now());
        cx.replication.want_acknowledgements();
        Some(cx.lag_of_replicas(cx.replication.stream_offset(cx.keyspace)))
    }

    pub fn commit(
        &mut self,
        cx: &mut Context,
        client: u64,
        window: Duration,
        epoch: u64,
    ) -> Option<()> {
        let (task, feed) = self.feed_of(client)?;
        let writes = cx.persistence.milestone(cx.replication.stream_offset(cx.keyspace));
        feed.commit = Some(Commit { until: feed.marked_at.checked_add(window)?, writes, epoch });
        task.enter(Stage::Handoff, cx.keyspace.now());
        cx.replication.want_acknowledgements();
        self.wake();
        Some(())
    }

    fn stop_feed(&mut self, cx: &mut Context, client: u64, setback: Setback) {
        if let Some(import) = self.imports.iter_mut().find(|import| import.is_fed_by(client)) {
            import.stop(cx, setback);
            self.archive_ended(cx);
        }
    }

    fn feed_of(&mut self, client: u64) -> Option<(&mut Task, &mut Feed)> {
        self.imports.iter_mut().find_map(|Import { task, state, .. }| match state {
            State::Receiving(feed) if feed.client == client => Some((task, feed)),
            _ => None,
        })
    }
}

impl Import {
    pub fn asked_for(task: Task) -> Self {
        Self { task, is_own: true, state: State::Waiting(Instant::now()) }
    }

    pub fn link_mut(&mut self) -> Option<&mut Link> {
        if let State::Asking(_, link) = &mut self.state { link.as_mut() } else { None }
    }

    pub fn is_receiving(&self) -> bool {
        matches!(self.state, State::Receiving(_))
    }

    fn is_fed_by(&self, client: u64) -> bool {
        matches!(&self.state, State::Receiving(feed) if feed.client == client)
    }

    /// `handing_to` is the node that may be about to claim slots of this one.
    pub fn step(&mut self, cx: &mut Context, handing_to: Option<NodeId>) {
        let outcome = match &self.state {
            State::Waiting(at) if cx.now < *at => Ok(()),
            State::Waiting(_) => self.ask(cx),
            State::Asking(..) => self.await_offer(cx),
            State::Receiving(_) => self.check_feed(cx).and_then(|()| self.claim(cx, handing_to)),
        };
        outcome.unwrap_or_else(|setback| self.stop(cx, setback));
    }

    /// The slots stay hidden, so what has come is deleted.
    pub fn stop(&mut self, cx: &mut Context, setback: Setback) {
        let tries_again = self.is_own && matches!(setback, Setback::Failed(_));
        self.task.conclude(Err(setback), tries_again, cx.keyspace.now());
        self.hang_up(cx, Some(format!("ERR {}", self.task.last_error).into()));
    }

    fn hang_up(&mut self, cx: &mut Context, error: Option<Error>) {
        let retry_at = cx.now + RETRY_STEP * (self.task.retries + 1).min(10);
        match std::mem::replace(&mut self.state, State::Waiting(retry_at)) {
            State::Asking(_, Some(mut link)) => link.close(cx.net),
            State::Receiving(feed) => {
                let Some(conn) = cx.clients.sessions().conn_of(feed.client) else { return };
                cx.net.update(conn, |conn| {
                    error.iter().for_each(|error| conn.reply.error(error));
                    conn.close_after_reply();
                });
            }
            State::Asking(_, None) | State::Waiting(_) => {}
        }
    }

    /// The slots may have another owner than at the last attempt, as after a failover.
    fn ask(&mut self, cx: &mut Context) -> Result<(), Setback> {
        match cx.obstacle() {
            Some(cause) if !cx.is_master() => return Err(Setback::Cancelled(cause)),
            Some(_) => return Ok(()),
            None => self.task.retries += u32::from(self.task.stage == Stage::Failed),
        }
        let owner = self.task.owner(cx.topology).filter(|&owner| owner != self.task.target);
        self.task.source = owner.ok_or(Setback::Cancelled(Setback::NEW_OWNER))?;
        let Task { id, source, target, slots, .. } = &self.task;
        let mut link = Link::open(*source, cx)?;
        let words = [verb::REQUEST, &id.to_string(), &target.to_string(), &slots.to_string()];
        link.send_verb(cx.net, &words);
        self.state = State::Asking(cx.now, Some(link));
        self.task.enter(Stage::Connecting, cx.keyspace.now());
        Ok(())
    }

    fn await_offer(&mut self, cx: &mut Context) -> Result<(), Setback> {
        let State::Asking(asked_at, asking) = &mut self.state else { return Ok(()) };
        if let Some(link) = asking
            && let Some(answer) = link.next_answer(cx)?
        {
            link.close(cx.net);
            *asking = None;
            answer.map_err(|text| refusal(&text))?;
        }
        match cx.obstacle() {
            Some(cause) => Err(Setback::Cancelled(cause)),
            None if cx.now - *asked_at <= cx.silence_limit() => Ok(()),
            None => Err(Setback::Failed("Connection timeout: the source has not begun".into())),
        }
    }

    fn check_feed(&mut self, cx: &Context) -> Result<(), Setback> {
        let State::Receiving(feed) = &self.state else { return Ok(()) };
        if let Some(cause) = cx.obstacle() {
            return Err(Setback::Cancelled(cause));
        } else if feed.flush_count != cx.keyspace.flush_count() {
            return Err(Setback::Cancelled("flush"));
        }
        let sessions = cx.clients.sessions();
        let session = sessions.conn_of(feed.client).and_then(|conn| sessions.get(conn));
        let cause = match session {
            None => "The connection of the source was lost",
            Some(_) if self.task.owner(cx.topology) != Some(self.task.source) => {
                "The slots have another owner"
            }
            Some(session) if cx.clock - session.active_at > cx.silence_limit() => {
                "Connection timeout: the source is silent"
            }
            Some(_) => return Ok(()),
        };
        Err(Setback::Failed(cause.into()))
    }

    /// Takes the slots over, once that is safe.
    fn claim(&mut self, cx: &mut Context, handing_to: Option<NodeId>) -> Result<(), Setback> {
        let State::Receiving(Feed { commit: Some(commit), .. }) = self.state else { return Ok(()) };
        if Instant::now() >= commit.until {
            let cause = "Write pause timeout: it is too late to claim the slots";
            return Err(Setback::Failed(cause.into()));
        }
        // The source deletes its keys when it hears of the claim.
        let is_stored = cx.lag_of_replicas(commit.writes.offset) == 0
            && cx.persistence.has_logged(commit.writes);
        let Task { source, target, .. } = self.task;
        let knows_epoch =
            cx.topology.find(source.as_ref()).is_some_and(|it| it.config_epoch >= commit.epoch);
        // A new epoch would take back the slots that another node is claiming from this one. Of two nodes that
        // are swapping slots, one must go first.
        let goes_first = handing_to.is_none_or(|other| other == source && target < source);
        if is_stored && knows_epoch && goes_first {
            trim::set_hidden(cx.keyspace, &self.task.slots, false);
            cx.requests.push(Request::TakeOver(self.task.slots.clone()));
            self.task.conclude(Ok(()), false, cx.keyspace.now());
            self.hang_up(cx, None);
        }
        Ok(())
    }
}
