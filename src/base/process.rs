//! What the operating system knows about this process.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

pub fn resident_bytes() -> Option<usize> {
    let pages = fs::read_to_string("/proc/self/statm").ok()?;
    Some(pages.split(' ').nth(1)?.parse::<usize>().ok()? * rustix::param::page_size())
}

/// As it was when first asked for.
pub fn system_memory_bytes() -> Option<usize> {
    static BYTES: LazyLock<Option<usize>> = LazyLock::new(|| {
        let report = fs::read_to_string("/proc/meminfo").ok()?;
        let kib = report.strip_prefix("MemTotal:")?.split_whitespace().next()?;
        Some(kib.parse::<usize>().ok()? * 1024)
    });
    *BYTES
}

/// The machine's memory, or the lowest limit of the process's cgroups if that is less.
pub fn available_memory_bytes() -> Option<usize> {
    let memberships = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let limit = cgroup_memory_limit(&memberships, Path::new("/sys/fs/cgroup"));
    limit.into_iter().chain(system_memory_bytes()).min()
}

/// Inside a container the root is the container's own group, whatever path is shown for it.
fn cgroup_memory_limit(memberships: &str, root: &Path) -> Option<usize> {
    let groups =
        memberships.lines().filter_map(|line| match line.split_once(':')?.1.split_once(':')? {
            ("", path) => Some(("", path, "memory.max")),
            (names, path) if names.split(',').any(|name| name == "memory") => {
                Some(("memory", path, "memory.limit_in_bytes"))
            }
            _ => None,
        });
    let files = groups.flat_map(|(hierarchy, path, file)| {
        let ancestors = Path::new(path.trim_start_matches('/')).ancestors();
        ancestors.map(move |group| root.join(hierarchy).join(group).join(file))
    });
    files.filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok()).min()
}

#[derive(Clone, Copy)]
pub struct CpuTime {
    pub user: Duration,
    pub system: Duration,
}

impl CpuTime {
    pub fn of_process() -> Self {
        Self::of(libc::RUSAGE_SELF)
    }

    pub fn of_children() -> Self {
        Self::of(libc::RUSAGE_CHILDREN)
    }

    #[cfg(target_os = "linux")]
    pub fn of_thread() -> Self {
        Self::of(libc::RUSAGE_THREAD)
    }

    fn of(who: libc::c_int) -> Self {
        // SAFETY: all zeros are a valid `rusage`, and the call writes only to it.
        let usage = unsafe {
            let mut usage = std::mem::zeroed::<libc::rusage>();
            libc::getrusage(who, &raw mut usage);
            usage
        };
        let duration = |time: libc::timeval| {
            Duration::from_secs(time.tv_sec as u64) + Duration::from_micros(time.tv_usec as u64)
        };
        Self { user: duration(usage.ru_utime), system: duration(usage.ru_stime) }
    }
}

/// Raises the limit on open files towards `wanted`, and returns the limit that then holds.
/// The system call is `prlimit64`, which systemd's filters allow, unlike `setrlimit`.
pub fn raise_open_files_limit(wanted: u64) -> u64 {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let current = current.unwrap_or(u64::MAX);
    let raise = |to: u64| {
        let limit = Rlimit { current: Some(to), maximum: maximum.map(|maximum| maximum.max(to)) };
        to > current && setrlimit(Resource::Nofile, limit).is_ok()
    };
    [wanted, wanted.min(maximum.unwrap_or(wanted))]
        .into_iter()
        .find(|&to| raise(to))
        .unwrap_or(current)
}

/// Marks the calling thread as one that nobody waits for, so that waking it does not push the main thread off its core.
pub fn work_in_background() {
    #[cfg(target_os = "linux")]
    if super::call_filter::permit(super::call_filter::Call::SetScheduler).is_ok() {
        // SAFETY: all zeros are a valid `sched_param`, and the call only reads it. If it fails, nothing has changed.
        unsafe { libc::sched_setscheduler(0, libc::SCHED_BATCH, &std::mem::zeroed()) };
    }
}

/// Where the system gives every process huge pages, declines them: their page faults make the slowest answers slower.
pub fn decline_huge_pages() -> io::Result<()> {
    #[cfg(target_os = "linux")]
    if fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled")
        .is_ok_and(|setting| setting.contains("[always]"))
    {
        rustix::thread::disable_transparent_huge_pages(true)?;
    }
    Ok(())
}

/// Hands a file to the group of this name.
pub fn give_to_group(path: &Path, name: &[u8]) -> io::Result<()> {
    let (text, mut buffer) = (CString::new(name)?, vec![0; 1 << 20]);
    // SAFETY: all zeros are a valid `group`, and the call writes only to it, to `found`, and within the buffer.
    let id = unsafe {
        let (mut group, mut found) = (std::mem::zeroed::<libc::group>(), std::ptr::null_mut());
        let (room, len) = (buffer.as_mut_ptr(), buffer.len());
        libc::getgrnam_r(text.as_ptr(), &raw mut group, room, len, &raw mut found);
        (!found.is_null()).then_some(group.gr_gid)
    };
    let id = id.ok_or(io::Error::other(format!("there is no group '{}'", name.escape_ascii())))?;
    if fs::metadata(path)?.gid() == id {
        return Ok(());
    }
    super::call_filter::permit(super::call_filter::Call::ChangeOwner)?;
    std::os::unix::fs::chown(path, None, Some(id))
}

/// A thread that died alone would leave the others waiting for it. Nothing is saved, since the data is in doubt.
pub fn stop_on_panic() {
    std::panic::set_hook(Box::new(|cause| {
        let thread = std::thread::current();
        let name = thread.name().unwrap_or_default();
        tracing::error!("Spindle has met a bug on its thread '{name}', and must stop: {cause}");
        std::process::abort();
    }));
}

/// Goes on in the background, detached from the terminal. No other thread may have been started.
pub fn daemonize() -> io::Result<()> {
    // SAFETY: the process has one thread, so the child inherits no lock that is held.
    match unsafe { libc::fork() } {
        -1 => return Err(io::Error::last_os_error()),
        0 => {}
        _ => std::process::exit(0),
    }
    rustix::process::setsid()?;
    let null = File::options().read(true).write(true).open("/dev/null")?;
    rustix::stdio::dup2_stdin(&null)?;
    rustix::stdio::dup2_stdout(&null)?;
    Ok(rustix::stdio::dup2_stderr(&null)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_on_the_way_to_the_root_holds_in_both_cgroup_versions() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("a/memory.max", "200\n"),
            ("a/b/memory.max", "max\n"),
            ("memory/memory.limit_in_bytes", "300\n"),
        ] {
            fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            fs::write(root.path().join(file), limit).unwrap();
        }
        assert_eq!(cgroup_memory_limit("0::/a/b\n", root.path()), Some(200));
        assert_eq!(cgroup_memory_limit("4:cpu:/a\n3:memory:/docker/x\n", root.path()), Some(300));
        assert_eq!(cgroup_memory_limit("0::/\n", root.path()), None);
    }
}
