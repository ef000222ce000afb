//! Work on a thread of its own, whose result the loop asks for without waiting.

use std::io;
use std::thread::{self, JoinHandle};

use super::{alloc, cores};

/// Starts any thread but an I/O thread. It is not bound by `server-cpulist`.
pub fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    thread::Builder::new().name(name.into()).spawn(|| {
        cores::unpin();
        let result = work();
        alloc::report_usage_until_exit();
        result
    })
}

/// If it is dropped, the work runs on and its result is thrown away.
pub struct Task<T>(Option<JoinHandle<T>>);

impl<T: Send + 'static> Task<T> {
    pub fn spawn(name: &str, work: impl FnOnce() -> T + Send + 'static) -> io::Result<Self> {
        Ok(Self(Some(spawn(name, work)?)))
    }
}

impl<T> Task<T> {
    pub fn try_join(&mut self) -> Option<T> {
        self.0.take_if(|thread| thread.is_finished())?.join().ok()
    }

    /// `None` if the result has been taken already.
    pub fn join(&mut self) -> Option<T> {
        self.0.take()?.join().ok()
    }
}
