//! The benchmark's sweep: it must have a workload for every command that touches data, and each must run.

#[path = "../../benches/peers/sweep/template.rs"]
mod template;
#[path = "../../benches/peers/sweep/workload.rs"]
mod workload;

use std::collections::BTreeSet;

use crate::harness::wire::{self, Connection};
use crate::harness::{Frame, Server};

/// They serve to debug, to amuse or to reach other servers, or do what another command does.
const LEFT_OUT: [&str; 15] = [
    "clusterscan",
    "ft.cursor|del",
    "ft.cursor|gc",
    "ft.cursor|read",
    "lolwut",
    "migrate",
    "object|freq",
    "pfdebug",
    "pfselftest",
    "restore-asking",
    "sflush",
    "ssubscribe",
    "sunsubscribe",
    "trimslots",
    "ts.loadchunk",
];
/// How the names of the commands begin that list or change the definitions of indexes, and read no key.
const ON_DEFINITIONS: [&str; 6] = ["ft._", "_ft.", "ft.alias", "ft.alter", "ft.drop", "ft.explain"];

#[test]
fn every_command_that_touches_data_has_a_workload() {
    let mut covered = BTreeSet::from(LEFT_OUT.map(String::from));
    for command in workload::all().iter().flat_map(|workload| workload.measured.commands()) {
        let words: Vec<_> = command.split(' ').map(str::to_lowercase).take(2).collect();
        covered.extend([words.join("|"), words[0].clone()]);
    }
    let mut client = Server::start().client();
    let mut missing = Vec::new();
    for category in ["read", "write"] {
        let Frame::Array(names) = client.call(&format!("ACL CAT {category}")) else { panic!() };
        assert!(names.len() > 50);
        missing.extend(names.iter().map(Frame::text).filter(|name| !covered.contains(name)));
    }
    missing.retain(|name| !name.starts_with("function|") && !name.starts_with("cluster|"));
    missing.retain(|name| !ON_DEFINITIONS.iter().any(|start| name.starts_with(start)));
    assert_eq!(missing, [""; 0], "add them to benches/peers/sweep/workloads.txt");
}

#[test]
fn every_workload_runs() {
    let server = Server::start();
    let mut failures = Vec::new();
    for mut workload in workload::all() {
        (workload.data.keys, workload.data.items) = (4, workload.data.items.min(20));
        let connection = &mut Connection::to_port(server.port()).unwrap();
        let outcome = workload.fill(connection).and_then(|given| {
            for template in [workload.before, workload.measured, workload.after] {
                workload::play(connection, template, workload.draws(0..4, &given))?;
            }
            Ok(())
        });
        if let Err(error) = outcome {
            let workload::Workload { family, measured, data, .. } = workload;
            failures.push(format!("{family}: {} on {}: {error}", measured.0, data.name));
        }
    }
    assert!(failures.is_empty(), "{failures:#?}");
}
