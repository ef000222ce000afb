//! Runs a script, and each command that it calls.

use std::rc::Rc;

use super::{busy, call, checks, observe, roles};
use crate::base::clock::Reading;
use crate::commands::{self, Command, Ctx, Origin};
use crate::keyspace::Readers;
use crate::lua::{self, Host, Script, ScriptFlags};
use crate::resp::{Args, Error, Reply};
use crate::spec::Flags;

/// The words ahead of the keys: the command, the script and the number of keys.
const LEADING_WORDS: usize = 3;

const NOT_ALLOWED: Error = Error::new("ERR This Redis command is not allowed from script");

/// A script on its way.
pub struct Run<'a, 'c> {
    /// That of the `EVAL` or `FCALL`.
    pub ctx: &'a mut Ctx<'c>,
    pub script: &'a Rc<Script>,
    is_read_only: bool,
    /// From then on, neither a limit nor a kill may stop it halfway. A replayed script starts so.
    pub has_written: bool,
    /// When other clients are next answered.
    pub next_turn_at: Reading,
    pub phase: busy::Phase,
}

/// Replies, and returns whether there is an error in the reply.
#[inline(never)]
pub fn run(ctx: &mut Ctx, command: &Command, script: &Rc<Script>, key_count: u32) -> bool {
    // Ahead of the commands that it calls.
    observe::show(ctx, command);
    let is_read_only_command = command.spec.flags.contains(Flags::READONLY);
    if let Err(error) = admit_script(ctx, script, is_read_only_command) {
        ctx.reply.error(&error);
        ctx.server.stats.note_error(&error);
        return true;
    }
    if ctx.is_replayed() {
        lua::reset_random();
    }
    let (database, started) = (ctx.session.database, ctx.server.clock.last_reading());
    ctx.server.scripts.started_at = ctx.server.clock.since_epoch();
    ctx.server.scripts.started = started;
    let mut arguments = ctx.request.skip(LEADING_WORDS);
    let keys = arguments.split_off(key_count as usize).expect("the handler has counted the keys");
    let mut run = Run {
        is_read_only: is_read_only_command || declares(script, ScriptFlags::NO_WRITES),
        has_written: ctx.is_replayed(),
        next_turn_at: busy::first_turn_at(started, &ctx.server.config),
        phase: busy::Phase::Timely,
        script,
        ctx,
    };
    let failures = script.run(&mut run, keys, arguments).reply(ctx.reply);
    ctx.session.database = database;
    ctx.db.journal.log_for(Readers::all());
    failures.uncounted.iter().for_each(|error| ctx.server.stats.note_error(error));
    failures.has_any
}

fn declares(script: &Script, flag: ScriptFlags) -> bool {
    script.flags.is_some_and(|flags| flags.contains(flag))
}

/// What must hold before a script starts. Inside a transaction, much may have changed since `checks::admit`.
#[inline]
fn admit_script(ctx: &Ctx, script: &Script, is_read_only_command: bool) -> Result<(), Error> {
    if ctx.is_replayed() {
        return Ok(());
    }
    if roles::is_stale(ctx) && !declares(script, ScriptFlags::ALLOW_STALE) {
        return Err(roles::MASTER_DOWN);
    }
    let Some(flags) = script.flags.filter(|flags| !flags.contains(ScriptFlags::NO_WRITES)) else {
        return Ok(());
    };
    roles::admit_write(ctx)?;
    checks::admit_to_disk(ctx.server)?;
    if is_read_only_command {
        return Err(Error::new("ERR Can not execute a script with write flag using *_ro command."));
    }
    if ctx.server.is_out_of_memory() && !flags.contains(ScriptFlags::ALLOW_OOM) {
        return Err(Error::new(
            "OOM allow-oom flag is not set on the script, can not run it when used memory > 'maxmemory'",
        ));
    }
    Ok(())
}

impl Run<'_, '_> {
    /// The context of a command that the script calls. Those of a logged script count as logged.
    #[inline]
    fn inner<'a>(&'a mut self, request: Args<'a>, reply: &'a mut Reply) -> Ctx<'a> {
        let origin = if self.ctx.origin == Origin::Aof { Origin::Aof } else { Origin::Script };
        Ctx { reply, origin, ..self.ctx.nested(request) }
    }

    /// What a command must pass inside a script, in Redis's order.
    #[inline]
    fn admit(&mut self, command: &Command, request: Args, reply: &mut Reply) -> Result<(), Error> {
        let flags = command.spec.flags;
        if !command.spec.accepts(request.len()) {
            return Err(Error::new("ERR Wrong number of args calling Redis command from script"));
        }
        if flags.contains(Flags::NO_SCRIPT) && !self.is_exempt(command) {
            return Err(NOT_ALLOWED);
        }
        if self.ctx.is_replayed() {
            let is_outward = command.spec.name == "migrate";
            return if is_outward { Err(NOT_ALLOWED) } else { Ok(()) };
        }
        if roles::is_stale(self.ctx) && !flags.contains(Flags::STALE) {
            return Err(Error::new("ERR Can not execute the command on a stale replica"));
        }
        self.inner(request, reply).authorize(command)?;
        if self.is_read_only && flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) {
            return Err(Error::new("ERR Write commands are not allowed from read-only scripts."));
        }
        if flags.contains(Flags::WRITE) && !self.has_written {
            roles::admit_write(self.ctx)?;
            checks::admit_to_disk(self.ctx.server)?;
            if self.ctx.server.is_out_of_memory()
                && flags.contains(Flags::DENY_OOM)
                && !declares(self.script, ScriptFlags::ALLOW_OOM)
            {
                return Err(checks::NO_MEMORY);
            }
        }
        Ok(())
    }

    /// Tests can lift the ban on commands, but for those that would nest a script or a transaction.
    #[cold]
    fn is_exempt(&self, command: &Command) -> bool {
        let (Ctx { server, session, .. }, spec) = (&*self.ctx, &command.spec);
        !server.switches.restricts_scripts
            && session.has(server.config.enable_debug_command)
            && !matches!(spec.group.name, "scripting" | "transactions")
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
            self.ctx.server.stats.of(command.id).rejected_calls += 1;
        }
        self.ctx.server.stats.note_error(error);
        reply.error(error);
    }

    #[inline]
    fn take_turn_if_due(&mut self) -> Result<(), Error> {
        if self.ctx.server.clock.last_reading() < self.next_turn_at {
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
        let admit = |command| self.admit(command, request, reply).map(|()| command);
        match command.ok_or(UNKNOWN).and_then(admit) {
            Ok(command) => {
                self.has_written |= command.spec.flags.contains(Flags::WRITE);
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
        Ok(self.ctx.session.account.user().check(command.attempt(request)).is_ok())
    }

    fn log_for(&mut self, readers: Readers) {
        self.ctx.db.journal.log_for(readers);
    }

    fn poll(&mut self) -> Result<(), Error> {
        self.ctx.server.clock.read();
        self.take_turn_if_due()
    }
}
