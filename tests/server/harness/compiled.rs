//! Small C programs and libraries that stand in for an unusual host.

use std::process::Command;
use std::{env, fs};

use tempfile::TempDir;

/// The file lasts as long as this does.
pub struct Compiled {
    path: String,
    _dir: TempDir,
}

impl Compiled {
    #[track_caller]
    pub fn new(source: &str, flags: &[&str]) -> Self {
        // The system's temporary folder may forbid running programs.
        let dir = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).expect("a scratch directory");
        let (source_path, path) = (dir.path().join("source.c"), dir.path().join("compiled"));
        fs::write(&source_path, source).expect("a source file");
        let mut compiler = Command::new(env::var_os("CC").unwrap_or("cc".into()));
        let status = compiler.arg(source_path).arg("-o").arg(&path).args(flags).status();
        assert!(status.expect("a C compiler").success());
        Self { path: path.to_str().expect("a path in UTF-8").into(), _dir: dir }
    }

    pub fn path(&self) -> &str {
        &self.path
    }
}
