//! The leader's work: choosing a replica, promoting it, and turning the others to it.
//!
//! Each stage ends the moment that the reply it waits for has come.

use std::cmp::Reverse;
use std::iter;

use super::context::{Action, Context};
use super::election::Tally;
use super::group::{Cause, Failover, Group, Stage, Who};
use super::info::Role;
use super::server::{Progress, Server};

/// How long the choice waits for a slow replica's `INFO`, if another is ready.
const STRAGGLER_MS: u64 = 500;
/// And how long if none is.
const SELECTION_MS: u64 = 5000;
/// How soon a promotion that has had no effect is ordered again.
const REPEAT_ORDER_MS: u64 = 1000;

impl Group {
    pub fn advance_failover(&mut self, cx: &mut Context) {
        while let Some(failover) = self.failover {
            match failover.stage {
                Stage::Electing => self.await_election(failover, cx),
                Stage::Selecting => self.select(failover, cx),
                Stage::Ordering(chosen) | Stage::Promoting(chosen) => {
                    self.promote(chosen, failover, cx)
                }
                Stage::Reconfiguring(promoted) => self.reconfigure(promoted, failover, cx),
            }
            if self.stage() == Some(failover.stage) {
                break;
            }
            // What the links have to do depends on the stage.
            cx.is_due(cx.now_ms + 1);
        }
    }

    pub fn is_master_handing_over(&self) -> bool {
        self.failover.is_some_and(|own| {
            own.cause == Cause::Coordinated && matches!(own.stage, Stage::Promoting(_))
        })
    }

    /// A server has answered a change of its role with an error.
    pub fn note_refusal(&mut self, who: Who, cx: &mut Context) {
        if who == Who::Master && self.is_master_handing_over() {
            self.abort("-failover-abort-master-timeout", cx);
        }
    }

    pub fn end_failover(&mut self, cx: &mut Context) {
        if self.is_master_handing_over() {
            self.master.tell("FAILOVER ABORT", &self.settings, cx);
            self.master.tell("CLIENT UNPAUSE", &self.settings, cx);
        }
        self.failover = None;
        self.replicas.iter_mut().for_each(|replica| replica.progress = Progress::Untold);
    }

    fn abort(&mut self, channel: &'static str, cx: &mut Context) {
        self.warn(channel, Who::Master, cx);
        self.end_failover(cx);
    }

    fn enter(&mut self, stage: Stage, cx: &Context) {
        self.failover =
            self.failover.map(|own| Failover { stage, stage_since_ms: cx.now_ms, ..own });
    }

    fn await_election(&mut self, failover: Failover, cx: &mut Context) {
        let timeout_ms = cx.periods.election_timeout.min(self.settings.failover_timeout_ms);
        let is_forced = failover.cause == Cause::Forced && self.is_vote_saved;
        match if is_forced { Tally::Won } else { self.tally(failover.epoch, cx) } {
            Tally::Won => {
                self.warn("+elected-leader", Who::Master, cx);
                cx.actions.extend(cx.crashes.after_election.then_some(Action::Crash));
                self.enter(Stage::Selecting, cx);
                self.warn("+failover-state-select-slave", Who::Master, cx);
                for server in iter::once(&mut self.master).chain(&mut self.replicas) {
                    server.ask_for_info(&self.settings, cx);
                }
            }
            Tally::Split => {
                self.abort("-failover-abort-not-elected", cx);
                self.retry_soon(cx);
            }
            Tally::Open if cx.is_due(failover.stage_since_ms + timeout_ms) => {
                self.abort("-failover-abort-not-elected", cx);
            }
            Tally::Open => {}
        }
    }

    /// Whether it could be promoted, going by its last `INFO`. A Spindle that has diverged shows priority 0.
    pub fn is_eligible(&self, replica: &Server, cx: &Context) -> bool {
        // Not from the verdict on the master, which TILT can put off until every replica looks stale.
        let mut served_until_ms = self.master.commands.available_at_ms;
        if self.master.info.role == Role::Replica {
            served_until_ms = served_until_ms.min(self.master.role_since_ms);
        }
        let link_down_ms = replica.info.link_down_ms.try_into().unwrap_or(0_u64);
        is_responsive(replica, cx)
            && replica.has_reported_within(3 * cx.periods.info.max(REPEAT_ORDER_MS), cx)
            && replica.info.priority != 0
            && link_down_ms <= cx.age_ms(served_until_ms) + 10 * self.settings.down_after_ms
            && !replica.is_same_process_as(&self.master)
    }

    /// Goes only by what the replicas have said since the election, so that none has lost its data unseen.
    fn select(&mut self, Failover { stage_since_ms, cause, .. }: Failover, cx: &mut Context) {
        let is_fresh = |it: &Server| {
            it.report.as_ref().is_some_and(|report| report.asked_at_ms >= stage_since_ms)
        };
        let suits = |it: &Server| cause != Cause::Coordinated || it.info.is_link_up;
        let candidates = self.replicas.iter().enumerate();
        let candidates =
            candidates.filter(|(_, it)| is_fresh(it) && suits(it) && self.is_eligible(it, cx));
        let best = candidates.min_by_key(|(_, Server { info, .. })| {
            // One that calls itself a master may be an old one that has come back empty.
            let is_foreign = info.is_foreign_to(&self.master.info);
            (
                info.role == Role::Master,
                is_foreign,
                info.priority,
                Reverse(info.offset),
                &info.run_id,
            )
        });
        let best = best.map(|(index, _)| index);
        // One that has just lost its connections, as after another Sentinel's order, is about to be back.
        let is_awaited = |it: &Server| !(it.is_down() || (is_fresh(it) && it.commands.is_up()));
        let patience_ms = if best.is_some() { STRAGGLER_MS } else { SELECTION_MS };
        let awaits_master = cause == Cause::Coordinated && is_awaited(&self.master);
        if (awaits_master || self.replicas.iter().any(is_awaited))
            && !cx.is_due(stage_since_ms + patience_ms)
        {
            return;
        }
        let Some(chosen) = best else { return self.abort("-failover-abort-no-good-slave", cx) };
        self.warn("+selected-slave", Who::Replica(chosen), cx);
        self.enter(Stage::Ordering(chosen), cx);
        self.notice("+failover-state-send-slaveof-noone", Who::Replica(chosen), cx);
    }

    fn promote(&mut self, chosen: usize, mut failover: Failover, cx: &mut Context) {
        let (is_coordinated, is_ordered) =
            (failover.cause == Cause::Coordinated, failover.ordered_at_ms.is_some());
        if is_ordered && self.replicas[chosen].info.role == Role::Master {
            return self.announce_promotion(chosen, failover, cx);
        }
        let Self { master, replicas, settings, .. } = self;
        let (replica, mut timeout_ms) = (&mut replicas[chosen], settings.failover_timeout_ms);
        if is_coordinated {
            // A longer pause would make the other Sentinels take the master for dead.
            timeout_ms = timeout_ms.min(settings.down_after_ms);
            if !is_ordered && master.commands.is_up() {
                master.hand_over(replica.address(), timeout_ms, settings, cx);
                failover.ordered_at_ms = Some(cx.now_ms);
            }
        } else if replica.commands.is_up()
            && cx.is_period_over(&mut failover.ordered_at_ms, REPEAT_ORDER_MS)
        {
            replica.follow(None, settings, cx);
        }
        self.failover = Some(failover);
        if !is_ordered && failover.ordered_at_ms.is_some() {
            self.enter(Stage::Promoting(chosen), cx);
            self.notice("+failover-state-wait-promotion", Who::Replica(chosen), cx);
        } else if is_coordinated
            && cx.is_due(failover.stage_since_ms + timeout_ms + REPEAT_ORDER_MS)
        {
            self.abort("-failover-abort-master-timeout", cx);
        } else if !is_coordinated && cx.is_due(failover.stage_since_ms + timeout_ms) {
            self.abort("-failover-abort-slave-timeout", cx);
        }
    }

    fn announce_promotion(&mut self, promoted: usize, failover: Failover, cx: &mut Context) {
        (self.config_epoch, cx.is_unsaved) = (failover.epoch, true);
        self.enter(Stage::Reconfiguring(promoted), cx);
        self.warn("+promoted-slave", Who::Replica(promoted), cx);
        cx.actions.extend(cx.crashes.after_promotion.then_some(Action::Crash));
        self.warn("+failover-state-reconf-slaves", Who::Master, cx);
        self.run_reconfig_script("leader", self.replicas[promoted].address(), cx);
        if failover.cause == Cause::Coordinated {
            for server in [&mut self.master, &mut self.replicas[promoted]] {
                server.settle_role_with("CLIENT UNPAUSE", &self.settings, cx);
            }
        }
        self.hurry_hellos();
        self.send_hellos(cx);
    }

    fn reconfigure(&mut self, promoted: usize, failover: Failover, cx: &mut Context) {
        let master = self.replicas[promoted].address().clone();
        let others = (0..self.replicas.len()).filter(|&index| !self.is_promoted(index, promoted));
        let others: Vec<_> = others.collect();
        others.iter().for_each(|&index| self.note_progress(index, promoted, cx));
        let is_late = cx.is_due(failover.stage_since_ms + self.settings.failover_timeout_ms);
        if is_late {
            self.warn("+failover-end-for-timeout", Who::Master, cx);
        }
        let is_moving =
            |it: &&Server| matches!(it.progress, Progress::Told { .. } | Progress::Syncing { .. });
        let mut moving =
            self.replicas.iter().filter(is_moving).filter(|it| !it.is_down()).count() as u64;
        for &index in &others {
            let replica = &mut self.replicas[index];
            let has_turn = is_late || moving < self.settings.parallel_syncs;
            if has_turn && replica.progress == Progress::Untold && replica.commands.is_up() {
                replica.follow(Some(&master), &self.settings, cx);
                replica.progress = Progress::Told { at_ms: cx.now_ms };
                moving += u64::from(!replica.is_down());
                let channel = if is_late { "+slave-reconf-sent-be" } else { "+slave-reconf-sent" };
                self.notice(channel, Who::Replica(index), cx);
            }
        }
        let is_settled = |&index: &usize| {
            self.replicas[index].progress == Progress::Done || self.replicas[index].is_down()
        };
        // If the new master is down already, it must be known as the master before it can be replaced.
        if is_late || others.iter().all(is_settled) || self.replicas[promoted].is_down() {
            self.warn("+failover-end", Who::Master, cx);
            self.switch_master(&master, cx);
        }
    }

    fn is_promoted(&self, index: usize, promoted: usize) -> bool {
        index == promoted || self.replicas[index].is_same_process_as(&self.replicas[promoted])
    }

    fn note_progress(&mut self, index: usize, promoted: usize, cx: &mut Context) {
        let (info, master) = (&self.replicas[index].info, self.replicas[promoted].address());
        let follows = info.master.as_ref().is_some_and(|it| cx.names.are_same(it, master));
        let (progress, channel) = match self.replicas[index].progress {
            Progress::Told { at_ms } if follows => {
                (Progress::Syncing { told_at_ms: at_ms }, "+slave-reconf-inprog")
            }
            Progress::Told { at_ms } if cx.is_due(at_ms + cx.periods.reconf_timeout) => {
                (Progress::Done, "-slave-reconf-sent-timeout")
            }
            Progress::Syncing { .. } if info.is_link_up => (Progress::Done, "+slave-reconf-done"),
            _ => return,
        };
        self.replicas[index].progress = progress;
        self.notice(channel, Who::Replica(index), cx);
        self.note_progress(index, promoted, cx);
    }
}

fn is_responsive(replica: &Server, cx: &Context) -> bool {
    !replica.is_down()
        && replica.commands.is_up()
        && cx.age_ms(replica.commands.available_at_ms) <= 5 * cx.periods.ping
}
