//! Which cores the threads run on.

use std::io;
use std::str::FromStr;

/// One more than the highest number that Linux's usual mask has room for.
const MAX_CORES: usize = 1024;

/// The cores that this thread may use, by its affinity mask and its cgroup's quota (v1 or v2).
pub fn usable() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Numbers and ranges as `taskset` takes them, such as `0,2` or `0-7:2`. It may be empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CoreList {
    text: String,
    cores: Vec<usize>,
}

impl CoreList {
    pub fn text(&self) -> &str {
        &self.text
    }
}

impl FromStr for CoreList {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let number = |text: &str| text.parse().ok().filter(|&number| number < MAX_CORES).ok_or(());
        let mut is_listed = [false; MAX_CORES];
        for part in text.split_terminator(',') {
            let (range, step) = part.split_once(':').unwrap_or((part, "1"));
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            let (first, last, step) = (number(first)?, number(last)?, number(step)?);
            if first > last || step == 0 {
                return Err(());
            }
            (first..=last).step_by(step).for_each(|core| is_listed[core] = true);
        }
        let cores = (0..MAX_CORES).filter(|&core| is_listed[core]).collect();
        Ok(Self { text: text.into(), cores })
    }
}

/// Keeps this thread, and those that it starts from now on, to these cores. An empty list changes nothing.
pub fn pin(list: &CoreList) -> io::Result<()> {
    if list.cores.is_empty() { Ok(()) } else { system::pin(&list.cores) }
}

pub use self::system::{Colocated, unpin};

#[cfg(target_os = "linux")]
mod system {
    use std::io;
    use std::sync::OnceLock;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use rustix::thread::{CpuSet, Pid, gettid, sched_getaffinity, sched_getcpu, sched_setaffinity};

    use crate::base::call_filter::{self, Call};

    static BEFORE_PINNING: OnceLock<CpuSet> = OnceLock::new();

    pub fn pin(cores: &[usize]) -> io::Result<()> {
        call_filter::permit(Call::SetAffinity)?;
        _ = BEFORE_PINNING.set(sched_getaffinity(None)?);
        let mut mask = CpuSet::new();
        cores.iter().for_each(|&core| mask.set(core));
        Ok(sched_setaffinity(None, &mask)?)
    }

    /// Lets this thread use all the cores that the process began with.
    pub fn unpin() {
        if let Some(mask) = BEFORE_PINNING.get() {
            _ = sched_setaffinity(None, mask);
        }
    }

    /// A thread that works only while another waits for it, and is kept on that one's core. Left to itself, the
    /// kernel wakes each of the two on an idle core, which in a virtual machine takes ten times as long.
    #[derive(Default)]
    pub struct Colocated {
        thread: OnceLock<Pid>,
        /// One more than its core, or 0.
        place: AtomicUsize,
    }

    impl Colocated {
        /// Makes the calling thread the one that is moved. It must outlive this.
        pub fn register(&self) {
            if let Ok(mask) =
                call_filter::permit(Call::SetAffinity).and_then(|()| Ok(sched_getaffinity(None)?))
            {
                // The threads that it starts must not inherit its one core.
                _ = BEFORE_PINNING.set(mask);
                _ = self.thread.set(gettid());
            }
        }

        /// Moves it to the caller's core. That is cheap while it sleeps.
        pub fn bring_here(&self) {
            let Some(&thread) = self.thread.get() else { return };
            let core = sched_getcpu();
            if core < CpuSet::MAX_CPU && self.place.swap(core + 1, Relaxed) != core + 1 {
                let mut mask = CpuSet::new();
                mask.set(core);
                _ = sched_setaffinity(Some(thread), &mask);
            }
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::io;

    pub fn pin(_: &[usize]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn unpin() {}

    #[derive(Default)]
    pub struct Colocated(());

    impl Colocated {
        pub fn register(&self) {}

        pub fn bring_here(&self) {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_has_numbers_ranges_and_steps() {
        let cores = |text: &str| text.parse::<CoreList>().map(|list| list.cores);
        assert_eq!(cores(""), Ok(vec![]));
        assert_eq!(cores("9,0-6:3,3,1023"), Ok(vec![0, 3, 6, 9, 1023]));
        for bad in ["a", "1,,2", "2-1", "0-3:0", "1024", "-1", "1-", "0-1-2"] {
            assert_eq!(cores(bad), Err(()), "{bad}");
        }
    }
}
