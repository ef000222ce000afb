//! Keeps the source in the layers that `docs/architecture.md` shows.

use std::fs;
use std::path::{Path, PathBuf};

/// The modules of each layer, from the table in the doc, the top layer first.
fn layers() -> Vec<Vec<&'static str>> {
    let doc = include_str!("../../docs/architecture.md");
    let rows =
        doc.lines().filter(|line| line.starts_with("| ") && line.as_bytes()[2].is_ascii_digit());
    rows.map(|row| row.split('|').nth(2).unwrap().split('`').skip(1).step_by(2).collect()).collect()
}

fn source_files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| source_files(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

/// The modules that a path begins with: `a` of `a::b`, or `a` and `b` of `{a, b}`.
fn first_names(path: &str) -> impl Iterator<Item = &str> {
    let paths = match path.strip_prefix('{') {
        Some(group) => group.split('}').next().unwrap().split(", ").collect(),
        None => vec![path],
    };
    paths
        .into_iter()
        .filter_map(|path| path.split(|c: char| !c.is_alphanumeric() && c != '_').next())
}

#[test]
fn imports_point_down_and_unsafe_stays_at_the_bottom() {
    let (layers, root) = (layers(), Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    let depth = |module: &str| {
        let depth = layers.iter().position(|layer| layer.contains(&module));
        depth.unwrap_or_else(|| panic!("`{module}` is in no layer"))
    };
    for file in source_files(&root) {
        let top = file.strip_prefix(&root).unwrap().iter().next().unwrap().to_str().unwrap();
        let module = top.trim_end_matches(".rs");
        if ["lib", "main"].contains(&module) {
            continue;
        }
        let source = fs::read_to_string(&file).unwrap();
        for used in source.split("crate::").skip(1).flat_map(first_names) {
            assert!(depth(used) >= depth(module), "{} uses `{used}`", file.display());
            let pair = [module, used];
            assert!(!(pair.contains(&"net") && pair.contains(&"keyspace")), "{}", file.display());
        }
        let may_be_unsafe =
            depth(module) == layers.len() - 1 || file.starts_with(root.join("lua/vm"));
        assert!(
            may_be_unsafe || !source.contains("unsafe_code"),
            "{} has unsafe code",
            file.display()
        );
    }
}
