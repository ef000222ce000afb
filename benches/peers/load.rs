//! Runs `redis-benchmark`. It stops at the first error reply, so none is counted as a request.

use std::io::Read;
use std::process::{Child, Command, Stdio};

use crate::dataset::Expander;
use crate::server::{Refusal, Server};

pub const CLIENTS: u64 = 50;

#[derive(Clone, Copy)]
pub struct Load {
    /// A template, as in `dataset`.
    pub command: &'static str,
    pub depth: u64,
    /// Numbers are drawn from below this one.
    pub keys: u64,
    pub value_bytes: u32,
}

impl Load {
    pub fn run(&self, server: &Server, requests: u64) -> Result<(), Refusal> {
        self.spawn(server, requests).wait()
    }

    /// Keeps the server under load for as long as `work` takes.
    pub fn during<T>(&self, server: &Server, work: impl FnOnce() -> T) -> Result<T, Refusal> {
        let mut generator = self.spawn(server, 1_000_000_000);
        let outcome = work();
        if generator.child.try_wait()?.is_some() {
            generator.wait()?;
        }
        Ok(outcome)
    }

    fn spawn(&self, server: &Server, requests: u64) -> Generator {
        let port = server.port().into();
        let numbers = [
            ("-p", port),
            ("-c", CLIENTS),
            ("-P", self.depth),
            ("-r", self.keys),
            ("-n", requests),
        ];
        let child = Command::new("redis-benchmark")
            .args(["-h", "127.0.0.1", "-q"])
            .args(numbers.iter().flat_map(|(flag, number)| [flag.to_string(), number.to_string()]))
            .args(Expander::new(self.value_bytes).expand_for_load(self.command))
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .expect("redis-benchmark should be on the PATH");
        Generator { child }
    }
}

/// Killed when dropped.
struct Generator {
    child: Child,
}

impl Generator {
    fn wait(mut self) -> Result<(), Refusal> {
        let mut complaints = String::new();
        self.child.stderr.take().expect("a pipe").read_to_string(&mut complaints)?;
        if self.child.wait()?.success() { Ok(()) } else { Err(Refusal::from_output(&complaints)) }
    }
}

impl Drop for Generator {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
