//! Answers other clients from inside a script that has outlasted `busy-reply-threshold`.
//!
//! Such a turn of the loop runs only the commands that touch no data. It has no cron, expiry,
//! eviction or snapshot, serves no blocked client, and writes nothing to the AOF.

use std::time::Duration;

use tracing::warn;

use super::Run;
use crate::base::clock::Reading;
use crate::base::ids::ConnId;
use crate::clients::{ReplyMode, Role};
use crate::commands::Origin;
use crate::config::Config;
use crate::exec::{Prefetcher, Progress, effects, parse_rules, run_client};
use crate::keyspace::Keyspace;
use crate::node::Node;
use crate::resp::Error;

const BETWEEN_TURNS: Duration = Duration::from_millis(1);

const KILLED: Error = Error::new("ERR Script killed by user with SCRIPT KILL...");
const SHUTTING_DOWN: Error = Error::new("ERR Script killed because the server is shutting down");

pub enum Phase {
    Timely,
    Slow,
    /// A signal has asked for a shutdown, which waits for the script.
    Awaited,
    Killed(Error),
}

#[inline]
pub fn first_turn_at(start: Reading, config: &Config) -> Reading {
    match config.busy_reply_threshold_ms {
        0 => Reading::NEVER,
        ms => start + Duration::from_millis(ms as u64),
    }
}

/// Whether a turn runs this client's requests. Those of the others stay where they are.
fn is_served(node: &Node, id: ConnId) -> bool {
    node.clients.sessions().get(id).is_some_and(|session| session.role != Role::Master)
        && !node.clients.held().contains(&id)
        && !node.clients.pauses().holds(id)
}

impl Run<'_, '_> {
    /// An error ends the script.
    #[cold]
    pub fn take_turn(&mut self) -> Result<(), Error> {
        if let Phase::Killed(error) = &self.phase {
            return Err(error.clone());
        }
        let waiting =
            if matches!(self.phase, Phase::Timely) { self.become_slow() } else { Vec::new() };
        let is_killed = self.serve_others(waiting);
        let outcome = if is_killed { Err(KILLED) } else { self.heed_shutdown() };
        match &outcome {
            Ok(()) => self.next_turn_at = self.ctx.node.clock.last_reading() + BETWEEN_TURNS,
            Err(error) => {
                warn!("{}", error.text()["ERR ".len()..].escape_ascii());
                (self.phase, self.next_turn_at) =
                    (Phase::Killed(error.clone()), Reading::default());
            }
        }
        outcome
    }

    /// Returns all clients: those that were read together with the script's have requests waiting.
    fn become_slow(&mut self) -> Vec<ConnId> {
        let node = &mut *self.ctx.node;
        warn!(
            "Slow script detected: still in execution after {} milliseconds. Script name is: {}.",
            node.scripts.running_for(&node.clock).as_millis(),
            self.script.name.escape_ascii()
        );
        self.phase = Phase::Slow;
        node.persistence.withhold_unlogged_replies(
            node.clients.sessions(),
            &mut node.net,
            &node.config,
        );
        let clients: Vec<_> = node.clients.sessions().conns().collect();
        clients.iter().for_each(|&id| node.net.revisit_if_absent(id));
        clients
    }

    /// Returns whether one of them has killed the script.
    fn serve_others(&mut self, waiting: Vec<ConnId>) -> bool {
        let (script, request) = (self.script.clone(), self.ctx.request.into());
        let (keyspace, node) = (&mut *self.ctx.db, &mut *self.ctx.node);
        let (now, were_effects_wanted) = (keyspace.now(), keyspace.effects.are_wanted);
        let has_written = self.limits.has_written;
        node.scripts.begin_busy_turn(script, request, has_written);
        keyspace.journal.is_unit_held = true;
        let pushes = node.clients.set_aside_pushes();
        turn(keyspace, node, waiting);
        node.clients.restore_pushes(pushes);
        keyspace.journal.is_unit_held = false;
        keyspace.set_time(now);
        match self.ctx.origin {
            Origin::Aof => keyspace.effects.are_wanted = were_effects_wanted,
            _ => effects::note_interest(keyspace, node),
        }
        node.scripts.end_busy_turn()
    }

    /// A signal ends a script that has not written. It waits for one that has, unless nothing is to be saved.
    fn heed_shutdown(&mut self) -> Result<(), Error> {
        let (keyspace, node) = (&mut *self.ctx.db, &mut *self.ctx.node);
        match node.signalled_shutdown() {
            _ if node.process.is_stopping() => {}
            None => {}
            Some(_) if !self.limits.has_written => return Err(SHUTTING_DOWN),
            Some(how) if how.saves == Some(false) || node.persistence.is_loading() => {
                node.stop_within_script(keyspace)
            }
            Some(_) if matches!(self.phase, Phase::Awaited) => {}
            Some(_) => {
                warn!(
                    "The shutdown waits for a script that has written. SHUTDOWN NOSAVE does not."
                );
                self.phase = Phase::Awaited;
            }
        }
        if !node.process.is_stopping() {
            return Ok(());
        }
        // The writes of its transaction are gone too, so none may be acknowledged.
        self.ctx.session.reply_mode = ReplyMode::Off;
        Err(SHUTTING_DOWN)
    }
}

fn turn(keyspace: &mut Keyspace, node: &mut Node, mut batch: Vec<ConnId>) {
    if let Err(error) = node.net.poll_within_command() {
        warn!("Cannot wait for clients: {error}");
    }
    node.accept_clients();
    node.net.read(parse_rules(&node.config), &mut batch);
    for id in batch {
        while is_served(node, id)
            && run_client(keyspace, node, id, &mut Prefetcher::default()) == Progress::Interrupted
        {
        }
    }
    // The other nodes must not take this one for dead. What they decide is obeyed after the script.
    node.step_cluster(keyspace);
    node.net.write();
    node.remove_closed();
}
