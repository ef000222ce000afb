//! The queue of notification and reconfiguration scripts. They run without a shell, so a name stays an argument.

use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::fs::{Access, access};

use super::machine::{Action, Level, Periods};

const MAX_QUEUED: usize = 256;
const MAX_RUNNING: usize = 16;
const MAX_RUNS: u32 = 10;
/// By which a script asks to be run again.
const RETRY_CODE: i32 = 1;
/// Stands for a script that could not be started.
const NOT_STARTED_CODE: i32 = 2;

pub fn can_run(path: &str) -> bool {
    Path::new(path).is_file() && access(path, Access::EXEC_OK).is_ok()
}

pub struct Job {
    /// The script's path, and its arguments.
    pub words: Vec<String>,
    pub runs: u32,
    child: Option<Child>,
    /// When it was started, or else when it will be.
    at_ms: u64,
    is_killed: bool,
}

#[derive(Default)]
pub struct Scripts {
    jobs: Vec<Job>,
    now_ms: u64,
}

impl Scripts {
    pub fn jobs(&self) -> &[Job] {
        &self.jobs
    }

    pub fn running(&self) -> usize {
        self.jobs.iter().filter_map(Job::pid).count()
    }

    /// For how long the job has run, or else how long it has yet to wait.
    pub fn time_ms(&self, job: &Job) -> u64 {
        match job.child {
            Some(_) => self.now_ms.saturating_sub(job.at_ms),
            None => job.at_ms.saturating_sub(self.now_ms),
        }
    }

    /// A full queue drops its oldest job that is not running.
    pub fn queue(&mut self, words: Vec<String>) {
        self.jobs.push(Job { words, runs: 0, child: None, at_ms: 0, is_killed: false });
        if self.jobs.len() > MAX_QUEUED
            && let Some(oldest) = self.jobs.iter().position(|job| job.child.is_none())
        {
            self.jobs.remove(oldest);
        }
    }

    /// Collects, kills and starts what is due, and returns the events about that.
    pub fn step(&mut self, periods: &Periods, now_ms: u64) -> Vec<Action> {
        self.now_ms = now_ms;
        let mut events = Vec::new();
        self.jobs.retain_mut(|job| job.watch(periods, now_ms, &mut events));
        let mut room = MAX_RUNNING.saturating_sub(self.running());
        self.jobs.retain_mut(|job| {
            let starts = room > 0 && job.child.is_none() && job.at_ms <= now_ms;
            room -= usize::from(starts);
            !starts || job.start(now_ms, &mut events)
        });
        events
    }
}

impl Job {
    pub fn pid(&self) -> Option<u32> {
        self.child.as_ref().map(Child::id)
    }

    /// Returns whether it has started.
    fn start(&mut self, now_ms: u64, events: &mut Vec<Action>) -> bool {
        (self.runs, self.at_ms, self.is_killed) = (self.runs + 1, now_ms, false);
        // A bare name is a file in the working directory, and no program on the `PATH`.
        let mut command = Command::new(Path::new(".").join(&self.words[0]));
        self.child = command.args(&self.words[1..]).stdin(Stdio::null()).spawn().ok();
        events.push(match self.pid() {
            Some(pid) => event(Level::Debug, "+script-child", pid.to_string()),
            None => self.error(0, NOT_STARTED_CODE),
        });
        self.child.is_some()
    }

    /// Returns whether it stays in the queue.
    fn watch(&mut self, periods: &Periods, now_ms: u64, events: &mut Vec<Action>) -> bool {
        let Some(child) = &mut self.child else { return true };
        let pid = child.id();
        let (signal, code) = match child.try_wait() {
            Ok(Some(status)) => (status.signal().unwrap_or(0), status.code().unwrap_or(0)),
            // With `SIGCHLD` ignored the system collects it, and its outcome is lost.
            Err(_) => (0, 0),
            Ok(None) => {
                if now_ms > self.at_ms + periods.script_max_runtime && !self.is_killed {
                    self.is_killed = child.kill().is_ok();
                    events.push(event(
                        Level::Warning,
                        "-script-timeout",
                        format!("{} {pid}", self.words[0]),
                    ));
                }
                return true;
            }
        };
        events.push(event(Level::Debug, "-script-child", format!("{pid} {code} {signal}")));
        let runs_again = (signal != 0 || code == RETRY_CODE) && self.runs < MAX_RUNS;
        if !runs_again && (signal, code) != (0, 0) {
            events.push(self.error(signal, code));
        }
        (self.child, self.at_ms) = (None, now_ms + (periods.script_retry_delay << (self.runs - 1)));
        runs_again
    }

    fn error(&self, signal: i32, code: i32) -> Action {
        event(Level::Warning, "-script-error", format!("{} {signal} {code}", self.words[0]))
    }
}

fn event(level: Level, channel: &'static str, text: String) -> Action {
    Action::Event { level, channel, text }
}
