//! Finds the files that an `include` line names.

use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::base::glob;

/// The paths that `pattern` stands for, in order. Wildcards need not match anything; a plain
/// path is returned whether it exists or not.
pub fn expand(base_dir: &Path, pattern: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = vec![base_dir.to_owned()];
    for part in pattern {
        if glob::has_wildcard(part.as_bytes()) {
            let parents = std::mem::take(&mut paths);
            for parent in parents {
                paths.extend(matching_entries(&parent, part.as_bytes())?);
            }
        } else {
            paths.iter_mut().for_each(|path| path.push(part));
        }
    }
    if glob::has_wildcard(pattern.as_os_str().as_bytes()) {
        paths.retain(|path| path.is_file());
    }
    paths.sort();
    Ok(paths)
}

fn matching_entries(dir: &Path, pattern: &[u8]) -> io::Result<Vec<PathBuf>> {
    let entries = match dir.read_dir() {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(Vec::new());
        }
        entries => entries?,
    };
    // As in a shell, `[!a]` is a negation, and a wildcard does not match a leading dot.
    let mut pattern = pattern.to_vec();
    while let Some(at) = memchr::memmem::find(&pattern, b"[!") {
        pattern[at + 1] = b'^';
    }
    let mut paths = Vec::new();
    for entry in entries {
        let name = entry?.file_name();
        let is_hidden = name.as_bytes().starts_with(b".") && !pattern.starts_with(b".");
        if !is_hidden && glob::matches(&pattern, name.as_bytes()) {
            paths.push(dir.join(name));
        }
    }
    Ok(paths)
}
