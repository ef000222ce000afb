//! Runs a script, and each command that it calls.

mod busy;

use std::rc::Rc;

use super::admission::{self, ScriptLimits, Way, admit_script};
use super::{call, observe};
use crate::base::clock::Reading;
use crate::commands::{self, Command, Ctx, Origin};
use crate::keyspace::Readers;
use crate::lua::{self, Host, Script, ScriptFlags};
use crate::resp::{Args, Error, Reply};
use crate::spec::Flags;

/// The words ahead of the keys: the command, the script and the number of keys.
const LEADING_WORDS: usize = 3;

/// A script that is running.
pub struct Run<'a, 'c> {
    /// The context of the `EVAL` or `FCALL`.
    pub ctx: &'a mut Ctx<'c>,
    pub script: &'a Rc<Script>,
    pub limits: ScriptLimits,
    /// When other clients are next answered.
    pub next_turn_at: Reading,
    pub phase: busy::Phase,
}

/// Replies, and returns whether there is an error in the reply.
#[inline(never)]
pub fn run(ctx: &mut Ctx, command: &Command, script: &Rc<Script>, key_count: u32) -> bool {
    // Monitors see the script ahead of the commands that it calls.
    observe::feed_monitors(ctx, command);
    let is_read_only_command = command.spec.flags.contains(Flags::READONLY);
    if let Err(error) = admit_script(ctx, script, is_read_only_command) {
        ctx.reply.error(&error);
        ctx.node.stats.note_error(&error);
        return true;
    }
    if ctx.is_replayed() {
        lua::reset_random();
    }
    let (database, started) = (ctx.session.database, ctx.node.clock.last_reading());
    ctx.node.scripts.note_start(&ctx.node.clock);
    let mut arguments = ctx.request.skip(LEADING_WORDS);
    let keys = arguments.split_off(key_count as usize).expect("the handler has counted the keys");
    let may_cross_slots =
        script.flags.is_none() || script.declares(ScriptFlags::ALLOW_CROSS_SLOT_KEYS);
    if may_cross_slots && let Some(compatibility) = ctx.node.observers.compatibility() {
        compatibility.allow_crossing();
    }
    let mut run = Run {
        limits: ScriptLimits {
            is_read_only: is_read_only_command || script.declares(ScriptFlags::NO_WRITES),
            has_written: ctx.is_replayed(),
            allows_oom: script.declares(ScriptFlags::ALLOW_OOM),
            may_cross_slots,
        },
        next_turn_at: busy::first_turn_at(started, &ctx.node.config),
        phase: busy::Phase::Timely,
        script,
        ctx,
    };
    let failures = script.run(&mut run, keys, arguments).reply(ctx.reply);
    ctx.session.database = database;
    ctx.db.journal.log_for(Readers::all());
    failures.uncounted.iter().for_each(|error| ctx.node.stats.note_error(error));
    failures.has_any
}

impl Run<'_, '_> {
    /// The context of a command that the script calls. Those of a logged script count as logged.
    #[inline]
    fn inner<'a>(&'a mut self, request: Args<'a>, reply: &'a mut Reply) -> Ctx<'a> {
        let origin = if self.ctx.origin == Origin::Aof { Origin::Aof } else { Origin::Script };
        Ctx { reply, origin, ..self.ctx.nested(request) }
    }

    #[inline]
    fn find(&self, request: Args) -> Option<&'static Command> {
        let command = match self.ctx.is_replayed() {
            true => commands::find_logged(request),
            false => commands::find_for(request),
        };
        command.filter(|command| command.is_meant_by(request))
    }

    #[cold]
    fn refuse(&mut self, command: Option<&Command>, error: &Error, reply: &mut Reply) {
        if let Some(command) = command {
            self.ctx.node.stats.of(command.id).rejected_calls += 1;
        }
        self.ctx.node.stats.note_error(error);
        reply.error(error);
    }

    #[inline]
    fn take_turn_if_due(&mut self) -> Result<(), Error> {
        if self.ctx.node.clock.last_reading() < self.next_turn_at {
            Ok(())
        } else {
            self.take_turn()
        }
    }
}

impl Host for Run<'_, '_> {
    fn call(&mut self, request: Args, reply: &mut Reply) -> Result<(), Error> {
        const UNKNOWN: Error = Error::new("ERR Unknown Redis command called from script");
        // This reads the clock, so that the script's own time is not taken for the command's.
        self.poll()?;
        let command = self.find(request);
        let way = Way::Script(self.limits);
        let admit = |command| {
            admission::admit(&mut self.inner(request, reply), command, way).map(|()| command)
        };
        match command.ok_or(UNKNOWN).and_then(admit) {
            Ok(command) => {
                self.limits.has_written |= command.spec.flags.contains(Flags::WRITE);
                call::call(&mut self.inner(request, reply), command);
            }
            Err(error) => self.refuse(command, &error, reply),
        }
        Ok(())
    }

    fn permits(&mut self, request: Args) -> Result<bool, Error> {
        let command = self.find(request);
        let command =
            command.ok_or(Error::new("ERR Invalid command passed to redis.acl_check_cmd()"))?;
        let session = &self.ctx.session;
        Ok(session.account.user().check(command.attempt(request, session.database)).is_ok())
    }

    fn log_for(&mut self, readers: Readers) {
        self.ctx.db.journal.log_for(readers);
    }

    fn poll(&mut self) -> Result<(), Error> {
        self.ctx.node.clock.read();
        self.take_turn_if_due()
    }
}
