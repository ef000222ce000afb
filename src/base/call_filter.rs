//! Which of the system calls that the server can do without would get it killed.
//!
//! A seccomp filter cannot be read, and filters differ: Docker's allows these calls, while that of Debian's
//! `redis-server.service` kills for them. So under a filter each is tried once, by a child process.
#![allow(unsafe_code)]

use std::io;
use std::sync::OnceLock;

/// A call of systemd's groups `@resources` and `@privileged` may only be made if it is listed here, and allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    SetScheduler,
    SetAffinity,
    ChangeOwner,
}

static FORBIDDEN: OnceLock<Vec<Call>> = OnceLock::new();

/// To be called at start, while the process is small enough for a fork to cost nothing.
pub fn probe() {
    #[cfg(target_os = "linux")]
    FORBIDDEN.get_or_init(linux::forbidden_calls);
}

pub fn permit(call: Call) -> io::Result<()> {
    match FORBIDDEN.get().is_some_and(|calls| calls.contains(&call)) {
        true => Err(io::Error::other("the filter of system calls forbids it")),
        false => Ok(()),
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::{fs, ptr};

    use rustix::io::{Errno, retry_on_intr};
    use rustix::process::{DumpableBehavior, Pid, WaitOptions, set_dumpable_behavior, waitpid};

    use super::Call;

    pub fn forbidden_calls() -> Vec<Call> {
        let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
        if status.lines().any(|line| line.split_whitespace().eq(["Seccomp:", "0"])) {
            return Vec::new();
        }
        let calls = [Call::SetScheduler, Call::SetAffinity, Call::ChangeOwner];
        calls.into_iter().filter(|&call| survives(call) != Ok(true)).collect()
    }

    fn survives(call: Call) -> Result<bool, Errno> {
        // SAFETY: the child takes no lock and allocates nothing before it exits.
        let child = match unsafe { libc::fork() } {
            0 => try_and_exit(call),
            id => Pid::from_raw(id.max(0)).ok_or(Errno::AGAIN)?,
        };
        let outcome = retry_on_intr(|| waitpid(Some(child), WaitOptions::empty()))?;
        Ok(outcome.is_some_and(|(_, status)| status.exited()))
    }

    fn try_and_exit(call: Call) -> ! {
        // Its death is expected, and must leave no core dump.
        _ = set_dumpable_behavior(DumpableBehavior::NotDumpable);
        // SAFETY: all zeros are a valid `sched_param`, an empty mask is never read, and -1 is no descriptor.
        unsafe {
            match call {
                Call::SetScheduler => {
                    libc::sched_setscheduler(0, libc::SCHED_BATCH, &std::mem::zeroed())
                }
                Call::SetAffinity => libc::sched_setaffinity(0, 0, ptr::null()),
                Call::ChangeOwner => libc::fchown(-1, 0, 0),
            };
            libc::_exit(0)
        }
    }
}
