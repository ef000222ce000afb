//! Runs the commands of the append-only file. No limit or check that is meant for clients applies.

use std::path::Path;
use std::time::Instant;
use std::{io, mem};

use tracing::warn;

use super::admission::{self, NOT_IN_LOG, Way};
use super::script;
use crate::aof::{self, Logged, Player, Replay, Replayed};
use crate::base::user_data::{self, UserData};
use crate::clients::Session;
use crate::commands::{self, Ctx, Origin, Outcome, errors};
use crate::config::Config;
use crate::keyspace::{Freeing, Keyspace};
use crate::node::{Node, State};
use crate::rdb::valkey_bloom;
use crate::resp::{Args, Error, Reply, Requests};
use crate::spec::Flags;

const COMMANDS_BETWEEN_CLOCKS: u64 = 32;
const FAILURES_LOGGED: u64 = 100;
/// These errors come from the data, so the server that wrote the log would meet them too.
const ABOUT_THE_DATA: &[&str] =
    &["WRONGTYPE", "NOGROUP", "BUSYGROUP", "BUSYKEY", "ERR no such key"];
const WAY_OUT: &str = "Start the server that wrote the file, run BGREWRITEAOF there, and try again; or \
                       take the command out of the file";

pub struct Replayer {
    pub replay: Replay,
    runner: Runner,
    commands: u64,
}

/// Decides which commands stop a start, for the start and for `redis-check-aof` alike.
struct Runner {
    session: Session,
    reply: Reply,
    failures: u64,
}

enum Refusal {
    Unknown,
    Failed(Error),
    /// The script has run, and has ended with an error as it may have done when it was logged.
    Script(Error),
}

impl Replayer {
    pub fn new(replay: Replay) -> Self {
        Self { replay, runner: Runner::new(), commands: 0 }
    }

    /// Replays until the time is up, or with `None` to the end. Returns whether it has got there.
    pub fn run(
        &mut self,
        keyspace: &mut Keyspace,
        node: &mut Node,
        until: Option<Instant>,
    ) -> io::Result<bool> {
        let (journal, effects) =
            (mem::take(&mut keyspace.journal), mem::take(&mut keyspace.effects));
        let stats = keyspace.stats;
        keyspace.suspend_expiry(true);
        let outcome = self.run_unseen(keyspace, node, until);
        keyspace.suspend_expiry(matches!(outcome, Ok(false)));
        (keyspace.journal, keyspace.effects, keyspace.stats) = (journal, effects, stats);
        node.persistence.dumps_mut().note_loaded(keyspace);
        outcome
    }

    fn run_unseen(
        &mut self,
        keyspace: &mut Keyspace,
        node: &mut Node,
        until: Option<Instant>,
    ) -> io::Result<bool> {
        // `SHUTDOWN NOSAVE` can come in the middle of a logged script.
        loop {
            if node.process.is_stopping() {
                return Ok(false);
            }
            match self.replay.advance(keyspace, &node.config, until)? {
                Replayed::Commands(commands) => {
                    self.runner.run(keyspace, node, commands, self.replay.path())?;
                    self.commands += 1;
                    if !self.commands.is_multiple_of(COMMANDS_BETWEEN_CLOCKS) {
                        continue;
                    }
                }
                Replayed::Other => {}
                Replayed::EndOfFile => self.runner.session.database = 0,
                Replayed::All => break,
            }
            if until.is_some_and(|until| Instant::now() >= until) {
                return Ok(false);
            }
        }
        if self.runner.failures > 0 {
            warn!("{} commands of the append only file have failed", self.runner.failures);
        }
        Ok(true)
    }
}

/// A server that only loads an AOF, to see whether a start would.
pub struct TrialStart {
    state: State,
    runner: Runner,
}

impl TrialStart {
    pub fn new(mut state: State) -> Self {
        state.node.persistence.begin_loading(0, state.node.clock.now());
        state.keyspace.suspend_expiry(true);
        Self { state, runner: Runner::new() }
    }
}

impl Player for TrialStart {
    fn keyspace_and_config(&mut self) -> (&mut Keyspace, &Config) {
        (&mut self.state.keyspace, &self.state.node.config)
    }

    fn play(&mut self, commands: Vec<Logged>, path: &Path) -> io::Result<()> {
        self.runner.run(&mut self.state.keyspace, &mut self.state.node, commands, path)
    }

    fn begin_file(&mut self) {
        self.runner.session.database = 0;
    }
}

impl Runner {
    fn new() -> Self {
        Self { session: Session::detached(), reply: Reply::default(), failures: 0 }
    }

    fn run(
        &mut self,
        keyspace: &mut Keyspace,
        node: &mut Node,
        commands: Vec<Logged>,
        path: &Path,
    ) -> io::Result<()> {
        for (offset, request) in commands {
            if let Err(refusal) = self.call(keyspace, node, request.args()) {
                self.judge(refusal, request.args(), &aof::place(path, offset))?;
            }
        }
        Ok(())
    }

    fn call(&mut self, db: &mut Keyspace, node: &mut Node, request: Args) -> Result<(), Refusal> {
        let command = commands::find_logged(request).ok_or(Refusal::Unknown)?;
        let Self { session, reply, .. } = self;
        reply.advance(reply.len());
        db.enter(session.database, true);
        let (input, origin) = (&Requests::default(), Origin::Aof);
        let mut ctx = Ctx { db, node, session, reply, input, request, origin };
        match admission::admit(&mut ctx, command, Way::Log) {
            Ok(()) => {}
            Err(error) if error.text() != NOT_IN_LOG.text() => return Err(Refusal::Failed(error)),
            Err(_) if command.spec.flags.contains(Flags::SKIPPED_IN_LOG) => return Ok(()),
            Err(_) => return Err(Refusal::Unknown),
        }
        let result = (command.handler)(&mut ctx, request.skip(command.name_words));
        if let Outcome::RunScript { script, keys } = result.map_err(Refusal::Failed)? {
            ctx.node.clock.read();
            if script::run(&mut ctx, command, &script, keys) {
                let reply = ctx.reply.slices().next().unwrap_or_default();
                return Err(Refusal::Script(Error::join(&[errors::clip(reply, 256).trim_ascii()])));
            }
        }
        Ok(())
    }

    /// Stops the replay, unless nothing is lost by going on.
    #[cold]
    fn judge(&mut self, refusal: Refusal, request: Args, place: &str) -> io::Result<()> {
        let show = |index| {
            errors::clip(request.get(index).unwrap_or_default(), errors::ECHO_BYTES).escape_ascii()
        };
        let name = show(0);
        let message = match refusal {
            Refusal::Script(error) => {
                self.tolerate(&format!(
                    "A script has failed {place}: {}",
                    user_data::error_text(error.text()).as_bytes().escape_ascii()
                ));
                return Ok(());
            }
            Refusal::Unknown if request.get(0) == Some(valkey_bloom::LOAD_COMMAND) => {
                format!(
                    "'{name} {}' stands {place}. {}.",
                    UserData(show(1)),
                    valkey_bloom::WAY_ACROSS
                )
            }
            Refusal::Unknown => format!("Unknown command '{name}' {place}. {WAY_OUT}."),
            Refusal::Failed(error) => {
                let text = user_data::error_text(error.text());
                let failure =
                    format!("'{name} {}' has failed {place}: {text:?}", UserData(show(1)));
                if ABOUT_THE_DATA.iter().any(|start| text.starts_with(start)) {
                    self.tolerate(&failure);
                    return Ok(());
                }
                match text.contains("DB index") {
                    true => format!("{failure}. Raise 'databases'."),
                    false => format!("{failure}. {WAY_OUT}."),
                }
            }
        };
        Err(io::Error::other(message))
    }

    fn tolerate(&mut self, failure: &str) {
        self.failures += 1;
        if self.failures <= FAILURES_LOGGED {
            warn!("{failure}");
        }
    }
}

/// `DEBUG LOADAOF`, which keeps all clients waiting.
#[cold]
pub fn reload(ctx: &mut Ctx) {
    match reload_data(ctx.db, ctx.node) {
        Ok(()) => ctx.reply.ok(),
        Err(error) => {
            warn!("{error}");
            ctx.reply
                .error(&Error::new("ERR Error trying to load the AOF files, check server logs."));
        }
    }
}

fn reload_data(keyspace: &mut Keyspace, node: &mut Node) -> io::Result<()> {
    if node.persistence.is_loading() {
        return Err(io::Error::other("The data is still being loaded"));
    }
    node.persistence.aof_mut().flush(keyspace, &node.config)?;
    let replay = Replay::open(&node.config)?.ok_or(io::Error::other("There is no AOF to load"))?;
    if node.persistence.aof().is_incomplete() {
        node.persistence.aof_mut().postpone_rewrite(keyspace);
    }
    keyspace.unload(Freeing::AtOnce);
    node.persistence.begin_loading(replay.total_bytes, node.clock.now());
    let outcome = Replayer::new(replay).run(keyspace, node, None);
    node.persistence.end_loading();
    super::effects::apply(keyspace, node);
    outcome.map(drop)
}
