//! Keeps `docs/commands.md` equal to the command table.

use std::fmt::Write;
use std::{env, fs};

use super::Command;

const INTRO: &str = "# Commands

Generated from the command table: `SPINDLE_UPDATE_DOCS=1 cargo test reference` rewrites this page.
`[a]` is optional, `<a | b>` is a choice, and `a...` repeats. \"Since\" is the version of Redis, or from 9.0 on of
Valkey, that brought the command. [compatibility.md](compatibility.md) has the differences.
";

fn row(page: &mut String, Command { spec, .. }: &Command) {
    let usage = format!("{} {}", spec.name.to_uppercase().replace('|', " "), spec.usage());
    let note = spec.deprecated.map(|(_, instead)| format!(" Deprecated for {instead}."));
    let (usage, note) = (usage.trim_end().replace('|', "\\|"), note.unwrap_or_default());
    writeln!(page, "| `{usage}` | {}{note} | {} |", spec.summary, spec.since).unwrap();
}

#[test]
fn the_reference_is_current() {
    let mut commands = super::all().to_vec();
    commands.extend(super::table::number(vec![super::sentinel::family()]));
    commands.retain(|command| command.subcommands.is_empty() || command.spec.accepts(1));
    commands.retain(|command| command.spec.group.name != "tape");
    commands.sort_by_key(|command| (command.spec.group.name, &command.spec.name));
    let mut page = INTRO.to_owned();
    for group in commands.chunk_by(|a, b| a.spec.group.name == b.spec.group.name) {
        let head = "| Command | What it does | Since |\n| --- | --- | --- |";
        writeln!(page, "\n## {}\n\n{head}", group[0].spec.group.name).unwrap();
        group.iter().for_each(|command| row(&mut page, command));
    }
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/commands.md");
    if env::var_os("SPINDLE_UPDATE_DOCS").is_some() {
        fs::write(path, &page).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap() == page,
        "run SPINDLE_UPDATE_DOCS=1 cargo test reference"
    );
}
