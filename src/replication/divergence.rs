//! Why a replica's data is no longer its master's. A file beside the dump keeps that over a restart.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::SystemTime;

use crate::config::Config;

/// How much of a command's name, of an error, and of both in a file is shown.
const SHOWN_BYTES: usize = 128;
const SHOWN_CAUSE_BYTES: usize = 8 * SHOWN_BYTES + 32;

pub struct Divergence {
    /// One line of printable ASCII.
    pub cause: String,
    /// Whether it has been logged, and the master and the replicas dealt with.
    pub is_handled: bool,
}

impl Divergence {
    /// An error's first quote begins the keys and values that it repeats, which `INFO` must not show.
    pub fn of_command(name: &[u8], error: &[u8]) -> Self {
        let error = error.split(|&byte| byte == b'\'').next().unwrap_or_default().trim_ascii_end();
        let [name, error] =
            [name, error].map(|text| text[..text.len().min(SHOWN_BYTES)].escape_ascii());
        Self { cause: format!("'{name}' failed with {error}"), is_handled: false }
    }

    pub fn of_protocol() -> Self {
        Self { cause: "the stream could not be parsed".into(), is_handled: false }
    }

    pub fn recall(config: &Config) -> Option<Self> {
        let text = fs::read(path(config)).ok()?;
        let shown = text.iter().take_while(|byte| matches!(byte, b' '..=b'~'));
        let cause = shown.take(SHOWN_CAUSE_BYTES).map(|&byte| char::from(byte)).collect();
        Some(Self { cause, is_handled: true })
    }

    pub fn record(&self, config: &Config) {
        if let Err(error) = fs::write(path(config), format!("{}\n", self.cause)) {
            tracing::warn!("A restart will not know of the divergence: {error}");
        }
    }

    /// A file that stays costs one full sync at the next start.
    pub fn erase(config: &Config) {
        _ = fs::remove_file(path(config));
    }
}

/// The data in memory is right again, but a start would still load what had diverged.
pub struct DivergedFiles {
    pub divergence: Divergence,
    /// The dump file that holds it, if one does.
    pub dump: Option<FileVersion>,
}

/// A file's inode and time of change.
pub type FileVersion = (u64, Option<SystemTime>);

pub fn dump_version(config: &Config) -> Option<FileVersion> {
    let file = fs::metadata(config.dump_path()).ok()?;
    Some((file.ino(), file.modified().ok()))
}

fn path(config: &Config) -> PathBuf {
    config.dump_path().with_added_extension("diverged")
}
