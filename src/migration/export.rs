//! The source's side of a migration.

use std::time::{Duration, Instant};
use std::{io, mem};

use super::link::{Answer, Link, refusal};
use super::{Context, Request, Setback, Stage, Task, verb};
use crate::base::file::create_spool;
use crate::keyspace::{SlotFinder, Tap};
use crate::rdb::SaveOptions;
use crate::replication::{RELAY_BYTES, Snapshot};

/// So much is kept ready for the socket.
const OUTPUT_BYTES: usize = 256 * 1024;
/// Between two offers or marks.
const ASK_AGAIN_AFTER: Duration = Duration::from_millis(10);
const PING_EVERY: Duration = Duration::from_millis(250);

pub struct Export {
    pub task: Task,
    slot_of: SlotFinder,
    link: Option<Link>,
    /// When the last question was sent, and whether its answer has yet to come.
    asked_at: Instant,
    awaits_answer: bool,
    entered_at: Instant,
    /// When the socket last took something, and how much it had taken by then.
    progress: (Instant, u64),
    snapshot: Option<Sending>,
    /// Whether the journal's one tap is this task's.
    has_tap: bool,
    /// How much of the tap has gone to the link, and how far into it the last mark ends.
    streamed_bytes: usize,
    marked_bytes: usize,
    over_soft_limit_since: Option<Instant>,
    flush_count: u64,
}

struct Sending {
    snapshot: Snapshot,
    /// The number of its save, while that runs.
    save: Option<u64>,
    sent_bytes: u64,
}

impl Export {
    pub fn new(task: Task, slot_of: SlotFinder) -> Self {
        let now = Instant::now();
        Self {
            task,
            slot_of,
            link: None,
            asked_at: now,
            awaits_answer: false,
            entered_at: now,
            progress: (now, 0),
            snapshot: None,
            has_tap: false,
            streamed_bytes: 0,
            marked_bytes: 0,
            over_soft_limit_since: None,
            flush_count: 0,
        }
    }

    pub fn link_mut(&mut self) -> Option<&mut Link> {
        self.link.as_mut()
    }

    /// Goes on while the socket takes more. Returns whether it was the time that has ended that.
    pub fn step(&mut self, cx: &mut Context, until: Instant) -> bool {
        if self.task.owner(cx.topology) == Some(self.task.target) {
            self.end(cx, Ok(()));
            return false;
        }
        loop {
            if let Err(setback) = self.check(cx).and_then(|()| self.advance(cx)) {
                self.end(cx, Err(setback));
            }
            let has_written = self.link.as_ref().is_some_and(|link| link.flush(cx.net));
            if !has_written || Instant::now() >= until {
                return has_written;
            }
        }
    }

    pub fn end(&mut self, cx: &mut Context, outcome: Result<(), Setback>) {
        self.link.take().into_iter().for_each(|mut link| link.close(cx.net));
        if let Some(Sending { save: Some(number), .. }) = self.snapshot.take()
            && cx.persistence.dumps().outcome_of(number).is_none()
        {
            cx.persistence.dumps_mut().cancel();
        }
        if mem::take(&mut self.has_tap) {
            cx.keyspace.journal.set_tap(None);
        }
        if self.task.stage == Stage::Handoff {
            self.task.write_pause = cx.now - self.entered_at;
            cx.requests.push(Request::ResumeWrites);
        }
        self.task.unsent_bytes = 0;
        self.task.conclude(outcome, false, cx.keyspace.now());
    }

    /// Whether the task still makes sense.
    fn check(&mut self, cx: &Context) -> Result<(), Setback> {
        let is_owner = self.task.owner(cx.topology) == Some(self.task.source);
        let cause = match self.task.stage {
            _ if !cx.is_master() => Some("failover"),
            _ if !is_owner => Some(Setback::NEW_OWNER),
            // The target may claim the slots at any moment, so writes must not go on yet.
            Stage::Handoff => None,
            _ if cx.topology.find(self.task.target.as_ref()).is_none() => Some("node deleted"),
            _ if self.has_tap && self.flush_count != cx.keyspace.flush_count() => Some("flush"),
            Stage::Waiting => None,
            _ => cx.obstacle(),
        };
        cause.map_or(Ok(()), |cause| Err(Setback::Cancelled(cause)))
    }

    fn advance(&mut self, cx: &mut Context) -> Result<(), Setback> {
        match self.task.stage {
            Stage::Waiting if cx.obstacle().is_none() => {
                self.link = Some(Link::open(self.task.target, cx)?);
                self.progress.0 = cx.now;
                self.enter(Stage::Connecting, cx);
                self.offer(cx);
            }
            Stage::Connecting => self.await_acceptance(cx)?,
            Stage::AwaitingSnapshot => self.begin_snapshot(cx)?,
            Stage::Snapshot => self.send_snapshot(cx)?,
            Stage::Stream => self.send_stream(cx)?,
            Stage::Handoff => return self.await_claim(cx),
            _ => return Ok(()),
        }
        self.check_pace(cx)
    }

    fn enter(&mut self, stage: Stage, cx: &Context) {
        self.entered_at = cx.now;
        self.task.enter(stage, cx.keyspace.now());
    }

    /// Once there is a tap, the question takes its turn among the writes.
    fn ask(&mut self, cx: &mut Context, words: &[&str]) {
        match cx.keyspace.journal.tap_mut().filter(|_| self.has_tap) {
            Some(Tap { unread, .. }) => {
                verb::write(unread, words);
                self.marked_bytes = self.streamed_bytes + unread.len();
            }
            None => self.link.iter_mut().for_each(|link| link.send_verb(cx.net, words)),
        }
        (self.asked_at, self.awaits_answer) = (cx.now, true);
    }

    fn may_ask(&self, cx: &Context, rest: Duration) -> bool {
        !self.awaits_answer && cx.now >= self.asked_at + rest
    }

    fn answer(&mut self, cx: &mut Context) -> Result<Option<Answer>, String> {
        let answer = self.link.as_mut().map_or(Ok(None), |link| link.next_answer(cx))?;
        if answer.is_some() {
            (self.awaits_answer, self.task.heard_at) = (false, cx.keyspace.now());
        }
        Ok(answer)
    }

    /// An error counts as a failure.
    fn expect_success(&mut self, cx: &mut Context) -> Result<Option<i64>, String> {
        self.answer(cx)?.transpose().map_err(|text| refusal(&text))
    }

    /// Fails if the target takes nothing, or the writes for it pile up.
    fn check_pace(&mut self, cx: &Context) -> Result<(), Setback> {
        let output = self.link.as_ref().map(|link| link.output_bytes(cx.net));
        let (taken_bytes, waiting_bytes) = output.unwrap_or_default();
        if taken_bytes > self.progress.1 || (waiting_bytes == 0 && !self.awaits_answer) {
            self.progress = (cx.now, taken_bytes);
        }
        if cx.now - self.progress.0 > cx.silence_limit() {
            return Err(Setback::Failed("Connection timeout: the target takes nothing".into()));
        }
        let tap = cx.keyspace.journal.tap().filter(|_| self.has_tap);
        self.task.unsent_bytes = tap.map_or(0, |tap| tap.unread.len());
        let limit = cx.config.client_output_buffer_limit.replica;
        match limit.is_broken_by(self.task.unsent_bytes, &mut self.over_soft_limit_since) {
            true => Err(Setback::Failed(
                "The unsent stream has passed the output buffer limit for replicas".into(),
            )),
            false => Ok(()),
        }
    }
}

/// The stages.
impl Export {
    fn offer(&mut self, cx: &mut Context) {
        let Task { id, source, slots, .. } = &self.task;
        self.ask(cx, &[verb::OFFER, &id.to_string(), &source.to_string(), &slots.to_string()]);
    }

    /// The target may still be deleting the keys of an earlier attempt, or not have heard whose the slots are.
    fn await_acceptance(&mut self, cx: &mut Context) -> Result<(), String> {
        match self.answer(cx)? {
            Some(Ok(_)) => self.enter(Stage::AwaitingSnapshot, cx),
            Some(Err(text))
                if text.starts_with("TRYAGAIN")
                    && cx.now - self.entered_at < cx.silence_limit() => {}
            Some(Err(text)) => return Err(refusal(&text)),
            None if self.may_ask(cx, ASK_AGAIN_AFTER) => self.offer(cx),
            None => {}
        }
        Ok(())
    }

    fn begin_snapshot(&mut self, cx: &mut Context) -> Result<(), String> {
        self.expect_success(cx)?;
        if !cx.persistence.can_snapshot(cx.keyspace) || cx.keyspace.journal.tap().is_some() {
            if self.may_ask(cx, PING_EVERY) {
                self.ask(cx, &[verb::PING]);
            }
        } else if !self.awaits_answer {
            let sending = Sending::start(&self.task, cx);
            self.snapshot =
                Some(sending.map_err(|error| format!("There is no snapshot: {error}"))?);
            cx.keyspace.journal.set_tap(Some(Tap::new(self.task.slots.clone(), self.slot_of)));
            (self.has_tap, self.flush_count) = (true, cx.keyspace.flush_count());
            self.enter(Stage::Snapshot, cx);
        }
        Ok(())
    }

    fn send_snapshot(&mut self, cx: &mut Context) -> Result<(), String> {
        self.expect_success(cx)?;
        let (Some(sending), Some(link)) = (&mut self.snapshot, &mut self.link) else {
            return Ok(());
        };
        if sending.send(link, cx).map_err(|error| format!("The snapshot has failed: {error}"))? {
            self.snapshot = None;
            self.enter(Stage::Stream, cx);
            self.ask(cx, &[verb::MARK]);
        }
        Ok(())
    }

    /// When a mark is answered, the target lacks only what was written after it.
    fn send_stream(&mut self, cx: &mut Context) -> Result<(), String> {
        let (lag_of_replicas, config) = (self.expect_success(cx)?, cx.config);
        let unread_bytes = cx.keyspace.journal.tap().map_or(0, |tap| tap.unread.len());
        let unmarked_bytes = self.streamed_bytes + unread_bytes - self.marked_bytes;
        let lag_bytes = lag_of_replicas.map(|it| unmarked_bytes.saturating_add(it.max(0) as usize));
        // The target times its claim from the mark, so an answer that has lain here for long is of no use.
        let window = Duration::from_millis(config.migration_pause_timeout_ms / 2);
        let is_fresh = cx.now - self.asked_at <= (window / 2).max(ASK_AGAIN_AFTER);
        if is_fresh && lag_bytes.is_some_and(|it| it <= config.migration_max_lag_bytes) {
            // No client runs between here and the pause.
            cx.requests.push(Request::PauseWrites);
            let epoch = cx.topology.myself().config_epoch;
            self.ask(cx, &[verb::COMMIT, &window.as_millis().to_string(), &epoch.to_string()]);
            self.enter(Stage::Handoff, cx);
        } else if cx.now - self.entered_at
            > Duration::from_millis(config.migration_drain_timeout_ms)
        {
            return Err("Sync buffer drain timeout: the target or its replicas lag behind".into());
        } else if self.may_ask(cx, ASK_AGAIN_AFTER) {
            self.ask(cx, &[verb::MARK]);
        }
        self.send_writes(cx);
        Ok(())
    }

    fn send_writes(&mut self, cx: &mut Context) {
        let Some((link, tap)) = self.link.as_mut().zip(cx.keyspace.journal.tap_mut()) else {
            return;
        };
        link.write(cx.net, |out| {
            while out.len() < OUTPUT_BYTES && !tap.unread.is_empty() {
                let bytes = tap.unread.slices().next().unwrap_or_default();
                let len = bytes.len().min(OUTPUT_BYTES);
                out.raw(&bytes[..len]);
                tap.unread.advance(len);
                self.streamed_bytes += len;
            }
        });
    }

    /// Only a refusal, or the end of the time in which the target may claim the slots, lets writes go on. The target
    /// stops at half of that time, which leaves the other half for its claim to arrive.
    fn await_claim(&mut self, cx: &mut Context) -> Result<(), Setback> {
        self.send_writes(cx);
        if let Ok(Some(Err(text))) = self.answer(cx) {
            return Err(refusal(&text).into());
        }
        let timeout = Duration::from_millis(cx.config.migration_pause_timeout_ms);
        match cx.now - self.entered_at >= timeout {
            true => Err(Setback::Failed(
                "Write pause timeout: the target has not claimed the slots".into(),
            )),
            false => Ok(()),
        }
    }
}

impl Sending {
    /// It goes to a file if it can, so that the target does not set the pace of the walk.
    fn start(task: &Task, cx: &mut Context) -> io::Result<Self> {
        let snapshot = Snapshot::at(0, 0);
        let file = snapshot.open_source(create_spool(&cx.config.dir).ok(), RELAY_BYTES)?;
        let options = SaveOptions::for_slots(cx.config, task.slots.clone()).to_spool(file);
        let save = cx.persistence.dumps_mut().start(cx.keyspace, &options)?;

        Ok(Self { snapshot, save: Some(save), sent_bytes: 0 })
    }

    /// Returns whether the link has all of it.
    fn send(&mut self, link: &mut Link, cx: &mut Context) -> io::Result<bool> {
        match self.save.and_then(|number| cx.persistence.dumps().outcome_of(number)) {
            Some(true) => self.snapshot.note_saved().map(|()| self.save = None)?,
            Some(false) => return Err(io::Error::other("see the log")),
            None => {}
        }
        let sent = link.write(cx.net, |out| self.snapshot.send(self.sent_bytes, out, OUTPUT_BYTES));
        self.sent_bytes = sent.unwrap_or(Ok(self.sent_bytes))?;
        self.snapshot.relay().into_iter().for_each(|relay| relay.forget_before(self.sent_bytes));
        Ok(Some(self.sent_bytes) == self.snapshot.size_bytes())
    }
}
